"""Simulated AGVs that drive their sequences in time. They do not block each other."""

import math
from array import array
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files import load_map
from opmatsp_allocator.files.fleet_file import Fleet, FleetRobot, load_fleet
from opmatsp_allocator.fleet.agent import Step
from opmatsp_allocator.fleet.record import RecordFile
from opmatsp_allocator.fleet.settings import Settings, setting
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.conversions import point_message
from opmatsp_allocator.ros.common.parameters import declare_settings
from opmatsp_allocator.ros.common.robot_link import FleetTopics, new_session
from opmatsp_allocator.ros.common.running import run_node, seconds_now, wall_timer
from opmatsp_allocator.ros.sim.step_log import StepLog
from opmatsp_allocator.ros.sim.switches import SwitchedFaults, Switches
from opmatsp_allocator.sim.robot import SimulatedRobot
from opmatsp_allocator.travel import Distance, Manhattan, PlaceError

TICK_SECONDS = 0.02
CHARGE_SECONDS = 600.0


@dataclass(frozen=True, kw_only=True)
class Options:
    fleet_file: str = setting("", "The file that names the robots, their starts and the map.")
    lanes_file: str = setting("", "A lane graph to drive on, in place of the fleet file's.")
    robots: tuple[str, ...] = setting((), "Ids of the robots to simulate. Empty: all.")
    frame_id: str = setting("map", "The frame of every place and pose.")
    speedup: float = setting(1.0, "Robots drive and charge so many times faster.", 0.001, 1000.0)
    heartbeat_period: float = setting(0.5, "Seconds between a robot's heartbeats.", 0.02, 60.0)
    pose_period: float = setting(0.2, "Seconds between a robot's poses; 0 sends none.", 0.0, 60.0)
    record_folder: str = setting(
        "", "Where each robot keeps its record and a log of its steps. Empty: nowhere."
    )


class Agv:
    """One robot. With a record folder, a restart finds it where its last step ended."""

    def __init__(
        self,
        topics: FleetTopics,
        robot: FleetRobot,
        distance: Distance,
        options: Options,
        fleet: Fleet,
    ) -> None:
        self._topics, self._options = topics, options
        self._record_file = self._log = None
        if options.record_folder:
            folder = Path(options.record_folder).expanduser()
            # One robot's wait for the disk would stop all the others of the process.
            self._record_file = RecordFile(folder / f"{robot.id}.json", sync=False)
            self._log = StepLog(folder, robot.id)
        speed = options.speedup * (robot.speed or Settings.robot_speed)
        self._robot = SimulatedRobot(
            replace(robot.profile, speed=speed),
            (self._log and self._log.last_place()) or _start_of(robot, distance),
            distance,
            session=new_session(),
            record=self._record_file.load() if self._record_file else None,
            battery=_battery(robot, fleet),
            charge_time=CHARGE_SECONDS / options.speedup,
            on_step=self._on_step,
            heartbeat_period=options.heartbeat_period,
        )
        self.faults = SwitchedFaults(self._robot, fleet.site.chargers)
        self._is_flat = False
        self._now = self._beat_at = self._posed_at = -math.inf
        self._poses = None
        if options.pose_period:
            self._poses = topics.node.create_publisher(PoseStamped, f"{robot.id}/pose", qos.STREAM)
        topics.listen(self._robot.agent, lambda: self._poll(seconds_now(topics.node)))

    def tick(self, now: float) -> None:
        """Hundreds of robots share a process, so one with nothing due costs next to nothing."""
        pose_due = self._poses and _is_due(now - self._posed_at, self._options.pose_period)
        beat_due = _is_due(now - self._beat_at, self._options.heartbeat_period)
        if pose_due or beat_due or now >= self._robot.next_event:
            self._poll(now)
        if pose_due:
            self._posed_at = now
            self._send_pose(now)

    def _poll(self, now: float) -> None:
        self._now = now
        output = self._robot.poll(now)
        self.faults.follow_step()
        if self._log and self._robot.battery == 0 and not self._is_flat:
            self._log.add_flat_battery(self._robot.position, now)
        self._is_flat = self._robot.battery == 0
        if output.record and self._record_file:
            self._record_file.save(output.record)
        if output.state:
            self._beat_at = now
            if (position := self.faults.reported(now)) != self._robot.position:
                output = replace(output, state=replace(output.state, position=position))
        self._topics.send(output)

    def _on_step(self, step: Step) -> None:
        if self._log:
            self._log.add(step, self._now)

    def _send_pose(self, now: float) -> None:
        assert self._poses
        message, half_turn = PoseStamped(header=self._topics.header()), self._robot.heading / 2
        message.pose.position = point_message(self.faults.reported(now))
        message.pose.orientation.z = math.sin(half_turn)
        message.pose.orientation.w = math.cos(half_turn)
        self._poses.publish(message)


class SimulatedAgvs(Node):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("simulated_agvs", **node_options)
        options = declare_settings(self, Options)
        if not options.fleet_file:
            raise InputError("name the robots in a fleet file, and pass it as fleet_file")
        fleet = load_fleet(options.fleet_file, options.lanes_file)
        robots = list(map(fleet.robot, dict.fromkeys(options.robots))) or fleet.robots
        if not robots:
            raise InputError(f"{options.fleet_file} names no robot")
        topics = FleetTopics(self, frame_id=options.frame_id)
        distance = (
            self._serve_map(fleet.map, fleet.unexplored, topics) if fleet.map else Manhattan()
        )
        if fleet.lanes:
            distance = fleet.lanes.replace(
                lanes=[
                    lane._replace(speed_limit=options.speedup * lane.speed_limit)
                    for lane in fleet.lanes.lanes
                ],
            )
        self._agvs = {each.id: Agv(topics, each, distance, options, fleet) for each in robots}
        self._switch(declare_settings(self, Switches, self._switch))
        wall_timer(self, TICK_SECONDS, self._tick)

    def _serve_map(self, path: Path, unexplored: str | None, topics: FleetTopics) -> Distance:
        """Publish the map, as a real fleet's map server would."""
        # Robots on an open floor do without Numba.
        from opmatsp_allocator.travel.grid import warm_up

        grid = load_map(path, unexplored=unexplored)
        warm_up()
        message = OccupancyGrid(header=topics.header(), data=array("b", grid.occupancy.tobytes()))
        message.info.height, message.info.width = grid.occupancy.shape
        message.info.resolution = grid.resolution
        message.info.origin.position = point_message(grid.origin)
        self.create_publisher(OccupancyGrid, "map", qos.LATCHED).publish(message)
        return grid

    def _switch(self, switches: Switches) -> None:
        switches.check(self._agvs)
        for name, agv in self._agvs.items():
            agv.faults.switch(switches.of(name))

    def _tick(self) -> None:
        now = seconds_now(self)
        for agv in self._agvs.values():
            agv.tick(now)


def _is_due(passed: float, period: float) -> bool:
    """A little early, so that the ticks do not stretch the period; at once after a jump back."""
    return not 0 <= passed < 0.95 * period


def _start_of(robot: FleetRobot, distance: Distance) -> tuple[float, float]:
    if robot.start is None:
        raise InputError(f"robot {robot.id!r} needs a start in the fleet file to be simulated")
    try:
        distance.check(robot.start.point)
    except PlaceError as error:
        raise InputError(f"the start of robot {robot.id!r} {error}") from None
    return robot.start.point


def _battery(robot: FleetRobot, fleet: Fleet) -> float:
    """Where there is no charger, a battery never runs down unless the fleet file gives one."""
    if robot.start_battery is not None:
        return robot.start_battery
    return 1.0 if fleet.chargers else math.nan


def main() -> int:
    return run_node(SimulatedAgvs)
