"""A task's life with a robot: release, recall, leave to lift, and how it ends.

Two rules keep a task from being done twice. A released task goes back to the backlog only when its
robot can no longer start it. And a robot lifts only with leave, which is stored first; from then
on, only that robot's report or an operator's decision frees the task.
"""

from opmatsp_allocator.fleet.messages import (
    Code,
    Decision,
    Errand,
    Phase,
    Reply,
    TaskReport,
    TaskState,
)
from opmatsp_allocator.fleet.planning.forecast import seconds_left
from opmatsp_allocator.fleet.settings import MAX_REASON_LENGTH
from opmatsp_allocator.fleet.state.entry import Entry
from opmatsp_allocator.fleet.state.member import Member
from opmatsp_allocator.fleet.state.transitions import CARRIED, HELD
from opmatsp_allocator.fleet.state.world import World

_FAILURES_BEFORE_A_REST = 5


def release(world: World, robot: Member, entry: Entry, approach: float) -> None:
    """Make the task the robot's own. It takes its pod and its station together, so that a task
    never holds one thing while it waits for another."""
    world.unplan(entry)
    entry.robot_id, entry.ticket = robot.id, world.next_number()
    entry.approach, entry.approach_from = approach, None
    world.ledger.move(entry, TaskState.RELEASED)
    robot.head.append(entry)
    if len(robot.head) == 1:
        _expect_progress(world, robot)
    robot.short_of_charge = False
    world.set_errand(robot, Errand.NONE)
    world.touch(robot)


def recall(world: World, robot: Member, entry: Entry) -> None:
    """Ask a released task back. It stays the robot's until the robot has acknowledged that."""
    _take_from(world, robot, entry)
    robot.recalled.append(entry)
    entry.recalled_in = 0
    world.ledger.move(entry, TaskState.RECALLING)


def acknowledge(world: World, robot: Member, revision: int) -> None:
    robot.acknowledged = revision
    for entry in [each for each in robot.recalled if 0 < each.recalled_in <= revision]:
        _requeue(world, entry)


def lose(world: World, robot: Member) -> None:
    """The robot's lease has run out."""
    robot.silent = True
    for entry in [*robot.head, *robot.recalled]:
        if entry.state not in CARRIED:
            _requeue(world, entry)
        elif entry.state is not TaskState.NEEDS_OPERATOR:
            entry.reason = f"robot {robot.id!r} fell silent, and may have the pod"
            world.ledger.move(entry, TaskState.NEEDS_OPERATOR)
    world.touch(robot)


def regain(world: World, robot: Member) -> None:
    """A robot is heard again. It carries on with what no operator has decided meanwhile."""
    robot.silent, robot.progress_at = False, world.now
    for entry in robot.head:
        if entry.state is TaskState.NEEDS_OPERATOR and entry.phase is not Phase.STRANDED:
            entry.reason = ""
            world.ledger.move(entry, TaskState.CANCELLING if entry.cancel else TaskState.EXECUTING)
    world.touch(robot)


def on_report(world: World, report: TaskReport) -> None:
    entry = world.ledger.entries.get(report.task_id)
    if entry is None or entry.state.final:
        return
    if report.phase is Phase.DONE and report.ticket and report.ticket == entry.doubted_ticket:
        if entry.state not in CARRIED:
            end(world, entry, TaskState.DONE, f"robot {report.robot_id!r} had done it after all")
        return
    ticket_fits = report.ticket == entry.ticket or (world.settings.simple and not report.ticket)
    if not ticket_fits or report.robot_id != entry.robot_id or entry.state not in HELD:
        return
    if entry.state is not TaskState.RECALLING:
        advance(world, entry, report.phase, report.reason[:MAX_REASON_LENGTH])
    elif report.phase is Phase.DONE:
        end(world, entry, TaskState.DONE)


def advance(world: World, entry: Entry, phase: Phase, reason: str = "") -> None:
    """Follow the robot to a phase. Phases only rise, so late and repeated news does nothing."""
    if phase <= entry.phase:
        return
    robot, ledger = world.robots[entry.robot_id], world.ledger
    entry.phase = phase
    ledger.tell(entry)
    if phase in (Phase.FAILED, Phase.CANCELLED):
        _give_up(world, robot, entry, reason)
        return
    note_progress(world, robot)
    entry.ends_at = world.now + seconds_left(world, robot, entry)
    if phase is Phase.DONE:
        robot.failures_in_a_row = 0
        end(world, entry, TaskState.DONE, "done before the cancel arrived" if entry.cancel else "")
        return
    if phase >= Phase.AT_POD and entry.state is TaskState.RELEASED:
        entry.waited, entry.reason = world.now - entry.accepted_at, ""
        ledger.move(entry, TaskState.EXECUTING)
        world.touch(robot)
    if phase is Phase.STRANDED:
        entry.reason = f"robot {robot.id!r} cannot go on: {reason or 'it gave no reason'}"
        if entry.state is not TaskState.NEEDS_OPERATOR:
            ledger.move(entry, TaskState.NEEDS_OPERATOR)
        ledger.changed(entry)
        world.touch(robot)
    elif phase >= Phase.RETURNING and entry.station and not entry.left_station:
        entry.left_station = True
        ledger.update_hold(entry)
        ledger.changed(entry)
        world.touch(robot)
    if world.settings.simple:
        # Such a robot does not repeat its news after a restart.
        ledger.changed(entry)
        world.touch(robot)


def note_progress(world: World, robot: Member) -> None:
    robot.anchor, robot.progress_at = robot.position, world.now
    if robot.stalled_at is not None:
        robot.stalled_at = None
        world.touch(robot)


def cancel(world: World, entry: Entry) -> Reply:
    if entry.state in (TaskState.DONE, TaskState.FAILED):
        reason = f"it has already ended as {entry.state.name}"
        return Reply(code=Code.WRONG_STATE, reason=reason, task_id=entry.id)
    if entry.cancel or entry.state is TaskState.CANCELLED:
        return Reply(code=Code.DUPLICATE, reason="it was cancelled before", task_id=entry.id)
    entry.cancel = True
    if entry.state not in CARRIED:
        end(world, entry, TaskState.CANCELLED)
        return Reply(reason="cancelled", task_id=entry.id)
    world.ledger.changed(entry)
    world.touch(world.robots[entry.robot_id])
    if entry.state is TaskState.NEEDS_OPERATOR:
        reason = "it will not be tried again, but an operator must still see to its pod"
    else:
        world.ledger.move(entry, TaskState.CANCELLING)
        reason = f"robot {entry.robot_id!r} puts the pod back, unless the work is already done"
    return Reply(reason=reason, task_id=entry.id)


def resolve(world: World, entry: Entry, decision: Decision) -> Reply:
    if entry.state not in (HELD if world.settings.simple else {TaskState.NEEDS_OPERATOR}):
        reason = f"it is {entry.state.name}, and waits for no decision"
        return Reply(code=Code.WRONG_STATE, reason=reason, task_id=entry.id)
    if decision is Decision.DONE:
        end(world, entry, TaskState.DONE, "an operator said that it is done")
    elif entry.cancel:
        end(world, entry, TaskState.CANCELLED, "an operator put the pod back")
    elif decision is Decision.FAIL:
        end(world, entry, TaskState.FAILED, "an operator gave it up")
    else:
        entry.doubted_ticket, entry.reason = entry.ticket, "an operator asked for another try"
        _requeue(world, entry)
    return Reply(reason=f"it is now {entry.state.name}", task_id=entry.id)


def end(world: World, entry: Entry, state: TaskState, reason: str = "") -> None:
    world.unplan(entry)
    if entry.state in HELD:
        _take_from(world, world.robots[entry.robot_id], entry)
    entry.reason, entry.ended = reason, world.next_number()
    if entry.waited is None:
        entry.waited = world.now - entry.accepted_at
    world.ledger.move(entry, state)


def _give_up(world: World, robot: Member, entry: Entry, reason: str) -> None:
    """The robot has not done the work, and the pod stands where it stood."""
    if entry.cancel:
        end(world, entry, TaskState.CANCELLED, reason)
        return
    if robot.id not in entry.failed_on:
        robot.failures_in_a_row += 1
    if robot.failures_in_a_row >= _FAILURES_BEFORE_A_REST:
        # A broken robot fails fast, and would otherwise use up an attempt of every task.
        robot.failures_in_a_row, robot.resting_until = 0, world.now + world.settings.stall_time
    entry.failed_on += (robot.id,)
    entry.reason = f"robot {robot.id!r} failed: {reason or 'it gave no reason'}"
    if len(entry.failed_on) >= world.settings.max_attempts:
        end(world, entry, TaskState.FAILED, entry.reason)
    else:
        _requeue(world, entry)


def _requeue(world: World, entry: Entry) -> None:
    _take_from(world, world.robots[entry.robot_id], entry)
    entry.robot_id, entry.ticket, entry.phase = "", 0, Phase.NOT_STARTED
    entry.left_station, entry.waited = False, None
    world.ledger.move(entry, TaskState.QUEUED)


def _take_from(world: World, robot: Member, entry: Entry) -> None:
    if entry.state is TaskState.RECALLING:
        robot.recalled.remove(entry)
    else:
        was_first = robot.head[0] is entry
        robot.head.remove(entry)
        robot.idle_since = world.now
        if was_first and robot.head:
            _expect_progress(world, robot)
    world.touch(robot)


def _expect_progress(world: World, robot: Member) -> None:
    robot.anchor, robot.progress_at = robot.position, world.now
    robot.head[0].ends_at = world.now + seconds_left(world, robot, robot.head[0])
