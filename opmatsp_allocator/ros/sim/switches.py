"""Faults of the simulated AGVs, as parameters that can be set and cleared while they run."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet.settings import setting
from opmatsp_allocator.model.entities import Point
from opmatsp_allocator.sim.robot import SimulatedRobot

_LOW_BATTERY = 0.15
_FALSE_BY = 15.0
_FALSE_POSE_SECONDS = 1.0
_SPARSE_POSE_SECONDS = 3.0


@dataclass(frozen=True, kw_only=True)
class Switches:
    deaf: tuple[str, ...] = setting((), "These get no sequence or lease.", live=True)
    broken: tuple[str, ...] = setting((), "These stand still, and are not ready.", live=True)
    breaks_under_pod: tuple[str, ...] = setting(
        (), "These break down once they carry a pod.", live=True
    )
    low_battery: tuple[str, ...] = setting(
        (), f"The battery of a robot that is added drops to {_LOW_BATTERY:.0%}.", live=True
    )
    dead_chargers: tuple[str, ...] = setting((), "These get no power from a charger.", live=True)
    false_poses: tuple[str, ...] = setting(
        (), f"These report a pose that is {_FALSE_BY:g} m off, once a second.", live=True
    )
    sparse_poses: tuple[str, ...] = setting(
        (), f"These learn their pose only every {_SPARSE_POSE_SECONDS:g} s.", live=True
    )

    def check(self, robot_ids: Collection[str]) -> None:
        for each in fields(self):
            if unknown := [name for name in getattr(self, each.name) if name not in robot_ids]:
                raise InputError(f"{each.name}: this node simulates no robot {unknown[0]!r}")

    def of(self, robot_id: str) -> set[str]:
        return {each.name for each in fields(self) if robot_id in getattr(self, each.name)}


class SwitchedFaults:
    """Gives one robot the faults that are switched on for it."""

    def __init__(self, robot: SimulatedRobot, chargers: Sequence[Point]) -> None:
        self._robot, self._chargers = robot, tuple(chargers)
        self._on: set[str] = set()
        self._pose, self._located_at, self._misled_at = robot.position, -math.inf, -math.inf

    def switch(self, on: set[str]) -> None:
        robot = self._robot
        if "low_battery" in on - self._on:
            robot.battery = min(_LOW_BATTERY, robot.battery)
        self._on = on
        robot.faults.deaf = "deaf" in on
        robot.faults.dead_chargers = self._chargers if "dead_chargers" in on else ()
        self.follow_step()

    def follow_step(self) -> None:
        loaded = bool(self._robot.step and self._robot.step.loaded)
        self._robot.faults.broken = "broken" in self._on or (
            loaded and "breaks_under_pod" in self._on
        )

    def reported(self, now: float) -> Point:
        """Where the robot says that it is."""
        recent = 0 <= now - self._located_at < _SPARSE_POSE_SECONDS
        if not (recent and "sparse_poses" in self._on):
            self._pose, self._located_at = self._robot.position, now
        if "false_poses" in self._on and not 0 < now - self._misled_at < _FALSE_POSE_SECONDS:
            self._misled_at = now
            return self._pose[0] + _FALSE_BY, self._pose[1]
        return self._pose
