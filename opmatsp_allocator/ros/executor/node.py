"""The executor's node: it joins the robot's agent to Nav2, to the hooks and to the sensors."""

import math
from pathlib import Path
from typing import Any

from rclpy.node import Node

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.fleet_file import ROBOT_ID_RULE, Pose, is_robot_id, load_fleet
from opmatsp_allocator.fleet.agent import Action, Step
from opmatsp_allocator.fleet.record import RecordFile
from opmatsp_allocator.fleet.settings import RobotProfile
from opmatsp_allocator.ros.common.discovery import likely_cause
from opmatsp_allocator.ros.common.parameters import declare_settings
from opmatsp_allocator.ros.common.poses import goal_pose, pose_message
from opmatsp_allocator.ros.common.robot_link import FleetTopics, RobotLink
from opmatsp_allocator.ros.common.running import seconds_now, state_folder, wall_timer
from opmatsp_allocator.ros.common.tf_poses import TfListener
from opmatsp_allocator.ros.common.warnings import Reminder
from opmatsp_allocator.ros.executor.hooks import ServiceHook, TimedWait
from opmatsp_allocator.ros.executor.navigator import Navigator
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
        profile, self._fixtures = _read_fleet(settings.fleet_file, robot_id)
        self._navigator = Navigator(self, settings)
        services = {
            Action.LIFT: settings.lift_service,
            Action.SERVE: settings.station_service,
            Action.LOWER: settings.lower_service,
        }
        self._hooks: dict[Action, ServiceHook | TimedWait] = {
            action: ServiceHook(self, name, robot_id, settings.hook_timeout)
            if name
            else TimedWait()
            for action, name in services.items()
        }
        self._step: Step | None = None
        self._fault: str | None = None
        self._leaving = False
        self._elapsed, self._clock_reading = 0.0, math.inf
        folder = Path(settings.record_folder or state_folder(allocator_ns)).expanduser()
        self._topics = FleetTopics(self, allocator_ns, settings.frame_id)
        self._link = RobotLink(
            self._topics,
            profile,
            RecordFile(folder / f"{robot_id}.json"),
            self._on_step,
            heartbeat_period=settings.heartbeat_period,
            repeat_service=settings.repeat_station_work or not settings.station_service,
        )
        self._sensors = Sensors(self, settings, robot_id, transforms or TfListener(self))
        self._reminder = Reminder()
        self._update_agent()
        self._ticker = wall_timer(self, TICK_SECONDS, self._tick)

    def wind_down(self) -> bool:
        """Cancel the goal, and say whether it has ended: DDS may drop a dying node's last call."""
        self._ticker.cancel()
        self._leaving, now = True, self._now()
        self._navigator.stop(now)
        self._navigator.poll(now)
        return self._navigator.at_rest

    def destroy_node(self) -> None:
        """Nav2 would drive on without us, also after a crash."""
        self._navigator.stop(self._now())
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
        outcome = self._navigator.poll(now)
        if step and step.action in self._hooks:
            outcome = self._hooks[step.action].poll(now)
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
        faults = [self._navigator.fault(), *(hook.fault() for hook in self._hooks.values())]
        fault = next(filter(None, faults), "")
        if fault != self._fault:
            self._fault = fault
            self.get_logger().info(f"takes no new task: {fault}" if fault else "ready")
        agent, pose = self._link.agent, self._sensors.pose
        agent.ready, agent.reason = not fault, fault
        agent.position, agent.battery = pose.point if pose else None, self._sensors.battery

    def _finish(self, step: Step, outcome: Outcome) -> None:
        if outcome.succeeded:
            self._link.step_done(step)
        else:
            self.get_logger().warning(f"{_described(step)} failed: {outcome.reason}")
            self._link.step_failed(step, outcome.reason, uncertain=outcome.uncertain)

    def _on_step(self, step: Step | None) -> None:
        now = self._now()
        self._navigator.stop(now)
        self._step = step
        if step is None or self._leaving:
            return
        self.get_logger().info(_described(step))
        if step.action is Action.DRIVE:
            pose = goal_pose(step, self._sensors.pose, self._fixtures)
            self._navigator.start(pose_message(pose, self._settings.frame_id), now)
        elif step.action in self._hooks:
            self._hooks[step.action].start(step, now)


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


def _read_fleet(path: str, robot_id: str) -> tuple[RobotProfile, list[Pose]]:
    """The robot's profile, and the places that may prescribe a heading."""
    if not path:
        return RobotProfile(robot_id), []
    fleet = load_fleet(path)
    profiles = {robot.id: robot.profile for robot in fleet.robots}
    fixtures = [place.pose for place in (*fleet.stations, *fleet.chargers)]
    fixtures += [robot.parking for robot in fleet.robots if robot.parking]
    return profiles.get(robot_id, RobotProfile(robot_id)), fixtures


def _described(step: Step) -> str:
    owner = f"task {step.task.id!r}" if step.task else "errand"
    where = "to" if step.action is Action.DRIVE else "at"
    return f"{owner}: {step.action.value} {where} ({step.place[0]:g}, {step.place[1]:g})"
