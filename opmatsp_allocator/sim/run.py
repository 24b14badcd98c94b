"""Plays a stream of timed tasks through a dispatcher and simulated robots, in virtual time."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from opmatsp_allocator.errors import InfeasibleError, InputError, SolverError
from opmatsp_allocator.fleet.agent import Action, Step
from opmatsp_allocator.fleet.dispatcher import Dispatcher
from opmatsp_allocator.fleet.messages import TaskRequest, TaskState
from opmatsp_allocator.fleet.planning import planner
from opmatsp_allocator.fleet.planning.jobs import Job, Result
from opmatsp_allocator.fleet.settings import MAX_BATCH, RobotProfile, Settings, Site, Station
from opmatsp_allocator.fleet.state.stored import Stored
from opmatsp_allocator.model import Robot
from opmatsp_allocator.model.faults import Faults
from opmatsp_allocator.sim.robot import SimulatedRobot
from opmatsp_allocator.sim.tracks import Recorder
from opmatsp_allocator.travel import Distance

if TYPE_CHECKING:
    from opmatsp_allocator.sim.shared_floor import SharedFloor

Stream = Sequence[tuple[float, TaskRequest]]
"""Requests with the seconds at which they arrive."""

_TICK = 0.25
# Nothing fails here, so heartbeats can be few.
_HEARTBEAT_PERIOD = 600.0
FIXED_SETTINGS: dict[str, Any] = {
    "mode": "handover",
    "lease_time": 3600.0,
    "stall_time": 86_400.0,
    "max_open_tasks": 10**6,
    "accept_new_robots": True,
}


@dataclass(frozen=True, kw_only=True)
class Figures:
    """Counted from what the robots did. Times are in seconds."""

    duration: float
    """From the first request to the end of the last task."""
    throughput: float
    """Tasks an hour."""
    mean_wait: float
    """From a request until its robot begins to lift the pod."""
    p95_wait: float
    empty_travel: float
    utilisation: float
    """The share of the robots' time spent driving, lifting, serving and lowering."""


@dataclass(frozen=True, kw_only=True)
class TrafficFigures(Figures):
    blocked_time: float
    """For which robots had somewhere to go and stood waiting for others, summed over them."""
    blocked_share: float
    """The same, as a share of the robots' time."""


class TaskTimes(NamedTuple):
    """Who did a task, and when, in the stream's seconds."""

    task: str
    robot: str
    release: float
    lift: float
    """When the lift began."""
    end: float
    wait: float


def simulate(
    robots: Sequence[Robot],
    stream: Stream,
    distance: Distance,
    settings: Settings,
    *,
    stations: Sequence[Station] = (),
    dispatcher_type: Callable[[Settings, Site, Distance, Stored], Dispatcher] = Dispatcher,
    on_task_done: Callable[[TaskTimes], object] = lambda _: None,
    recorder: Recorder | None = None,
    floor: "SharedFloor | None" = None,
) -> Figures:
    """Messages take no time, and a window's plan takes `settings.time_limit`. With
    `settings.iterations`, which here counts for each task of a window, the same input always gives
    the same figures. On a `floor`, robots block each other, and these are `TrafficFigures`."""
    if not stream:
        raise InputError("there are no tasks to simulate")
    settings = replace(settings, **FIXED_SETTINGS)
    # A heartbeat has room for only so many capabilities, and the site for any number.
    profiles = tuple(
        RobotProfile(robot.id, capabilities=tuple(sorted(robot.capabilities)))
        for robot in sorted(robots, key=lambda robot: (robot.ready_at, robot.id))
    )
    site = Site(robots=profiles, stations=tuple(stations))
    dispatcher = dispatcher_type(settings, site, distance, Stored(journal_id=1))
    return _Run(robots, stream, distance, settings, dispatcher, on_task_done, floor).play(recorder)


class _Run:
    def __init__(
        self,
        robots: Sequence[Robot],
        stream: Stream,
        distance: Distance,
        settings: Settings,
        dispatcher: Dispatcher,
        on_task_done: Callable[[TaskTimes], object],
        floor: "SharedFloor | None",
    ) -> None:
        self._floor, new_robot = floor, floor.new_robot if floor else SimulatedRobot
        self._settings, self._dispatcher, self._on_task_done = settings, dispatcher, on_task_done
        self._coming = deque(sorted(stream, key=lambda timed: timed[0]))
        self._now = self._began = self._active_at = self._coming[0][0]
        self._robots: dict[str, SimulatedRobot] = {}
        for robot in robots:
            if robot.position is None:
                raise InputError("a simulation needs places, not a travel matrix")
            self._robots[robot.id] = new_robot(
                RobotProfile(robot.id, robot.speed),
                robot.position,
                distance,
                on_step=partial(self._count, robot.id),
                heartbeat_period=_HEARTBEAT_PERIOD,
                repeat_period=_HEARTBEAT_PERIOD,
            )
        self._due = {robot.id: robot.ready_at + self._now for robot in robots}
        self._ready_at = dict(self._due)
        self._alarms = sorted((time, name) for name, time in self._due.items())
        self._result: Result | None = None
        self._result_at = math.inf
        self._waiting: dict[str, float] = {}
        self._lifted: dict[str, TaskTimes] = {}
        self._waits: list[float] = []
        self._unfinished = len(stream)
        self._handling = 0.0

    def play(self, recorder: Recorder | None) -> Figures:
        if recorder:
            recorder.begin(self._robots, self._now)
        while True:
            self._submit()
            if self._result and self._now >= self._result_at:
                self._dispatcher.on_plan(self._result, self._now)
                self._result, self._result_at = None, math.inf
            self._settle(recorder)
            if not self._unfinished:
                return self._figures()
            self._now = self._next_time()

    def _submit(self) -> None:
        due: list[tuple[float, TaskRequest]] = []
        while self._coming and self._coming[0][0] <= self._now and len(due) < MAX_BATCH:
            due.append(self._coming.popleft())
            self._active_at = self._now
        replies = self._dispatcher.submit([request for _, request in due], self._now)
        for (time, _), reply in zip(due, replies, strict=True):
            if reply.code:
                raise InputError(f"task {reply.task_id!r}: {reply.reason}")
            self._waiting[reply.task_id] = time

    def _settle(self, recorder: Recorder | None) -> None:
        """Let the robots and the dispatcher talk until neither has more to say."""
        woken: dict[str, None] = {}
        while True:
            while self._is_due():
                time, name = heapq.heappop(self._alarms)
                if time == self._due[name]:
                    woken[name] = None
            for name in woken:
                self._poll_robot(name)
                if recorder:
                    recorder.see(name, self._now)
            output = self._dispatcher.poll(self._now)
            self._dispatcher.take_changes()
            if output.job:
                self._result = self._plan(output.job)
                self._result_at = self._now + self._settings.time_limit
            for status in output.statuses:
                if status.state is TaskState.FAILED:
                    raise InfeasibleError(f"task {status.task_id!r}: {status.reason}")
                if status.state is TaskState.DONE:
                    self._unfinished -= 1
                    self._on_task_done(self._lifted.pop(status.task_id)._replace(end=self._now))
            for report in output.allocations:
                if report.fallback_reason:
                    raise SolverError(report.fallback_reason)
            sequences = [it for it in output.sequences if self._ready_at[it.robot_id] <= self._now]
            for sequence in sequences:
                self._robots[sequence.robot_id].agent.on_sequence(sequence, self._now)
            for lease in output.leases:
                self._robots[lease.robot_id].agent.on_lease(lease, self._now)
            woken = {each.robot_id: None for each in sequences}
            woken |= {each.robot_id: None for each in output.leases}
            if self._floor and not (woken or self._is_due()):
                for name in self._floor.poll(self._dispatcher, self._now):
                    self._set_alarm(name)
            if not (woken or self._is_due()):
                return

    def _is_due(self) -> bool:
        return bool(self._alarms) and self._alarms[0][0] <= self._now

    def _plan(self, job: Job) -> Result:
        work = min(10**9, job.settings.iterations * job.task_count)
        sized = replace(job, settings=replace(job.settings, iterations=work))
        return replace(planner.plan(sized), job=job)

    def _poll_robot(self, name: str) -> None:
        robot = self._robots[name]
        output = robot.poll(self._now)
        if output.state:
            self._dispatcher.on_state(output.state, self._now)
        self._dispatcher.on_pose(name, robot.position, self._now)
        for report in output.reports:
            self._dispatcher.on_report(report, self._now)
        if self._floor:
            self._floor.hear(name)
        self._set_alarm(name)

    def _set_alarm(self, name: str) -> None:
        self._due[name] = min(self._robots[name].next_event, self._now + _HEARTBEAT_PERIOD / 4)
        heapq.heappush(self._alarms, (self._due[name], name))

    def _next_time(self) -> float:
        times = [self._result_at, self._alarms[0][0] if self._alarms else math.inf]
        traffic = self._floor.next_event if self._floor else math.inf
        if self._coming:
            times.append(self._coming[0][0])
        if self._waiting:
            times.append((self._now // _TICK + 1) * _TICK)
            self._check_not_stuck()
        elif self._coming and self._unfinished == len(self._coming) and not self._result:
            times = times if traffic < math.inf else [self._coming[0][0]]
        return min(*times, max(traffic, self._now))

    def _check_not_stuck(self) -> None:
        patience = 2 * (self._settings.window_time + self._settings.time_limit) + 5
        if self._now - self._active_at < patience:
            return
        self._active_at = self._now
        if any(robot.step or not robot.agent.sequence for robot in self._robots.values()):
            return
        stuck = self._dispatcher.tasks(self._now, self._waiting)
        if self._dispatcher.status(self._now).blocked:
            causes = Faults()
            for task in stuck:
                if task.reason:
                    causes.add(task.reason, subject=f"task {task.task_id!r}")
            raise InfeasibleError(str(causes))

    def _count(self, robot: str, step: Step) -> None:
        self._handling += step.duration
        self._active_at = self._now
        if step.action is Action.LIFT and step.task:
            task, lift = step.task.id, self._now - step.duration
            release = self._waiting.pop(task)
            self._lifted[task] = TaskTimes(task, robot, release, lift, math.inf, lift - release)
            self._waits.append(lift - release)

    def _figures(self) -> Figures:
        robots, duration = self._robots.values(), self._now - self._began
        busy = self._handling + sum(each.body.driving_time for each in robots)
        figures = Figures(
            duration=duration,
            throughput=3600 * len(self._waits) / duration if duration else 0.0,
            mean_wait=float(np.mean(self._waits)),
            p95_wait=float(np.percentile(self._waits, 95)),
            empty_travel=sum(robot.empty_travel for robot in robots),
            utilisation=busy / (duration * len(robots)) if duration else 0.0,
        )
        if not self._floor:
            return figures
        blocked = sum(robot.blocked_time for robot in self._floor.robots.values())
        share = blocked / (duration * len(robots)) if duration else 0.0
        return TrafficFigures(**vars(figures), blocked_time=blocked, blocked_share=share)
