"""Nearest-robot dispatch, to compare with. It obeys the same pods, stations and priorities.

A new task goes to the nearest idle robot, and a robot that comes free takes the nearest waiting
task. Nothing is planned ahead.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opmatsp_allocator.fleet.dispatcher import Dispatcher
from opmatsp_allocator.fleet.planning.window_solver import WindowSolver
from opmatsp_allocator.fleet.protocol.matcher import Matcher
from opmatsp_allocator.fleet.settings import Settings, Site
from opmatsp_allocator.fleet.state import TrackedRobot, TrackedTask
from opmatsp_allocator.fleet.state.stored import Stored
from opmatsp_allocator.travel.distance import Distance, Floats


class _NearestFirst(Matcher):
    def rivals(self, working: Sequence[TrackedRobot], level: int) -> list[TrackedRobot]:
        return []

    def sooner_robot(
        self, working: Sequence[TrackedRobot], task: TrackedTask, arrival: float
    ) -> None:
        return None

    def pairs(self, arrivals: Floats) -> list[tuple[int, int]]:
        left, pairs = arrivals.copy(), []
        while np.isfinite(left.min()):
            row, column = divmod(int(left.argmin()), left.shape[1])
            pairs.append((row, column))
            left[row, :] = left[:, column] = np.inf
        return pairs


class _NeverClosed(WindowSolver):
    def close_if_due(self) -> None:
        return None


class NearestDispatcher(Dispatcher):
    matcher_type = _NearestFirst
    window_solver_type = _NeverClosed

    def __init__(self, settings: Settings, site: Site, distance: Distance, stored: Stored) -> None:
        settings = replace(
            settings,
            dispatch_idle=True,
            release_lead=0.0,
            ageing_time=86_400.0,
            max_planned_tasks=20_000,
        )
        super().__init__(settings, site, distance, stored)
