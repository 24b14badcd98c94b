"""The robot's side of the hand-over protocol. It does no I/O and reads no clock.

Whoever drives it passes in what arrives, calls `poll`, stores the record if there is one, and
only then sends the messages and carries out the step. `protocol/handover.py` is the other side.

Invariants:
- It starts a task only while it holds a lease, and lifts only with the lift permission as well.
- Each phase is in the record before it is reported, so a restart repeats no finished task.
- It repeats its last report on a ticket until a sequence no longer lists that ticket.
- A dock is in the record before the robot docks, and the robot drives only once it has undocked.
"""

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum

from opmatsp_allocator.fleet.clock import MAX_JITTER
from opmatsp_allocator.fleet.messages import (
    Errand,
    Lease,
    Phase,
    RobotState,
    SequenceTask,
    TaskReport,
    TaskSequence,
)
from opmatsp_allocator.fleet.record import Record, Work
from opmatsp_allocator.fleet.settings import RobotProfile
from opmatsp_allocator.model.entities import Point

_REMEMBERED_HEARTBEATS = 256
DOCK_REACH = 1.0
"""Metres from a charger's place to a robot on its dock, at most."""
_FIRST_DOCKING_PAUSE, _LONGEST_DOCKING_PAUSE = 5, 60  # in repeat periods


class Action(Enum):
    DRIVE = "drive"
    LIFT = "lift"
    SERVE = "serve"
    LOWER = "lower"
    CHARGE = "charge"
    DOCK = "dock"
    """This and UNDOCK come only from an agent that was given `docks_at`."""
    UNDOCK = "undock"


@dataclass(frozen=True, slots=True)
class Step:
    """One thing to do. CHARGE has no end of its own: it lasts until another step replaces it."""

    number: int
    """No two steps of one agent share it."""
    action: Action
    place: Point
    duration: float = 0.0
    """How long a lift, a service or a lowering should take."""
    task: SequenceTask | None = None
    """None on an errand."""
    loaded: bool = False
    next_place: Point | None = None
    """Where the task leads afterwards, to choose a heading by."""


@dataclass(frozen=True, slots=True)
class AgentOutput:
    record: Record | None
    """If there is one, store it before all else."""
    state: RobotState | None
    reports: tuple[TaskReport, ...]
    step: Step | None
    """What the robot should be doing. When it changes, stop the old step and start this one."""


_ACTIONS = {
    Phase.TO_POD: Action.DRIVE,
    Phase.LIFTING: Action.LIFT,
    Phase.TO_TARGET: Action.DRIVE,
    Phase.SERVING: Action.SERVE,
    Phase.RETURNING: Action.DRIVE,
    Phase.LOWERING: Action.LOWER,
}
_DOCKING = (Action.DOCK, Action.UNDOCK)
_StepKey = tuple[Action, Point, int, Phase]


@dataclass(frozen=True, slots=True)
class _DockingFault:
    step: Step
    reason: str
    pause: float
    retry_at: float


class Agent:
    """Works through a robot's committed tasks, leg by leg.

    Set `position`, `battery`, `ready` and `reason` whenever they change. `session` must be new at
    each start. A restart resumes a drive, a lift or a lowering; it resumes a service only if
    `repeat_service` says that doing so is harmless, and otherwise asks for an operator.

    `docks_at` says whether the robot must dock at a charger's place. Docking and undocking run to
    their end once begun. After a failure the robot says why, and tries again at growing
    intervals. While `held` is set, no drive, docking or undocking is handed out.
    """

    def __init__(
        self,
        profile: RobotProfile,
        session: int,
        record: Record | None = None,
        *,
        heartbeat_period: float = 0.5,
        repeat_period: float = 1.0,
        repeat_service: bool = False,
        docks_at: Callable[[Point], bool] | None = None,
    ) -> None:
        self.profile = profile
        self.position: Point | None = None
        self.battery = math.nan
        self.ready = True
        self.reason = ""
        self.held = False
        self.sequence: TaskSequence | None = None
        self._session = session
        self._heartbeat_period, self._repeat_period = heartbeat_period, repeat_period
        self._record = self._stored = record or Record()
        self._now = self._lease_end = self._next_heartbeat = self._next_repeat = -math.inf
        self._set_back = 0.0
        """The clock's small steps back. Leases are timed without them, so none lasts too long."""
        self._heartbeat = self._steps = 0
        self._sent_at: OrderedDict[int, float] = OrderedDict()
        self._early_lease: Lease | None = None
        self._confirmed = False
        self._told = (0, True)
        self._reports: list[TaskReport] = []
        self._step: Step | None = None
        self._step_key: _StepKey | None = None
        self._errand_reached: tuple[Errand, Point] | None = None
        self._errand_retry = -math.inf
        self._docks_at = docks_at
        self._plugged_in = False
        self._docking_fault: _DockingFault | None = None
        if self._record.docked and not docks_at:
            self._record = replace(self._record, docked=None)
        work = self._record.work
        # The pod may have gone up just before the restart, whatever a second lift says.
        self._resumed_lift = work.task.ticket if work and work.phase == Phase.LIFTING else 0
        if work and work.phase == Phase.SERVING and not repeat_service:
            self._enter(work, Phase.STRANDED, "the executor restarted during the station's work")

    def on_sequence(self, sequence: TaskSequence, now: float) -> None:
        self._set_time(now)
        if sequence.robot_id != self.profile.id or sequence.revision < self._record.revision:
            return
        if self.sequence and sequence.revision == self.sequence.revision:
            return
        self.sequence = sequence
        listed = {(task.id, task.ticket): task for task in sequence.tasks}
        finished = self._record.finished
        kept = tuple(report for report in finished if (report.task_id, report.ticket) in listed)
        # An operator may have taken the task away unaware that it was done: say so once more.
        self._reports += [r for r in finished if r not in kept and r.phase == Phase.DONE]
        self._record = replace(self._record, revision=sequence.revision, finished=kept)
        if work := self._record.work:
            self._revise(work, listed.get((work.task.id, work.task.ticket)), sequence.journal_id)
        if self._early_lease:
            self.on_lease(self._early_lease, now)

    def on_lease(self, lease: Lease, now: float) -> None:
        self._set_time(now)
        if lease.robot_id != self.profile.id or lease.session != self._session:
            return
        if self.sequence is None or self.sequence.revision < lease.revision:
            self._early_lease = lease
        elif lease.heartbeat in self._sent_at:
            self._lease_end = max(self._lease_end, self._sent_at[lease.heartbeat] + lease.duration)
            self._confirmed = True

    def step_done(self, step: Step, now: float) -> None:
        """The step succeeded. That of a step which has since been replaced is dropped."""
        if not self._ends(step, now):
            return
        work = self._record.work
        if step.action is Action.DOCK:
            self._plugged_in, self._docking_fault = True, None
        elif step.action is Action.UNDOCK:
            self._leave_dock()
        elif work:
            self._enter(work, _phase_after(work), work.reason)
        elif self.sequence:
            self._errand_reached = (self.sequence.errand, step.place)

    def step_failed(self, step: Step, reason: str, now: float, *, uncertain: bool = False) -> None:
        """The step failed. `uncertain` says that a lift or a service may have happened anyway."""
        # A robot that was stopped under its pod takes up the same drive after the hold.
        if not self._ends(step, now) or (self.held and step.loaded and step.action is Action.DRIVE):
            return
        work = self._record.work
        if work and work.phase == Phase.LIFTING and work.task.ticket == self._resumed_lift:
            uncertain = True
        if step.action in _DOCKING:
            self._fail_docking(step, reason)
        elif work is None:
            self._errand_retry = now + 5 * self._repeat_period
        elif work.phase == Phase.TO_POD or (work.phase == Phase.LIFTING and not uncertain):
            self._enter(work, Phase.FAILED, reason)
        elif work.phase == Phase.TO_TARGET or (work.phase == Phase.SERVING and not uncertain):
            self._enter(replace(work, outcome=Phase.FAILED), Phase.RETURNING, reason)
        else:
            self._enter(work, Phase.STRANDED, reason)

    def found_on_dock(self, charger: Point) -> None:
        """The robot was switched on at this charger, so it undocks before its first drive."""
        if self._docks_at and not (self._steps or self._record.work or self._record.docked):
            self._record = replace(self._record, docked=charger)

    def retry_docking(self) -> None:
        """End the pause after a failure to dock or undock."""
        if self._docking_fault:
            self._docking_fault = replace(self._docking_fault, pause=0.0, retry_at=-math.inf)

    def poll(self, now: float) -> AgentOutput:
        """Call this after every event, and at least as often as heartbeats are due."""
        self._set_time(now)
        self._advance()
        self._choose_step()
        if now >= self._next_repeat:
            self._next_repeat = now + self._repeat_period
            work = self._record.work
            standing = [*self._record.finished, *([self._report(work)] if work else [])]
            self._reports += [report for report in standing if report not in self._reports]
        reports, self._reports = tuple(self._reports), []
        record = None if self._record is self._stored else self._record
        self._stored = self._record
        return AgentOutput(record, self._beat(), reports, self._step)

    def has_lease(self, now: float) -> bool:
        return now + self._set_back < self._lease_end

    @property
    def _leased(self) -> bool:
        return self.has_lease(self._now)

    def _set_time(self, now: float) -> None:
        if now < self._now - MAX_JITTER:
            # Nothing that was timed before a jump back can be trusted.
            self._sent_at.clear()
            self._lease_end = self._next_heartbeat = -math.inf
            self._next_repeat = self._errand_retry = -math.inf
            self.retry_docking()
        elif now < self._now:
            self._set_back += self._now - now
        self._now = now

    def _ends(self, step: Step, now: float) -> bool:
        """Whether the step is the one that is still wanted; if so, it is over now."""
        self._set_time(now)
        if self._step is None or step.number != self._step.number:
            return False
        wanted = self._step_key == self._wanted()
        self._step = self._step_key = None
        return wanted

    def _leave_dock(self) -> None:
        self._record = replace(self._record, docked=None)
        self._errand_reached = self._docking_fault = None

    def _fail_docking(self, step: Step, reason: str) -> None:
        if step.action is Action.UNDOCK and self.position and not self._beside_dock():
            # Someone has taken it off the dock.
            self._leave_dock()
            return
        pause = 2 * self._docking_fault.pause if self._docking_fault else 0.0
        pause = min(max(pause, _FIRST_DOCKING_PAUSE), _LONGEST_DOCKING_PAUSE)
        reason = (
            f"it cannot {step.action.value} at ({step.place[0]:g}, {step.place[1]:g}): {reason}"
        )
        retry_at = self._now + pause * self._repeat_period
        self._docking_fault = _DockingFault(step, reason, pause, retry_at)

    def _docking_trouble(self) -> str:
        """Why it is not ready. One that cannot dock is ready again for the second half of each
        pause, so that the allocator can send it to another charger."""
        fault = self._docking_fault
        if fault is None:
            return ""
        recent = self._now < fault.retry_at - fault.pause * self._repeat_period / 2
        return fault.reason if recent or fault.step.action is Action.UNDOCK else ""

    def _beside_dock(self) -> bool:
        dock, position = self._record.docked, self.position
        return bool(dock and position and math.dist(dock, position) <= DOCK_REACH)

    def _revise(self, work: Work, task: SequenceTask | None, journal_id: int) -> None:
        """Bring the work in hand into line with a new sequence."""
        if journal_id != work.journal_id:
            # An allocator that never knew the task cannot have seen to its pod.
            if work.phase < Phase.LIFTING:
                self._record = replace(self._record, work=None)
        elif task is None:
            self._record = replace(self._record, work=None)
        elif (task.may_lift, task.cancel) != (work.task.may_lift, work.task.cancel):
            task = replace(work.task, may_lift=task.may_lift, cancel=task.cancel)
            self._record = replace(self._record, work=replace(work, task=task))

    def _advance(self) -> None:
        """Make the moves that need no step: start a task, begin to lift, turn back."""
        fault, sequence = self._docking_fault, self.sequence
        errand = sequence and (sequence.errand, sequence.errand_place)
        if (
            fault
            and fault.step.action is Action.DOCK
            and errand != (Errand.CHARGE, fault.step.place)
        ):
            self._docking_fault = None
        if (
            self._record.work is None
            and self._leased
            and self.ready
            and not self._docking_trouble()
        ):
            self._start_next()
        work = self._record.work
        if work is None:
            return
        if work.task.cancel and work.phase <= Phase.AT_POD:
            self._enter(work, Phase.CANCELLED)
            self._advance()
        elif work.task.cancel and work.phase == Phase.TO_TARGET:
            self._enter(replace(work, outcome=Phase.CANCELLED), Phase.RETURNING)
        elif work.phase == Phase.AT_POD and work.task.may_lift and self._leased:
            self._enter(work, Phase.LIFTING)

    def _start_next(self) -> None:
        assert self.sequence is not None
        finished = {(report.task_id, report.ticket) for report in self._record.finished}
        for task in self.sequence.tasks:
            if task.ticket and (task.id, task.ticket) not in finished:
                work = Work(task, self.sequence.journal_id)
                self._errand_reached = None
                if task.may_lift:
                    self._enter(
                        work, Phase.STRANDED, "the executor has lost its record of the task"
                    )
                else:
                    self._enter(work, Phase.TO_POD)
                return

    def _enter(self, work: Work, phase: Phase, reason: str = "") -> None:
        work = replace(work, phase=phase, reason=reason)
        report = self._report(work)
        self._reports.append(report)
        self._next_repeat = self._now + self._repeat_period
        if phase in (Phase.DONE, Phase.CANCELLED, Phase.FAILED):
            finished = (*self._record.finished, report)
            self._record = replace(self._record, work=None, finished=finished)
        else:
            self._record = replace(self._record, work=work)

    def _report(self, work: Work) -> TaskReport:
        return TaskReport(
            robot_id=self.profile.id,
            task_id=work.task.id,
            ticket=work.task.ticket,
            phase=work.phase,
            reason=work.reason,
        )

    def _wanted(self) -> _StepKey | None:
        """The step that is called for, as its action, place, ticket and phase."""
        if self._step_key and self._step_key[0] in _DOCKING:
            return self._step_key
        key, dock, fault = self._next_of_work_or_errand(), self._record.docked, self._docking_fault
        action = key[0] if key else None
        stuck = fault and fault.step.action is Action.UNDOCK
        if dock and (action is Action.DRIVE or stuck):
            action, place = Action.UNDOCK, dock
        elif key and action is Action.CHARGE and self._must_dock(key[1]):
            action, place = Action.DOCK, key[1]
        else:
            return key
        pausing = fault and self._now < fault.retry_at
        # A robot with a pod goes on without a lease.
        if self.held or pausing or not (self._record.work or (self._leased and self.ready)):
            return None
        return action, place, 0, Phase.NOT_STARTED

    def _must_dock(self, charger: Point) -> bool:
        return bool(self._docks_at and not self._plugged_in and self._docks_at(charger))

    def _next_of_work_or_errand(self) -> _StepKey | None:
        if work := self._record.work:
            # While the executor was down, an operator may have taken the pod off the robot.
            allowed = self._leased if work.phase == Phase.TO_POD else self._confirmed
            if work.phase not in _ACTIONS or not allowed:
                return None
            return _ACTIONS[work.phase], _place_of(work), work.task.ticket, work.phase
        sequence = self.sequence
        if sequence is None or sequence.errand == Errand.NONE or sequence.errand_place is None:
            return None
        action = Action.DRIVE
        if self._errand_reached == (sequence.errand, sequence.errand_place):
            if sequence.errand == Errand.PARK:
                return None
            action = Action.CHARGE
        elif not (self._leased and self.ready):
            return None
        if self._now < self._errand_retry:
            return None
        return action, sequence.errand_place, 0, Phase.NOT_STARTED

    def _choose_step(self) -> None:
        key = self._wanted()
        if self.held and key and key[0] is Action.DRIVE:
            key = None
        if key == self._step_key:
            return
        self._step_key, self._step = key, None
        if key is None:
            return
        self._steps += 1
        action, place, work = key[0], key[1], self._record.work
        if action in _DOCKING:
            self._plugged_in = False
            self._record = replace(self._record, docked=place)
        if work is None or action in _DOCKING:
            self._step = Step(self._steps, action, place)
            if action is Action.DRIVE:
                self._errand_reached = None
            return
        task = work.task
        durations = {
            Action.LIFT: task.lift_time,
            Action.SERVE: task.service_time,
            Action.LOWER: task.lower_time,
        }
        onward = task.waypoints[1:] if work.phase <= Phase.LIFTING else task.waypoints[2:]
        self._step = Step(
            self._steps,
            action,
            place,
            durations.get(action, 0.0),
            task,
            loaded=work.phase > Phase.LIFTING,
            next_place=onward[0] if onward and work.phase < Phase.RETURNING else None,
        )

    def _beat(self) -> RobotState | None:
        """A heartbeat, if one is due or there is news."""
        ready, reason, work = self.ready, self.reason, self._record.work
        if work and self.sequence and work.journal_id != self.sequence.journal_id:
            ready, reason = False, f"it has the pod of {work.task.id!r}, from an earlier journal"
        elif self.held and any(each.phase is Phase.FAILED for each in self._record.finished):
            # A heartbeat that overtook the report would have the task recalled, without the reason.
            ready = True
        elif ready and (trouble := self._docking_trouble()):
            ready, reason = False, trouble
        news = (self._record.revision, ready)
        if self._now < self._next_heartbeat and news == self._told:
            return None
        self._told, self._next_heartbeat = news, self._now + 0.95 * self._heartbeat_period
        self._heartbeat += 1
        self._sent_at[self._heartbeat] = self._now + self._set_back
        if len(self._sent_at) > _REMEMBERED_HEARTBEATS:
            self._sent_at.popitem(last=False)
        return RobotState(
            robot_id=self.profile.id,
            session=self._session,
            heartbeat=self._heartbeat,
            revision=self._record.revision,
            # The dock lies beyond the charger's place, which the allocator must see as taken.
            position=self._record.docked if self._beside_dock() else self.position,
            battery=self.battery,
            ready=ready,
            reason="" if ready else reason,
            speed=self.profile.speed,
            battery_range=self.profile.battery_range,
            capabilities=self.profile.capabilities,
        )


def _phase_after(work: Work) -> Phase:
    if work.phase == Phase.LOWERING:
        return work.outcome
    if work.phase == Phase.TO_TARGET and work.task.kind == "move":
        return Phase.LOWERING
    return Phase(work.phase + 1)


def _place_of(work: Work) -> Point:
    waypoints = work.task.waypoints
    if work.phase <= Phase.LIFTING or work.outcome != Phase.DONE:
        return waypoints[0]
    return waypoints[1] if work.phase <= Phase.SERVING else waypoints[-1]
