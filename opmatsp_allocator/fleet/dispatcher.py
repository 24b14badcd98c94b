"""The dispatcher: events and the time go in, commands come out. It does no I/O and reads no clock.

Whoever drives it stores `take_changes()` before it passes on any reply or output. `durable.py`
does that with a journal.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import islice

from opmatsp_allocator.errors import InputError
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
from opmatsp_allocator.fleet.notices import Notices
from opmatsp_allocator.fleet.planning.jobs import Job, Result
from opmatsp_allocator.fleet.planning.windows import Windows
from opmatsp_allocator.fleet.protocol import handover, health, sequences, tracking
from opmatsp_allocator.fleet.protocol.errands import send_on_errands
from opmatsp_allocator.fleet.protocol.heartbeats import Heartbeats
from opmatsp_allocator.fleet.protocol.intake import Refusal, admit
from opmatsp_allocator.fleet.protocol.matching import Matcher
from opmatsp_allocator.fleet.protocol.overview import fleet_status
from opmatsp_allocator.fleet.protocol.recovery import restore
from opmatsp_allocator.fleet.settings import MAX_BATCH, MAX_ID_LENGTH, Settings, Site
from opmatsp_allocator.fleet.state.backlog import measure_carry
from opmatsp_allocator.fleet.state.floor import Floor
from opmatsp_allocator.fleet.state.member import Member
from opmatsp_allocator.fleet.state.stored import Stored
from opmatsp_allocator.fleet.state.transitions import WAITING
from opmatsp_allocator.fleet.state.world import World
from opmatsp_allocator.model.entities import LARGEST_NUMBER, Point
from opmatsp_allocator.travel import Distance

_WATCH_PERIOD = 0.25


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
    windows_type = Windows

    def __init__(
        self, settings: Settings, site: Site, distance: Distance | None, stored: Stored
    ) -> None:
        world = self._world = World(settings, Floor(distance, site, settings), stored)
        self._windows = self.windows_type(world)
        self._heartbeats = Heartbeats(world)
        self._matcher = self.matcher_type(world)
        self._notices = Notices()
        self._output = Output()
        self._last_allocation: AllocationReport | None = None
        self._clock: float | None = None
        self._watched_at = -math.inf
        for profile in site.robots:
            world.enrol(profile.id, profile)
        restore(world, stored)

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
        if entry := self._world.ledger.entries.get(task_id):
            self._world.ledger.withdraw(entry)
        return self._refuse(task_id, code, reason)

    def cancel(self, task_id: str, now: float) -> Reply:
        self._set_time(now)
        entry = self._world.ledger.entries.get(task_id)
        if entry is None:
            return _unknown_task(task_id)
        self._world.open_window()
        return handover.cancel(self._world, entry)

    def resolve(self, task_id: str, decision: Decision, now: float) -> Reply:
        """An operator's decision on a task whose pod is unaccounted for."""
        self._set_time(now)
        entry = self._world.ledger.entries.get(task_id)
        if entry is None:
            return _unknown_task(task_id)
        if decision not in list(Decision):
            reason = f"the decision must be RETRY, DONE or FAIL, not {decision!r}"
            return Reply(code=Code.INVALID, reason=reason, task_id=task_id)
        return handover.resolve(self._world, entry, Decision(decision))

    def set_robot_available(self, robot_id: str, available: bool, now: float) -> Reply:
        """Out of service, a robot finishes a task whose pod it has, and gives the others back.
        Putting a robot in service also ends a stall."""
        self._set_time(now)
        robot = self._world.robots.get(robot_id)
        if robot is None:
            return Reply(code=Code.UNKNOWN_ROBOT, reason=f"there is no robot {_cut(robot_id)!r}")
        robot.available = available
        if available:
            robot.resting_until = -math.inf
            handover.note_progress(self._world, robot)
        self._world.store(robot)
        return Reply(reason=f"robot {robot_id!r} is {'in' if available else 'out of'} service")

    def allocate_now(self, now: float) -> Reply:
        self._set_time(now)
        self._windows.force()
        waiting = sum(self._world.ledger.counts[state] for state in WAITING)
        return Reply(reason=f"the window closes with {waiting} waiting tasks")

    def on_state(self, state: RobotState, now: float) -> None:
        self._set_time(now)
        try:
            robot = self._heartbeats.hear(state)
        except InputError as error:
            name = _cut(state.robot_id)
            self._warn("state", name, f"ignored a heartbeat of robot {name!r}: {error}")
            return
        if robot and self._world.now < robot.contested_until:
            self._warn("twins", robot.id, f"two executors use the id of robot {robot.id!r}")
        if robot and state.position is not None:
            self._locate(robot, state.position)

    def on_pose(self, robot_id: str, position: Point, now: float) -> None:
        """A pose is no sign of life, as it may be a latched one."""
        self._set_time(now)
        if robot := self._known(robot_id, "pose"):
            self._locate(robot, position)

    def on_report(self, report: TaskReport, now: float) -> None:
        self._set_time(now)
        if self._known(report.robot_id, "report"):
            handover.on_report(self._world, report)

    def on_plan(self, result: Result, now: float) -> None:
        self._set_time(now)
        if self._windows.adopt(result):
            report = self._last_allocation = result.report
            self._output.allocations.append(report)
            if report.fallback_reason:
                self._warn("solver", "", f"used the nearest rule: {report.fallback_reason}")
            if result.warning:
                self._warn("back end", "", result.warning)

    def configure(self, settings: Settings, now: float) -> None:
        self._set_time(now)
        world, old = self._world, self._world.settings
        for setting in fields(settings):
            name = setting.name
            if not setting.metadata["live"] and getattr(settings, name) != getattr(old, name):
                raise InputError(f"{name} cannot change while the allocator runs")
        world.settings = settings
        if (settings.lift_time, settings.lower_time) != (old.lift_time, old.lower_time):
            world.ledger.backlog.reconsider_all()
        for robot in world.robots.values():
            world.equip(robot)
        world.open_window()

    def set_distance(self, distance: Distance | None, now: float) -> None:
        self._set_time(now)
        world = self._world
        world.floor = Floor(distance, world.floor.site, world.settings)
        world.ledger.backlog.reconsider_all()
        for robot in world.robots.values():
            measure_carry(robot.head, world.floor)
            world.touch(robot)

    def poll(self, now: float) -> Output:
        """Decide what follows from the events so far, and from the time."""
        self._set_time(now)
        world = self._world
        watching = world.now - self._watched_at >= _WATCH_PERIOD
        if watching:
            self._watched_at = world.now
            for robot in list(world.robots.values()):
                health.watch(world, robot)
        if watching or world.touched or world.ledger.backlog.has_news:
            self._allocate()
        if watching and not world.settings.simple:
            send_on_errands(world)
            self._review_touched()
        output, self._output = self._output, Output()
        output.job = self._windows.close_if_due()
        revised = sequences.revise(world, world.touched)
        world.touched = {}
        for robot in revised:
            robot.sent_at = world.now
        output.leases, behind = self._heartbeats.answer()
        for robot in behind:
            robot.sent_at = world.now
        output.sequences = [robot.sequence for robot in revised + behind if robot.sequence]
        output.statuses += world.ledger.take_statuses(world.now)
        output.warnings = self._notices.take()
        world.ledger.prune(world.settings.keep_finished)
        return output

    def take_changes(self) -> Stored | None:
        """What must be stored since the last call, if anything."""
        return self._world.take_changes()

    def tasks(self, now: float, ids: Iterable[str] | None = None) -> list[TaskStatus]:
        """The tasks with these ids, or all that are open or kept. Unknown ids are left out."""
        self._set_time(now)
        entries = self._world.ledger.entries
        chosen = entries.values() if ids is None else filter(None, map(entries.get, ids))
        return [entry.status(self._world.now) for entry in chosen]

    def status(self, now: float) -> FleetStatus:
        self._set_time(now)
        return fleet_status(self._world, self._last_allocation)

    def waiting(self, limit: int) -> list[TaskRequest]:
        """The oldest tasks of the backlog, with their pods where they now stand."""
        entries = islice((each for each in self._world.ledger.open if each.state in WAITING), limit)
        return [
            each.request if each.pod == each.request.pod else replace(each.request, pod=each.pod)
            for each in entries
        ]

    def sequences(self) -> list[TaskSequence]:
        """For display: each robot's last sequence, less the waypoints that it has passed."""
        return [
            replace(robot.sequence, waypoints=sequences.waypoints_ahead(self._world, robot))
            for robot in self._world.robots.values()
            if robot.sequence
        ]

    @property
    def robot_ids(self) -> list[str]:
        return list(self._world.robots)

    def _allocate(self) -> None:
        world = self._world
        self._review_touched()
        kinds = frozenset(robot.kind for robot in world.robots.values() if robot.kind)
        for entry in world.ledger.backlog.update(world.now, kinds, world.floor, world.settings):
            world.ledger.tell(entry)
            if entry.obstacle:
                world.unplan(entry)
            else:
                world.open_window()
        self._matcher.run()
        if world.settings.simple:
            for robot in list(world.touched):
                tracking.follow_waypoints(world, robot)

    def _review_touched(self) -> None:
        for robot in list(self._world.touched):
            health.review(self._world, robot)

    def _submit(self, request: TaskRequest) -> Reply:
        try:
            reply = admit(self._world, request)
        except Refusal as refusal:
            return self._refuse(_cut(request.id), refusal.code, str(refusal))
        if reply.code is Code.OK:
            self._windows.count_request()
        return reply

    def _refuse(self, task_id: str, code: Code, reason: str) -> Reply:
        status = TaskStatus(task_id=task_id, state=TaskState.REJECTED, reason=reason)
        self._output.statuses.append(status)
        self._warn("refusal", code.name, f"refused task {task_id!r}: {reason}")
        return Reply(code=code, reason=reason, task_id=task_id)

    def _known(self, robot_id: str, what: str) -> Member | None:
        robot = self._world.robots.get(robot_id)
        if robot is None:
            name = _cut(robot_id)
            self._warn("unknown", name, f"ignored a {what} of the unknown robot {name!r}")
        return robot

    def _locate(self, robot: Member, position: Point) -> None:
        x, y = position
        if abs(x) <= LARGEST_NUMBER and abs(y) <= LARGEST_NUMBER:
            tracking.locate(self._world, robot, (float(x), float(y)))
        else:
            self._warn("pose", robot.id, f"ignored the pose ({x}, {y}) of robot {robot.id!r}")

    def _warn(self, topic: str, subject: str, text: str) -> None:
        self._notices.warn(topic, subject, text, self._world.now)

    def _set_time(self, now: float) -> None:
        if not math.isfinite(now):
            return
        passed = 0.0 if self._clock is None else max(0.0, now - self._clock)
        self._clock = now
        self._world.now += passed
        # After a jump ahead, or a pause of this process, the robots have had no chance to be heard.
        unwatched = passed - self._world.settings.lease_time / 4
        if unwatched > 0:
            for robot in self._world.robots.values():
                robot.heard_at += unwatched
                robot.progress_at += unwatched


def _cut(name: object) -> str:
    return str(name)[:MAX_ID_LENGTH]


def _unknown_task(task_id: str) -> Reply:
    name = _cut(task_id)
    return Reply(code=Code.UNKNOWN_TASK, reason=f"there is no task {name!r}", task_id=name)
