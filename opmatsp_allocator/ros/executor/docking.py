"""Docking and undocking through Nav2's docking server."""

import math
from collections.abc import Sequence
from typing import Any

from nav2_msgs import action as nav2_actions
from rclpy.node import Node

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.fleet_file import FixedLocation
from opmatsp_allocator.fleet.agent import Action, Step
from opmatsp_allocator.model.entities import Point
from opmatsp_allocator.ros.executor import goal_results
from opmatsp_allocator.ros.executor.goal_results import Policy
from opmatsp_allocator.ros.executor.goals import GoalClient
from opmatsp_allocator.ros.executor.service_call import Outcome
from opmatsp_allocator.ros.executor.settings import ExecutorSettings


def charger_at(
    chargers: Sequence[FixedLocation], place: Point, reach: float
) -> FixedLocation | None:
    nearest = min(chargers, key=lambda each: math.dist(each.pose.point, place), default=None)
    return nearest if nearest and math.dist(nearest.pose.point, place) <= reach else None


class Nav2Docking:
    """Sends one goal for a step. The server has retries of its own, and so has the agent."""

    def __init__(
        self, node: Node, settings: ExecutorSettings, chargers: Sequence[FixedLocation]
    ) -> None:
        if not hasattr(nav2_actions, "DockRobot"):
            raise InputError(
                "a charger names a dock, but nav2_msgs has no DockRobot before Jazzy: "
                "set dock_service and undock_service"
            )
        self._settings, self._chargers = settings, chargers
        timeouts = settings.response_timeout, settings.dock_timeout
        self._clients = {
            Action.DOCK: GoalClient(
                node,
                nav2_actions.DockRobot,
                "dock_robot",
                *timeouts,
                goal_results.docking_result_of,
            ),
            Action.UNDOCK: GoalClient(
                node,
                nav2_actions.UndockRobot,
                "undock_robot",
                *timeouts,
                goal_results.undocking_result_of,
            ),
        }
        self._unsent: Step | None = None
        self._started_at = -math.inf

    @property
    def at_rest(self) -> bool:
        return not any(each.has_strays and each.connected for each in self._clients.values())

    def start(self, step: Step, now: float) -> None:
        self._unsent, self._started_at = step, now

    def stop(self, now: float) -> None:
        self._unsent = None
        for client in self._clients.values():
            client.abandon(now)

    def poll(self, now: float) -> Outcome | None:
        """Call this often, with or without a step. Returns a step's outcome, once."""
        for client in self._clients.values():
            if result := client.poll(now):
                stopped = result is goal_results.CANCELLED
                return Outcome(result.policy is Policy.DONE, result.reason, stopped=stopped)
        if step := self._unsent:
            client = self._clients[step.action]
            if client.connected:
                if all(each.settled(now) for each in self._clients.values()):
                    self._unsent = None
                    client.send(self._goal(step), now)
            elif now >= self._started_at + self._settings.response_timeout:
                self._unsent = None
                return Outcome(False, f"nothing serves {client.name}")
        return None

    def _goal(self, step: Step) -> Any:
        settings = self._settings
        if step.action is Action.UNDOCK:
            return nav2_actions.UndockRobot.Goal(
                dock_type=settings.dock_type, max_undocking_time=settings.dock_timeout
            )
        charger = charger_at(self._chargers, step.place, math.inf)
        assert charger
        return nav2_actions.DockRobot.Goal(
            use_dock_id=True,
            dock_id=charger.dock,
            max_staging_time=settings.dock_timeout,
            navigate_to_staging_pose=True,
        )
