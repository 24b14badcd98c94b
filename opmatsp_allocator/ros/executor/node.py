"""The executor's node: it joins the robot's agent to Nav2, to the hooks and to the sensors."""

import math
from pathlib import Path
from typing import Any

from rclpy.node import Node

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.fleet_file import ROBOT_ID_RULE, Fleet, Pose, is_robot_id, load_fleet
from opmatsp_allocator.fleet.agent import DOCK_REACH, Action, Step
from opmatsp_allocator.fleet.record import RecordFile
from opmatsp_allocator.fleet.settings import RobotProfile
from opmatsp_allocator.model.entities import Point
from opmatsp_allocator.ros.common.discovery import likely_cause
from opmatsp_allocator.ros.common.parameters import declare_settings, naming_faults
from opmatsp_allocator.ros.common.poses import NEAR, goal_pose, pose_message
from opmatsp_allocator.ros.common.robot_link import FleetTopics, RobotLink
from opmatsp_allocator.ros.common.running import seconds_now, state_folder, wall_timer
from opmatsp_allocator.ros.common.tf_poses import TfListener
from opmatsp_allocator.ros.common.warnings import Reminder
from opmatsp_allocator.ros.executor.docking import Nav2Docking, charger_at
from opmatsp_allocator.ros.executor.hooks import ServiceHook, TimedWait
from opmatsp_allocator.ros.executor.navigator import OTHER_CLIENT, Navigator
from opmatsp_allocator.ros.executor.sensors import Sensors
from opmatsp_allocator.ros.executor.service_call import Outcome
from opmatsp_allocator.ros.executor.settings import ExecutorSettings

TICK_SECONDS = 0.05


class Nav2Executor(Node):
    """The executors of one process may share their `transforms`."""

    def __init__(self, *, transforms: TfListener | None = None, **options: Any) -> None:
        super().__init__("nav2_executor", **options)
        settings = self._settings = declare_settings(self, ExecutorSettings)
        robot_id, allocator_ns = identity(self.get_namespace(), settings)
        fleet = load_fleet(settings.fleet_file) if settings.fleet_file else Fleet()
        profiles = {robot.id: robot.profile for robot in fleet.robots}
        self._fixtures, self._chargers = _fixtures(fleet), fleet.chargers
        with naming_faults("nav2_action, nav2_state_service and the hooks' services"):
            self._navigator = Navigator(self, settings)
            self._hooks = _hooks(self, settings, robot_id)
        self._docking: Nav2Docking | None = None
        if not settings.dock_service and any(charger.dock for charger in fleet.chargers):
            self._docking = Nav2Docking(self, settings, fleet.chargers)
        self._movers = [each for each in (self._navigator, self._docking) if each]
        self._held_until = -math.inf
        self._step: Step | None = None
        self._fault: str | None = None
        self._leaving = False
        self._elapsed, self._clock_reading = 0.0, math.inf
        folder = Path(settings.record_folder or state_folder(allocator_ns)).expanduser()
        with naming_faults("allocator_namespace and robot_id"):
            self._topics = FleetTopics(self, allocator_ns, settings.frame_id)
            self._link = RobotLink(
                self._topics,
                profiles.get(robot_id, RobotProfile(robot_id)),
                RecordFile(folder / f"{robot_id}.json"),
                self._on_step,
                heartbeat_period=settings.heartbeat_period,
                repeat_service=settings.repeat_station_work or not settings.station_service,
                docks_at=self._docks_at if self._docking or settings.dock_service else None,
            )
            self._topics.on_enabled(robot_id, self._on_enabled)
        self._sensors = Sensors(self, settings, robot_id, transforms or TfListener(self))
        self._reminder = Reminder()
        self._update_agent()
        self._ticker = wall_timer(self, TICK_SECONDS, self._tick)

    def wind_down(self) -> bool:
        """Cancel the goal, and say whether it has ended: DDS may drop a dying node's last call."""
        self._ticker.cancel()
        self._leaving, now = True, self._now()
        for mover in self._movers:
            mover.stop(now)
            mover.poll(now)
        return all(mover.at_rest for mover in self._movers)

    def destroy_node(self) -> None:
        """Nav2 would drive on without us, also after a crash."""
        for mover in self._movers:
            mover.stop(self._now())
        self._sensors.pose_source.destroy()
        super().destroy_node()

    def _now(self) -> float:
        """The ROS time that has passed. Deadlines rest while it is paused, and skip a jump back."""
        reading = seconds_now(self)
        # Simulated time reads 0 until the clock's first message.
        if self._clock_reading:
            self._elapsed += max(reading - self._clock_reading, 0.0)
        self._clock_reading = reading
        return self._elapsed

    def _tick(self) -> None:
        now, step = self._now(), self._step
        outcomes = [mover.poll(now) for mover in self._movers]
        outcome = next(filter(None, outcomes), None)
        if step and step.action in self._hooks:
            outcome = self._hooks[step.action].poll(now)
        if outcome and outcome.stopped:
            self._held_until = now + self._settings.cancel_hold_time
        self._update_agent()
        if step and outcome:
            self._finish(step, outcome)
        self._link.poll()
        if self._reminder.due():
            self._warn_of_absences()

    def _warn_of_absences(self) -> None:
        warn = self.get_logger().warning
        if not self._topics.leased:
            warn(self._topics.explain_silence())
        if not self._navigator.heard:
            namespace = self.resolve_topic_name(self._settings.nav2_action).rpartition("/")[0]
            cause = likely_cause(self, "bt_navigator", namespace or "/")
            warn(f"{self._navigator.fault()}. {cause}")
        if self._sensors.pose is None:
            warn(f"the robot has no pose: {self._sensors.pose_source.explain()}")

    def _update_agent(self) -> None:
        held, nav2_fault = self._elapsed < self._held_until, self._navigator.fault()
        if nav2_fault == OTHER_CLIENT and self._step and self._step.action is Action.DOCK:
            nav2_fault = ""  # The docking server drives to its staging pose.
        hold = (
            f"someone cancelled its goal, so it stays still for {self._settings.cancel_hold_time:g}"
            " s, or until `opmatsp enable`"
        )
        faults = [hold if held else "", nav2_fault, *(h.fault() for h in self._hooks.values())]
        fault = next(filter(None, faults), "")
        if fault != self._fault:
            self._fault = fault
            self.get_logger().info(f"takes no new task: {fault}" if fault else "ready")
        agent, pose = self._link.agent, self._sensors.pose
        agent.ready, agent.reason, agent.held = not fault, fault, held
        if pose and agent.position is None:
            charger = charger_at(self._chargers, pose.point, DOCK_REACH)
            if charger and self._docks_at(charger.pose.point):
                agent.found_on_dock(charger.pose.point)
        agent.position, agent.battery = pose.point if pose else None, self._sensors.battery

    def _docks_at(self, place: Point) -> bool:
        charger = charger_at(self._chargers, place, NEAR)
        return bool(self._settings.dock_service or (charger and charger.dock))

    def _on_enabled(self) -> None:
        self._held_until = -math.inf
        self._link.agent.retry_docking()

    def _finish(self, step: Step, outcome: Outcome) -> None:
        if outcome.succeeded:
            self._link.step_done(step)
        else:
            self.get_logger().warning(f"{_described(step)} failed: {outcome.reason}")
            self._link.step_failed(step, outcome.reason, uncertain=outcome.uncertain)

    def _on_step(self, step: Step | None) -> None:
        now = self._now()
        for mover in self._movers:
            mover.stop(now)
        self._step = step
        if step is None or self._leaving:
            return
        self.get_logger().info(_described(step))
        if step.action is Action.DRIVE:
            pose = goal_pose(step, self._sensors.pose, self._fixtures)
            self._navigator.start(pose_message(pose, self._settings.frame_id), now)
        elif step.action in self._hooks:
            self._hooks[step.action].start(step, now)
        elif self._docking and step.action in (Action.DOCK, Action.UNDOCK):
            self._docking.start(step, now)


def identity(namespace: str, settings: ExecutorSettings) -> tuple[str, str]:
    """The robot's id and the allocator's namespace. /zone/agv1 gives agv1 and /zone."""
    parent, _, last = namespace.rpartition("/")
    robot_id = settings.robot_id or last
    if not robot_id and settings.fleet_file:
        robots = load_fleet(settings.fleet_file).robots
        robot_id = robots[0].id if len(robots) == 1 else ""
    if not is_robot_id(robot_id):
        raise InputError(
            f"{robot_id!r} is no robot's id: start the executor in its robot's namespace, or set "
            f"robot_id ({ROBOT_ID_RULE})"
        )
    allocator_ns = settings.allocator_namespace or (parent if last == robot_id else namespace)
    return robot_id, "/" + allocator_ns.strip("/")


def _hooks(
    node: Node, settings: ExecutorSettings, robot_id: str
) -> dict[Action, ServiceHook | TimedWait]:
    services = {
        Action.LIFT: (settings.lift_service, settings.hook_timeout),
        Action.SERVE: (settings.station_service, settings.hook_timeout),
        Action.LOWER: (settings.lower_service, settings.hook_timeout),
    }
    if settings.dock_service:
        services[Action.DOCK] = settings.dock_service, settings.dock_timeout
        services[Action.UNDOCK] = settings.undock_service, settings.dock_timeout
    return {
        action: ServiceHook(node, name, robot_id, timeout) if name else TimedWait()
        for action, (name, timeout) in services.items()
    }


def _fixtures(fleet: Fleet) -> list[Pose]:
    """The places that may prescribe a heading."""
    fixtures = [place.pose for place in (*fleet.stations, *fleet.chargers)]
    return fixtures + [robot.parking for robot in fleet.robots if robot.parking]


def _described(step: Step) -> str:
    owner = f"task {step.task.id!r}" if step.task else "errand"
    where = "to" if step.action is Action.DRIVE else "at"
    return f"{owner}: {step.action.value} {where} ({step.place[0]:g}, {step.place[1]:g})"
