"""A node that stands in for the Nav2 stack and the battery of each robot of a fleet file."""

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from nav2_msgs import action as nav2_actions
from rclpy.node import Node
from sensor_msgs.msg import BatteryState

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files import load_map
from opmatsp_allocator.files.fleet_file import FixedLocation, FleetRobot, load_fleet
from opmatsp_allocator.fleet.settings import Settings, fixed_changes, setting
from opmatsp_allocator.ros.common.parameters import declare_settings
from opmatsp_allocator.ros.common.running import seconds_now, wall_timer
from opmatsp_allocator.ros.sim.nav2.server import (
    DOCKING_FAILURES,
    FAILURES,
    NO_FAILURE,
    NavigationServer,
)
from opmatsp_allocator.sim.body import Body
from opmatsp_allocator.travel import Distance, Manhattan

TICK_SECONDS = 0.05
BATTERY_SECONDS = 0.5
CHARGER_REACH = 0.5
# A goal that hangs costs the executor's whole goal_timeout, so that comes only when asked for.
RANDOM_FAILURES = tuple(failure for failure in FAILURES if failure != "hang")


@dataclass(frozen=True, kw_only=True)
class SimulatorSettings:
    fleet_file: str = setting(
        "", "Names the robots, their starts and speeds, the chargers and any map."
    )
    active: bool = setting(True, "While false, the navigators reject goals.", live=True)
    speedup: float = setting(
        1.0, "Robots drive and charge this many times as fast.", 0.0, 1e4, live=True
    )
    failures: str = setting(
        "", f"The fates of each robot's first goals, with commas: none, {', '.join(FAILURES)}."
    )
    dock_failures: str = setting(
        "", f"The same for docking and undocking: none, {', '.join(DOCKING_FAILURES)}."
    )
    failure_rate: float = setting(0.0, "The share of later goals that fail at random.", 0.0, 1.0)
    seed: int = setting(0, "The seed of the random failures.", 0, 2**31 - 1)
    charge_time: float = setting(600.0, "Seconds from empty to full.", 0.1, 86_400.0)


class SimulatedRobot:
    def __init__(
        self,
        node: Node,
        robot: FleetRobot,
        distance: Distance,
        chargers: Sequence[FixedLocation],
        settings: SimulatorSettings,
    ) -> None:
        if robot.start is None:
            raise InputError(f"{settings.fleet_file}: robot {robot.id!r} needs a start")
        body = Body(robot.start.point, robot.speed or Settings.robot_speed, distance)
        body.heading = robot.start.yaw or 0.0
        self.server = NavigationServer(node, robot.id, body, fates(settings, robot.id))
        self.server.active = settings.active
        self._chargers, self._docking = chargers, None
        # Before Jazzy, Nav2 has no docking.
        if hasattr(nav2_actions, "DockRobot") and any(charger.dock for charger in chargers):
            from opmatsp_allocator.ros.sim.nav2.docking import DockingServer

            listed = _listed("dock_failures", settings.dock_failures, DOCKING_FAILURES)
            failures = itertools.chain(listed, itertools.repeat(NO_FAILURE))
            self._docking = DockingServer(node, robot.id, self.server, chargers, failures)
        self._range = robot.battery_range or Settings.battery_range
        self._charge_time = settings.charge_time
        self._level = 1.0 if robot.start_battery is None else robot.start_battery
        self._battery = node.create_publisher(BatteryState, f"{robot.id}/battery_state", 1)

    def destroy(self) -> None:
        self.server.destroy()
        if self._docking:
            self._docking.destroy()

    def advance(self, seconds: float) -> None:
        if self._docking:
            self._docking.advance(seconds)
        driven = self.server.body.odometer
        self.server.advance(seconds)
        self._level -= (self.server.body.odometer - driven) / self._range
        here = self.server.pose.point
        on_pad = any(
            math.dist(here, charger.pose.point) <= CHARGER_REACH
            for charger in self._chargers
            if not (charger.dock and self._docking)
        )
        if self.server.docked or (on_pad and not self.server.driving):
            self._level += seconds / self._charge_time
        self._level = min(max(self._level, 0.0), 1.0)

    def publish_battery(self) -> None:
        self._battery.publish(BatteryState(percentage=self._level, present=True))


class SimulatedNav2(Node):
    def __init__(self, **options: Any) -> None:
        super().__init__("simulated_nav2", **options)
        settings = self._settings = declare_settings(self, SimulatorSettings, self._on_change)
        if not settings.fleet_file:
            raise InputError("set fleet_file to the file that names the robots")
        fleet = load_fleet(settings.fleet_file)
        distance = fleet.lanes or (
            load_map(fleet.map, unexplored=fleet.unexplored) if fleet.map else Manhattan()
        )
        self.robots = {
            robot.id: SimulatedRobot(self, robot, distance, fleet.chargers, settings)
            for robot in fleet.robots
        }
        self._ticked_at = math.inf
        wall_timer(self, TICK_SECONDS, self._tick)
        wall_timer(self, BATTERY_SECONDS, self._publish_batteries)

    def destroy_node(self) -> None:
        for robot in self.robots.values():
            robot.destroy()
        super().destroy_node()

    def _on_change(self, settings: SimulatorSettings) -> None:
        if fixed := fixed_changes(self._settings, settings):
            raise InputError(f"{fixed[0]} can be set only at the start")
        self._settings = settings

    def _tick(self) -> None:
        now = seconds_now(self)
        seconds, self._ticked_at = max(now - self._ticked_at, 0.0), now
        for robot in self.robots.values():
            robot.server.active = self._settings.active
            robot.advance(seconds * self._settings.speedup)

    def _publish_batteries(self) -> None:
        for robot in self.robots.values():
            robot.publish_battery()


def _listed(parameter: str, text: str, known: Sequence[str]) -> list[str]:
    listed = text.replace(",", " ").split()
    if unknown := [name for name in listed if name not in (NO_FAILURE, *known)]:
        raise InputError(f"{parameter} has {unknown[0]!r}: choose from none, {', '.join(known)}")
    return listed


def fates(settings: SimulatorSettings, robot_id: str) -> Iterator[str]:
    """What becomes of a robot's goals: first the listed fates, then random ones."""
    listed = _listed("failures", settings.failures, FAILURES)
    chance = random.Random(f"{settings.seed} {robot_id}")

    def draw() -> str:
        fails = chance.random() < settings.failure_rate
        return chance.choice(RANDOM_FAILURES) if fails else NO_FAILURE

    return itertools.chain(listed, iter(draw, None))
