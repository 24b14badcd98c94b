"""What exists while the node is configured: the dispatcher, journal, solver, map and robot topics.

Callbacks pass events to the dispatcher, and `tick` polls it and publishes its output. Only the
executor's thread touches the dispatcher; the solver's thread just queues its result. The
dispatcher stores a change before it returns it, so nothing is published that a restart would lose.
"""

import time
from collections import deque
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from rclpy.node import Node
from rclpy.subscription import Subscription

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files import load_lanes
from opmatsp_allocator.files.fleet_file import (
    ROBOT_ID_RULE,
    Fleet,
    FleetRobot,
    is_robot_id,
    load_fleet,
)
from opmatsp_allocator.files.parsing.text import notes_to
from opmatsp_allocator.fleet.messages import Reply, TaskRequest
from opmatsp_allocator.fleet.planning.jobs import Result
from opmatsp_allocator.fleet.planning.planner import warm_up
from opmatsp_allocator.fleet.planning.solver_choice import check_installed
from opmatsp_allocator.fleet.planning.worker import BackgroundPlanner
from opmatsp_allocator.fleet.settings import MAX_ID_LENGTH, Settings
from opmatsp_allocator.fleet.storage.durable import DurableDispatcher
from opmatsp_allocator.fleet.storage.guarded import GuardedJournal
from opmatsp_allocator.model.entities import Point
from opmatsp_allocator.ros.allocator.latency import LatencyBudget
from opmatsp_allocator.ros.allocator.lease_keeper import LeaseKeeper
from opmatsp_allocator.ros.allocator.map_source import MapSource
from opmatsp_allocator.ros.allocator.options import Options
from opmatsp_allocator.ros.allocator.robot_topics import RobotTopics
from opmatsp_allocator.ros.allocator.status_publisher import StatusPublisher
from opmatsp_allocator.ros.common.conversions import from_message
from opmatsp_allocator.ros.common.parameters import naming_faults
from opmatsp_allocator.ros.common.pose_topics import is_frame
from opmatsp_allocator.ros.common.running import seconds_now, state_folder
from opmatsp_allocator.ros.common.warnings import Warnings
from opmatsp_interfaces import msg

# Requests from the topic share a commit: those of one tick, and at most so many.
MAX_REQUESTS_PER_COMMIT = 1000
# On a large map, these take a few tenths of a second.
MAX_MEASURED_PER_TICK = 250


class AllocatorRuntime:
    """Passes what arrives to the dispatcher, and publishes what that has to say."""

    def __init__(
        self,
        node: Node,
        settings: Settings,
        options: Options,
        status_publisher: StatusPublisher,
        heartbeats: Subscription,
    ) -> None:
        self.active = False
        self.frame_id = options.frame_id
        self._node, self._status_publisher, self._warnings = node, status_publisher, Warnings(node)
        self.settings = settings
        self._requests: list[TaskRequest] = []
        self._plans: deque[Result] = deque()
        self._latency = LatencyBudget()
        with notes_to(node.get_logger().warning):
            fleet = _fleet(options)
        if settings.simple and not (fleet.robots and options.pose_source != "none"):
            raise InputError("simple mode needs a pose_source, and robots or a fleet_file")
        check_installed(settings)
        self.journal_path = _journal_path(options, node.get_namespace())
        with ExitStack() as opened:
            journal = None
            if self.journal_path:
                journal = GuardedJournal(self.journal_path, node.get_logger().warning)
                opened.callback(journal.close)
            self.journal_id = journal.journal_id if journal else 0
            node.get_logger().info(
                f"loading the solver {settings.solver}; only its first start has to compile it"
            )
            with naming_faults("map_topic"):
                self.map = MapSource(node, options, fleet.map, self._warnings, fleet.lanes)
            opened.callback(self.map.close)
            warm_up(settings.solver)
            self.dispatcher = DurableDispatcher(
                settings, fleet.site, self.map.distance, journal, journal.check if journal else None
            )
            self.dispatcher.max_measured_per_poll = MAX_MEASURED_PER_TICK
            self.robot_topics = RobotTopics(node, options, self._on_pose, self._warnings)
            opened.callback(self.robot_topics.close)
            with naming_faults("the namespace and the robots' ids"):
                self.robot_topics.follow(self.dispatcher.robot_ids)
            self._planner = BackgroundPlanner(self._deliver)
            opened.callback(self._planner.close)
            self._leases = LeaseKeeper(
                self.dispatcher, heartbeats, self.robot_topics.renew, lambda: self.active
            )
            opened.callback(self._leases.close)
            self._opened = opened.pop_all()

    @property
    def now(self) -> float:
        return seconds_now(self._node)

    def summary(self) -> str:
        counts = self.dispatcher.status(self.now).counts
        unfinished = sum(count for state, count in counts.items() if not state.final)
        return (
            f"{self.settings.mode} mode, {len(self.dispatcher.robot_ids)} robots, "
            f"{unfinished} unfinished tasks, {self.map.name}, "
            + (f"journal {self.journal_path}" if self.journal_path else "no journal")
        )

    def configure(self, settings: Settings) -> None:
        check_installed(settings)
        self.dispatcher.configure(settings, self.now)
        self.settings = settings

    def close(self) -> None:
        self.submit_requests()
        self.active = False
        self._opened.close()

    def on_request(self, message: msg.TaskRequest) -> None:
        self._requests.append(from_message(message))
        if len(self._requests) >= MAX_REQUESTS_PER_COMMIT:
            self.submit_requests()

    def submit_requests(self) -> None:
        """Hand over the requests from the topic, as whatever came after them may refer to them."""
        if self._requests:
            requests, self._requests = self._requests, []
            self.dispatcher.submit(requests, self.now)

    def set_robot_available(self, robot_id: str, available: bool) -> Reply:
        reply = self.dispatcher.set_robot_available(robot_id, available, self.now)
        if reply.ok and available:
            self._status_publisher.announce_enabled(robot_id)
        return reply

    def on_report(self, message: msg.TaskReport) -> None:
        try:
            self.dispatcher.on_report(from_message(message), self.now)
        except InputError as error:
            self._warn_of(message.robot_id, f"ignoring its report, as {error}")

    def on_state(self, message: msg.RobotState) -> None:
        self._leases.hear(message)
        state, frame = from_message(message), message.header.frame_id
        if not is_robot_id(state.robot_id):
            self._warn_of(state.robot_id, f"ignoring it, as an id must be {ROBOT_ID_RULE}")
            return
        if state.position and not is_frame(frame, self.frame_id):
            fault = f"ignoring a position in the frame {frame!r}, not {self.frame_id!r}"
            self._warn_of(state.robot_id, fault)
            state = replace(state, position=None)
        self.dispatcher.on_state(state, self.now)

    def tick(self) -> None:
        if not self.active:
            return
        began = time.perf_counter()
        self.submit_requests()
        now = self._leases.before_poll(lambda: self.now)
        if distance := self.map.take_new():
            self.dispatcher.set_distance(distance, now)
        while self._plans:
            self.dispatcher.on_plan(self._latency.result_of(self._plans.popleft()), now)
        output = self.dispatcher.poll(now)
        self._leases.after_poll()
        self.robot_topics.send(output.sequences, output.leases)
        for report in output.allocations:
            self._status_publisher.report(report, self._latency.end())
        if output.job:
            self._planner.start(self._latency.begin(output.job, began))
        self._status_publisher.queue_statuses(output.statuses)
        for warning in output.warnings:
            self._node.get_logger().warning(warning)

    def housekeeping(self) -> None:
        self.robot_topics.follow(self.dispatcher.robot_ids)
        self.map.remind()
        self._latency.collect_garbage()

    def _deliver(self, plan: Result) -> None:
        """Called on the solver's thread. The plan should not have to wait for the next tick."""
        self._plans.append(plan)
        if self.active and (executor := self._node.executor):
            executor.create_task(self.tick)

    def _on_pose(self, robot_id: str, position: Point) -> None:
        self.dispatcher.on_pose(robot_id, position, self.now)

    def _warn_of(self, robot_id: str, fault: str) -> None:
        name = robot_id[:MAX_ID_LENGTH]
        self._warnings.warn(name, f"robot {name!r}: {fault}")


def _fleet(options: Options) -> Fleet:
    if options.fleet_file:
        fleet = load_fleet(options.fleet_file, options.lanes_file)
    else:
        fleet = Fleet().on_lanes(load_lanes(options.lanes_file) if options.lanes_file else None)
    robots = {robot.id: robot for robot in fleet.robots}
    for name in options.robots:
        if not is_robot_id(name):
            raise InputError(f"robots: {name!r} must be {ROBOT_ID_RULE}")
        robots.setdefault(name, FleetRobot(name))
    return replace(fleet, robots=tuple(robots.values()))


def _journal_path(options: Options, namespace: str) -> Path | None:
    if not options.use_journal:
        return None
    return Path(options.journal or state_folder(namespace) / "journal.sqlite3").expanduser()
