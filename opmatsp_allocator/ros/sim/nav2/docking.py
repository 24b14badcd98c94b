"""One robot's DockRobot and UndockRobot servers, which answer as Nav2's do and can fail."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from nav2_msgs.action import DockRobot, UndockRobot
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

from opmatsp_allocator.files.fleet_file import FixedLocation
from opmatsp_allocator.fleet.agent import DOCK_REACH
from opmatsp_allocator.ros.sim.nav2.server import DOCKING_ERROR_CODES, NavigationServer

DOCKING_SECONDS = 2.0
NOT_IN_DATABASE, NOT_STAGED = 901, 903


class DockingServer:
    """The robot docks where it stands. `failures` gives each goal's fate, in turn."""

    def __init__(
        self,
        node: Node,
        robot_id: str,
        navigation: NavigationServer,
        chargers: Sequence[FixedLocation],
        failures: Iterator[str],
    ) -> None:
        self._node, self._navigation, self._failures = node, navigation, failures
        self._docks = {charger.dock: charger.pose.point for charger in chargers if charger.dock}
        navigation.docked = navigation.pose.point in self._docks.values()
        self._ticks: list[Future] = []
        self._servers = [
            ActionServer(
                node,
                action,
                f"{robot_id}/{name}",
                self._execute,
                callback_group=ReentrantCallbackGroup(),
                cancel_callback=lambda _: CancelResponse.ACCEPT,
            )
            for action, name in ((DockRobot, "dock_robot"), (UndockRobot, "undock_robot"))
        ]

    def destroy(self) -> None:
        for server in self._servers:
            server.destroy()

    def advance(self, seconds: float) -> None:
        ticks, self._ticks = self._ticks, []
        for tick in ticks:
            tick.set_result(seconds)

    async def _execute(self, handle: Any) -> Any:
        docking = isinstance(handle.request, DockRobot.Goal)
        action = DockRobot if docking else UndockRobot
        if not (docking or self._navigation.docked):
            handle.abort()
            return action.Result()
        fate = next(self._failures)
        left = math.inf if fate == "hang" else DOCKING_SECONDS
        while left > 0:
            self._ticks.append(Future(executor=self._node.executor))
            left -= await self._ticks[-1]
            if handle.is_cancel_requested:
                handle.canceled()
                return action.Result(success=False)
        code = self._fault(handle.request.dock_id) if docking else 0
        if code := code or DOCKING_ERROR_CODES.get(fate, 0):
            handle.abort()
        else:
            self._navigation.docked = docking
            handle.succeed()
        return action.Result(success=not code, error_code=code)

    def _fault(self, dock_id: str) -> int:
        if dock_id not in self._docks:
            return NOT_IN_DATABASE
        away = math.dist(self._docks[dock_id], self._navigation.pose.point) > DOCK_REACH
        return NOT_STAGED if away else 0
