"""The dispatcher: events and the time go in, commands come out. It does no I/O and reads no clock.

Events change the `FleetState`, and `poll` decides what follows. Two allocators share that work. The
matcher gives free robots their next task at once, and is the only one that commits tasks. The
window's solver plans the backlog ahead, on another thread, as tentative tasks.

Whoever drives it stores `take_changes()` before it passes on any reply or output.
`storage/durable.py` does that with a journal.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet.clock import Clock
from opmatsp_allocator.fleet.messages import (
    AllocationReport,
    Code,
    Decision,
    FleetStatus,
    Lease,
    Reply,
    RobotState,
    TaskReport,
    TaskRequest,
    TaskSequence,
    TaskState,
    TaskStatus,
)
from opmatsp_allocator.fleet.planning import forecast, tentative
from opmatsp_allocator.fleet.planning.jobs import Job, Result
from opmatsp_allocator.fleet.planning.window_solver import WindowSolver
from opmatsp_allocator.fleet.protocol import (
    alerts,
    charging,
    errands,
    health,
    heartbeats,
    lifecycle,
    sequences,
    watchdog,
)
from opmatsp_allocator.fleet.protocol.handover import HandOver
from opmatsp_allocator.fleet.protocol.history import OLD_JOURNAL, History
from opmatsp_allocator.fleet.protocol.intake import ACCEPTED, Refusal, admit
from opmatsp_allocator.fleet.protocol.matcher import Matcher
from opmatsp_allocator.fleet.protocol.simple import SimpleMode
from opmatsp_allocator.fleet.settings import MAX_BATCH, MAX_ID_LENGTH, Settings, Site, fixed_changes
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot
from opmatsp_allocator.fleet.state.layout import Layout
from opmatsp_allocator.fleet.state.overview import fleet_status
from opmatsp_allocator.fleet.state.stored import Stored
from opmatsp_allocator.fleet.state.transitions import WAITING
from opmatsp_allocator.fleet.throttle import Throttle
from opmatsp_allocator.model.entities import LARGEST_NUMBER, Point
from opmatsp_allocator.travel import Distance

_WATCH_PERIOD = 0.25
_MAX_WARNINGS_IN_A_PERIOD = 100


@dataclass(slots=True)
class Output:
    sequences: list[TaskSequence] = field(default_factory=list)
    leases: list[Lease] = field(default_factory=list)
    statuses: list[TaskStatus] = field(default_factory=list)
    allocations: list[AllocationReport] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    job: Job | None = None
    """Solve it elsewhere, and pass the result to `on_plan`. No other job comes until then."""


class Dispatcher:
    """`now` is any clock in seconds, and may pause or jump. A `distance` of None is a map that
    has yet to arrive: tasks are accepted, and wait."""

    matcher_type = Matcher
    window_solver_type = WindowSolver
    max_measured_per_poll: int | None = None
    """A driver that polls often may have a large batch, a new map or a restored backlog measured
    in slices. Robots go on with their tasks meanwhile, and new ones are released after the last."""

    def __init__(
        self, settings: Settings, site: Site, distance: Distance | None, stored: Stored
    ) -> None:
        fleet = self._fleet = FleetState(settings, Layout(distance, site, settings), stored)
        self._window_solver = self.window_solver_type(fleet)
        self._matcher = self.matcher_type(fleet)
        self._mode = SimpleMode(fleet) if settings.simple else HandOver(fleet)
        self._throttle = Throttle(_MAX_WARNINGS_IN_A_PERIOD)
        self._request_throttle = Throttle(_MAX_WARNINGS_IN_A_PERIOD)
        self._output = Output()
        self._last_allocation: AllocationReport | None = None
        self._clock = Clock()
        self._watched_at = -math.inf
        for profile in site.robots:
            fleet.add_robot(profile.id, profile)
        lifecycle.restore(fleet)
        for robot_id, kept in stored.robots.items():
            if kept:
                robot = fleet.add_robot(robot_id)
                health.set_available(robot, kept.available)
                errands.restore(fleet, robot, kept)
        sequences.reserve_first_revisions(fleet)
        self._history = History(fleet, stored.counter if self._mode.acknowledges else 0)

    def submit(self, requests: Sequence[TaskRequest], now: float) -> list[Reply]:
        """A reply for each request. A refusal also goes out as a REJECTED status."""
        self._set_time(now)
        if len(requests) <= MAX_BATCH:
            return [self._submit(request) for request in requests]
        reason = f"the batch has {len(requests)} requests; the limit is {MAX_BATCH}"
        self._warn("batch", "", f"refused a batch: {reason}")
        return [
            Reply(code=Code.LIMIT_EXCEEDED, reason=reason, task_id=_cut(request.id))
            for request in requests
        ]

    def withdraw(self, task_id: str, code: Code, reason: str) -> Reply:
        """Refuse a task after all, straight after `submit`, since it could not be stored."""
        if task := self._fleet.tasks.by_id.get(task_id):
            self._fleet.tasks.withdraw(task)
        return self._refuse(task_id, code, reason)

    def cancel(self, task_id: str, now: float) -> Reply:
        self._set_time(now)
        task = self._fleet.tasks.by_id.get(task_id)
        if task is None:
            return _unknown_task(task_id)
        self._fleet.open_window()
        return lifecycle.cancel(self._fleet, task)

    def resolve(self, task_id: str, decision: Decision, now: float) -> Reply:
        """An operator's decision on a task whose pod is unaccounted for, or whose robot cannot
        get on with it, or that comes from an old journal."""
        self._set_time(now)
        if decision not in list(Decision):
            reason = f"the decision must be RETRY, DONE or FAIL, not {decision!r}"
            return Reply(code=Code.INVALID, reason=reason, task_id=_cut(task_id))
        task = self._fleet.tasks.by_id.get(task_id)
        written_off = self._history.write_off(task_id)
        if not (task and (task.in_doubt or self._mode.is_resolvable(task))):
            if written_off:
                return Reply(reason="its robot no longer has its pod", task_id=task_id)
            if task is None:
                return _unknown_task(task_id)
            reason = f"it is {task.state.name}, and waits for no decision"
            return Reply(code=Code.WRONG_STATE, reason=reason, task_id=task_id)
        return lifecycle.resolve(self._fleet, task, Decision(decision))

    def set_robot_available(self, robot_id: str, available: bool, now: float) -> Reply:
        """Out of service, a robot finishes a task whose pod it has, and gives the others back.
        Putting a robot in service also ends a stall, has it try failed chargers again, and lets
        the fleet go on from an old journal."""
        self._set_time(now)
        robot = self._fleet.robots.get(robot_id)
        if robot is None:
            return Reply(code=Code.UNKNOWN_ROBOT, reason=f"there is no robot {_cut(robot_id)!r}")
        health.set_available(robot, available)
        reason = f"robot {robot_id!r} is {'in' if available else 'out of'} service"
        if available:
            watchdog.reset(self._fleet, robot)
            charging.forgive(robot)
            if self._history.is_old:
                self._history.go_on()
                count = sum(task.in_doubt for task in self._fleet.tasks.open)
                reason += (
                    f"; the fleet goes on from the old journal, and does its {count} open tasks"
                )
        return Reply(reason=reason)

    def allocate_now(self, now: float) -> Reply:
        self._set_time(now)
        self._window_solver.force()
        waiting = sum(self._fleet.tasks.counts[state] for state in WAITING)
        return Reply(reason=f"the window closes with {waiting} waiting tasks")

    def halt(self, cause: str, reason: str) -> None:
        """Release nothing, and send the robots no sequence or lease, until `resume(cause)`.

        Robots finish with the pods that they carry, and their reports still count. `status` has an
        error for each cause, so the reason should say what an operator must do.
        """
        if cause not in self._fleet.halts:
            self._output.warnings.append(f"no work is released: {reason}")
        self._fleet.halt(cause, reason)

    def resume(self, cause: str) -> None:
        """End the halt for this cause, if there is one."""
        self._fleet.resume(cause)

    def on_state(self, state: RobotState, now: float) -> None:
        self._set_time(now)
        known = self._fleet.robots.get(state.robot_id)
        first = known is None or known.link.session is None
        try:
            robot = heartbeats.hear(self._fleet, state)
        except InputError as error:
            name = _cut(state.robot_id)
            self._warn("state", name, f"ignored a heartbeat of robot {name!r}: {error}")
            return
        if robot is None:
            return
        if first and self._history.on_first_heartbeat(robot, state.revision):
            self._warn("history", "", f"no work is released: {self._fleet.halts[OLD_JOURNAL]}")
        if state.revision > robot.outbox.revision and not self._fleet.halts:
            self._fleet.next_number(above=state.revision)
        self._mode.on_heartbeat(robot, state.revision, first)
        if robot.link.battery_scale != 1:
            text = f"robot {robot.id!r} reports a battery of {state.battery:g}; the scale is 0 to 1"
            self._warn("battery", robot.id, text)
        if self._fleet.now < robot.link.contested_until:
            self._warn("contested", robot.id, f"two executors use the id of robot {robot.id!r}")
        if state.position is not None:
            self._locate(robot, state.position)

    def on_pose(self, robot_id: str, position: Point, now: float) -> None:
        """A pose is no sign of life, as it may be a latched one."""
        self._set_time(now)
        if robot := self._known(robot_id, "pose"):
            self._locate(robot, position)

    def on_report(self, report: TaskReport, now: float) -> None:
        self._set_time(now)
        task = self._fleet.tasks.by_id.get(report.task_id)
        if self._known(report.robot_id, "report"):
            self._history.on_report(report)
            if task and not task.state.final:
                self._mode.on_report(task, report)

    def on_estimate(self, robot_id: str, seconds: float, now: float) -> None:
        """Traffic control expects the robot's task in hand to end in so many seconds.

        Until the task's next phase, that replaces the estimate for an empty floor. So the tasks
        that were to follow can go to other robots.
        """
        self._set_time(now)
        robot = self._known(robot_id, "forecast")
        if robot and robot.work.committed and 0 <= seconds < math.inf:
            forecast.expect_end(self._fleet, robot.work.committed[0], seconds)

    def on_plan(self, result: Result, now: float) -> None:
        self._set_time(now)
        if self._window_solver.adopt(result):
            report = self._last_allocation = result.report
            self._output.allocations.append(report)
            if report.fallback_reason:
                self._warn("solver", "", f"used the nearest rule: {report.fallback_reason}")
            if result.warning:
                self._warn("back end", "", result.warning)

    def configure(self, settings: Settings, now: float) -> None:
        self._set_time(now)
        if fixed := fixed_changes(self._fleet.settings, settings):
            raise InputError(f"{fixed[0]} cannot change while the allocator runs")
        self._fleet.configure(settings)

    def set_distance(self, distance: Distance | None, now: float) -> None:
        self._set_time(now)
        self._fleet.set_distance(distance)

    def poll(self, now: float) -> Output:
        """Decide what follows from the events so far, and from the time."""
        self._set_time(now)
        fleet, mode = self._fleet, self._mode
        watching = fleet.now - self._watched_at >= _WATCH_PERIOD
        if watching:
            self._watched_at, fleet.can_send = fleet.now, self._can_send
            self._history.watch()
            for robot in list(fleet.robots.values()):
                mode.watch(robot)
        measuring = False
        # The first allocator, the matcher, serves free robots now.
        if watching or fleet.dirty or fleet.tasks.backlog.has_news:
            self._review_dirty()
            self._update_backlog()
            # A task that is still to be measured may be the most urgent.
            measuring = fleet.tasks.backlog.has_news
            mode.before_matching()
            if not (fleet.halts or self._history.awaits_robots() or measuring):
                self._matcher.run()
                mode.after_matching(self._matcher)
        if watching and mode.sends_on_errands and not fleet.halts:
            errands.send_on_errands(fleet)
            self._review_dirty()
        output, self._output = self._output, Output()
        # The second, the window's solver, plans the rest ahead. It answers through `on_plan`.
        output.job = None if measuring else self._window_solver.close_if_due()
        if fleet.halts:
            fleet.take_dirty()
        else:
            output.sequences = sequences.revise(fleet, mode)
            output.leases, behind = mode.answer_heartbeats()
            output.sequences += sequences.resend(fleet, behind)
        output.statuses += fleet.tasks.take_statuses(fleet.now)
        fleet.tasks.prune(fleet.settings.keep_finished)
        return output

    def renewable_leases(self) -> dict[str, tuple[int, int, float]]:
        """By robot, the session, revision and duration of a lease that a driver may grant by
        itself until the next poll ends. That poll finds none of them silent, if no time passes."""
        return {} if self._fleet.halts else self._mode.renewable_leases()

    def note_renewals(self, robot_ids: Iterable[str], now: float) -> None:
        """The driver has granted these robots such leases. Call this before the next poll."""
        self._set_time(now)
        for robot in filter(None, map(self._fleet.robots.get, robot_ids)):
            heartbeats.note_renewal(self._fleet, robot)

    def take_changes(self) -> Stored | None:
        """What must be stored since the last call, if anything."""
        return self._fleet.take_changes()

    def tasks(self, now: float, ids: Iterable[str] | None = None) -> list[TaskStatus]:
        """The tasks with these ids, or all that are open or kept. Unknown ids are left out."""
        self._set_time(now)
        tasks = self._fleet.tasks.by_id
        chosen = tasks.values() if ids is None else filter(None, map(tasks.get, ids))
        return alerts.statuses(self._fleet, chosen)

    def status(self, now: float) -> FleetStatus:
        self._set_time(now)
        fleet = self._fleet
        by_robot = {robot: list(alerts.robot_alerts(robot)) for robot in fleet.robots.values()}
        found = alerts.few_of_each(chain(*by_robot.values(), alerts.alerts(fleet)))
        return fleet_status(fleet, self._last_allocation, self._mode.silent_for, found, by_robot)

    def waiting(self, limit: int) -> list[TaskRequest]:
        """The oldest tasks of the backlog, with their pods where they now stand."""
        return [
            each.request if each.pod == each.request.pod else replace(each.request, pod=each.pod)
            for each in islice(self._fleet.tasks.waiting(), limit)
        ]

    def sequences(self) -> list[TaskSequence]:
        """For display: each robot's last sequence, less the waypoints that it has passed."""
        return [
            replace(robot.outbox.sequence, waypoints=self._mode.path(robot))
            for robot in self._fleet.robots.values()
            if robot.outbox.sequence
        ]

    @property
    def robot_ids(self) -> list[str]:
        return list(self._fleet.robots)

    @property
    def _can_send(self) -> bool:
        """Whether sequences reach the robots. While not, none is blamed for missing them."""
        return True

    def _update_backlog(self) -> None:
        fleet = self._fleet
        classes = frozenset(filter(None, (it.health.robot_class for it in fleet.robots.values())))
        backlog, most = fleet.tasks.backlog, self.max_measured_per_poll
        for task in backlog.update(fleet.now, classes, fleet.layout, fleet.settings, most):
            fleet.tasks.publish(task)
            if task.queue.block_reason:
                tentative.unassign(fleet, task)
            else:
                fleet.open_window()

    def _review_dirty(self) -> None:
        for robot in list(self._fleet.dirty):
            self._mode.review(robot)

    def _submit(self, request: TaskRequest) -> Reply:
        try:
            reply = admit(self._fleet, request)
        except Refusal as refusal:
            return self._refuse(_cut(request.id), refusal.code, str(refusal))
        if reply.code is Code.OK:
            self._window_solver.count_request()
            if reply.reason != ACCEPTED and self._request_throttle.allows(
                reply.task_id, self._fleet.now
            ):
                self._output.warnings.append(f"task {reply.task_id!r} was {reply.reason}")
        return reply

    def _refuse(self, task_id: str, code: Code, reason: str) -> Reply:
        status = TaskStatus(task_id=task_id, state=TaskState.REJECTED, reason=reason)
        self._output.statuses.append(status)
        self._warn("refusal", code.name, f"refused task {task_id!r}: {reason}")
        return Reply(code=code, reason=reason, task_id=task_id)

    def _known(self, robot_id: str, what: str) -> TrackedRobot | None:
        robot = self._fleet.robots.get(robot_id)
        if robot is None:
            name = _cut(robot_id)
            self._warn("unknown", name, f"ignored a {what} of the unknown robot {name!r}")
        return robot

    def _locate(self, robot: TrackedRobot, position: Point) -> None:
        x, y = position
        if abs(x) <= LARGEST_NUMBER and abs(y) <= LARGEST_NUMBER:
            position = float(x), float(y)
            watchdog.locate(self._fleet, robot, position)
            self._mode.on_pose(robot, position)
        else:
            self._warn("pose", robot.id, f"ignored the pose ({x}, {y}) of robot {robot.id!r}")

    def _warn(self, topic: str, subject: str, text: str) -> None:
        if self._throttle.allows((topic, subject), self._fleet.now):
            self._output.warnings.append(text)

    def _set_time(self, now: float) -> None:
        if not math.isfinite(now):
            return
        passed = self._clock.advance(now)
        # After a jump ahead, or a pause of this process, the robots have had no chance to be heard.
        unwatched = max(0.0, passed - self._fleet.settings.lease_time / 4)
        self._fleet.pass_time(passed, unwatched)
        if unwatched:
            heartbeats.discount_pause(self._fleet, unwatched)


def _cut(name: object) -> str:
    return str(name)[:MAX_ID_LENGTH]


def _unknown_task(task_id: str) -> Reply:
    name = _cut(task_id)
    return Reply(code=Code.UNKNOWN_TASK, reason=f"there is no task {name!r}", task_id=name)
