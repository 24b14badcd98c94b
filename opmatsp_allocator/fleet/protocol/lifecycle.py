"""A task's life with a robot: release, recall, the lift permission, and how it ends.

A release commits a task to one robot, under a ticket that no other release shares. The robot
reports its phases under that ticket. At the pod the task becomes EXECUTING, which is the lift
permission.

Invariants, which keep a task from being done twice:
- A committed task goes back to the backlog only when its robot can no longer start it.
- The lift permission is stored before it is sent. From then on, only that robot's report or an
  operator's decision frees the task.
- Under one ticket phases only rise, so a late or repeated report does nothing.
"""

from opmatsp_allocator.fleet.messages import Code, Decision, Phase, Reply, TaskReport, TaskState
from opmatsp_allocator.fleet.planning import forecast, tentative
from opmatsp_allocator.fleet.protocol import errands, watchdog
from opmatsp_allocator.fleet.settings import MAX_REASON_LENGTH
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot, TrackedTask
from opmatsp_allocator.fleet.state.transitions import CARRIED, HELD

# In lease times. The margin covers what a jump of the clock may have added.
_RECALL_TIMEOUT = 1.2
# Seconds until a failed task is tried again, which double with each failure.
_FIRST_RETRY_DELAY, _MAX_RETRY_DELAY = 4.0, 60.0


def restore(fleet: FleetState) -> None:
    """Hand the stored tasks back to their robots, which get a whole lease's time to be heard."""
    held = [task for task in fleet.tasks.open if task.state in HELD]
    for task in sorted(held, key=lambda task: task.progress.ticket):
        robot = fleet.add_robot(task.progress.robot_id)
        if task.state is TaskState.RECALLING:
            robot.work.recalled += (task,)
        else:
            robot.work.committed += (task,)
        forecast.estimate_end(fleet, robot, task)


def release(fleet: FleetState, robot: TrackedRobot, task: TrackedTask, approach: float) -> None:
    """Commit the task to the robot. It takes its pod and its station together, so that a task
    never holds one thing while it waits for another."""
    tentative.unassign(fleet, task)
    forecast.set_approach(task, approach, robot.free_place)
    fleet.tasks.move(task, TaskState.RELEASED, robot_id=robot.id, ticket=fleet.next_number())
    robot.work.committed += (task,)
    if len(robot.work.committed) == 1:
        _start_first(fleet, robot)
    errands.call_off(fleet, robot)


def recall(fleet: FleetState, robot: TrackedRobot, task: TrackedTask) -> None:
    """Recall a released task. It stays the robot's until the robot has acknowledged that."""
    _take_from_robot(fleet, task)
    robot.work.recalled += (task,)
    fleet.tasks.move(task, TaskState.RECALLING)


def complete_recalls(fleet: FleetState, robot: TrackedRobot) -> None:
    for task in robot.work.recalled:
        if recall := robot.outbox.recalled_in.get(task.progress.ticket):
            revision, sent_at = recall
            expired = fleet.watched - sent_at > _RECALL_TIMEOUT * fleet.settings.lease_time
            if expired or revision <= robot.link.acknowledged:
                _requeue(fleet, task)


def on_lease_expired(fleet: FleetState, robot: TrackedRobot) -> None:
    for task in robot.work.committed + robot.work.recalled:
        if task.state not in CARRIED:
            _requeue(fleet, task)
        elif task.state is not TaskState.NEEDS_OPERATOR:
            reason = f"robot {robot.id!r} fell silent, and may have the pod"
            fleet.tasks.move(task, TaskState.NEEDS_OPERATOR, reason=reason)


def resume(fleet: FleetState, robot: TrackedRobot) -> None:
    """A robot is heard again. It carries on with what no operator has decided meanwhile."""
    watchdog.restart_timer(robot, fleet.now)
    for task in robot.work.committed:
        if task.state is TaskState.NEEDS_OPERATOR and task.progress.phase is not Phase.STRANDED:
            state = TaskState.CANCELLING if task.progress.cancel else TaskState.EXECUTING
            fleet.tasks.move(task, state, reason="")


def on_report(fleet: FleetState, task: TrackedTask, report: TaskReport, store_phase: bool) -> None:
    progress = task.progress
    is_current = (report.robot_id, report.ticket) == (progress.robot_id, progress.ticket)
    if report.phase is Phase.DONE and task.in_doubt:
        _end(fleet, task, TaskState.DONE)
    elif report.phase is Phase.DONE and report.ticket and report.ticket == progress.doubted_ticket:
        if task.state not in CARRIED or is_current:
            _end(fleet, task, TaskState.DONE, f"robot {report.robot_id!r} had done it after all")
    elif task.state in HELD and is_current:
        if task.state is not TaskState.RECALLING:
            advance(fleet, task, report.phase, store_phase, report.reason[:MAX_REASON_LENGTH])
        elif report.phase is Phase.DONE:
            _end(fleet, task, TaskState.DONE)


def advance(
    fleet: FleetState,
    task: TrackedTask,
    phase: Phase,
    store_phase: bool,
    reason: str = "",
    *,
    at_station: bool = False,
) -> None:
    """Follow the robot to a phase. Without `store_phase`, only what follows from it is stored."""
    if phase <= task.progress.phase:
        return
    robot, tasks = fleet.robots[task.progress.robot_id], fleet.tasks
    if store_phase:
        tasks.update(task, phase=phase)
    else:
        tasks.note_phase(task, phase)
    if phase in (Phase.FAILED, Phase.CANCELLED):
        _give_up(fleet, robot, task, reason)
        return
    watchdog.note_progress(fleet, robot)
    forecast.estimate_end(fleet, robot, task)
    if phase is Phase.DONE:
        watchdog.note_success(robot)
        reason = "done before the cancel arrived" if task.progress.cancel else ""
        _end(fleet, task, TaskState.DONE, reason)
        return
    if phase >= Phase.AT_POD and task.state is TaskState.RELEASED:
        tasks.move(task, TaskState.EXECUTING, waited=fleet.now - task.accepted_at, reason="")
    if phase is Phase.STRANDED:
        reason = reason or "it gave no reason"
        tasks.update(task, reason=f"robot {robot.id!r} cannot go on: {reason}")
        if task.state is not TaskState.NEEDS_OPERATOR:
            tasks.move(task, TaskState.NEEDS_OPERATOR)
    elif phase >= Phase.RETURNING and not at_station:
        leave_station(fleet, task)


def leave_station(fleet: FleetState, task: TrackedTask) -> None:
    if task.haul.station and not task.progress.left_station:
        fleet.tasks.update(task, left_station=True)


def doubt(fleet: FleetState, task: TrackedTask, reason: str) -> None:
    """The robot goes on, but only its own report or an operator can say that the task is done."""
    advance(fleet, task, Phase.AT_POD, store_phase=True)
    if task.state is not TaskState.NEEDS_OPERATOR:
        ticket = task.progress.ticket
        fleet.tasks.move(task, TaskState.NEEDS_OPERATOR, reason=reason, doubted_ticket=ticket)


def set_aside(fleet: FleetState, task: TrackedTask) -> None:
    """The robot is through with a task that is in doubt."""
    fleet.tasks.update(task, phase=Phase.STRANDED, left_station=True)
    watchdog.note_progress(fleet, fleet.robots[task.progress.robot_id])


def cancel(fleet: FleetState, task: TrackedTask) -> Reply:
    if task.state in (TaskState.DONE, TaskState.FAILED):
        reason = f"it has already ended as {task.state.name}"
        return Reply(code=Code.WRONG_STATE, reason=reason, task_id=task.id)
    if task.progress.cancel or task.state is TaskState.CANCELLED:
        return Reply(code=Code.DUPLICATE, reason="it was cancelled before", task_id=task.id)
    fleet.tasks.update(task, cancel=True)
    if task.state not in CARRIED:
        _end(fleet, task, TaskState.CANCELLED)
        reason = "cancelled"
    elif task.state is TaskState.NEEDS_OPERATOR:
        reason = "it will not be tried again, but an operator must still see to its pod"
    else:
        fleet.tasks.move(task, TaskState.CANCELLING)
        robot_id = task.progress.robot_id
        reason = f"robot {robot_id!r} puts the pod back, unless the work is already done"
    return Reply(reason=reason, task_id=task.id)


def resolve(fleet: FleetState, task: TrackedTask, decision: Decision) -> Reply:
    if decision is Decision.DONE:
        _end(fleet, task, TaskState.DONE, "an operator said that it is done")
    elif task.progress.cancel:
        _end(fleet, task, TaskState.CANCELLED, "an operator put the pod back")
    elif decision is Decision.FAIL:
        _end(fleet, task, TaskState.FAILED, "an operator gave it up")
    else:
        reason = "an operator asked for another try"
        fleet.tasks.update(task, doubted_ticket=task.progress.ticket, reason=reason)
        if task.state in HELD:
            _requeue(fleet, task)
    return Reply(reason=f"it is now {task.state.name}", task_id=task.id)


def _end(fleet: FleetState, task: TrackedTask, state: TaskState, reason: str = "") -> None:
    tentative.unassign(fleet, task)
    if task.state in HELD:
        _take_from_robot(fleet, task)
    waited = fleet.now - task.accepted_at if task.progress.waited is None else task.progress.waited
    fleet.tasks.move(task, state, reason=reason, ended=fleet.next_number(), waited=waited)


def _give_up(fleet: FleetState, robot: TrackedRobot, task: TrackedTask, reason: str) -> None:
    """The robot has not done the work, and the pod stands where it stood."""
    if task.progress.cancel:
        _end(fleet, task, TaskState.CANCELLED, reason)
        return
    if robot.id not in task.progress.failed_on:
        watchdog.note_failure(fleet, robot)
    reason = f"robot {robot.id!r} failed: {reason or 'it gave no reason'}"
    fleet.tasks.update(task, failed_on=(*task.progress.failed_on, robot.id), reason=reason)
    if len(task.progress.failed_on) >= fleet.settings.max_attempts:
        _end(fleet, task, TaskState.FAILED, reason)
    else:
        _requeue(fleet, task)
        delay = _FIRST_RETRY_DELAY * 2 ** (len(task.progress.failed_on) - 1)
        fleet.tasks.backlog.postpone(task, fleet.now + min(delay, _MAX_RETRY_DELAY))


def _requeue(fleet: FleetState, task: TrackedTask) -> None:
    _take_from_robot(fleet, task)
    fleet.tasks.update(task, phase=Phase.NOT_STARTED, left_station=False, waited=None)
    fleet.tasks.move(task, TaskState.QUEUED, robot_id="", ticket=0)


def _take_from_robot(fleet: FleetState, task: TrackedTask) -> None:
    robot = fleet.robots[task.progress.robot_id]
    work = robot.work
    if task.state is TaskState.RECALLING:
        work.recalled = tuple(each for each in work.recalled if each is not task)
        return
    was_first = work.committed[0] is task
    work.committed = tuple(each for each in work.committed if each is not task)
    work.idle_since = fleet.now
    if was_first and work.committed:
        _start_first(fleet, robot)


def _start_first(fleet: FleetState, robot: TrackedRobot) -> None:
    watchdog.restart_timer(robot, fleet.now, from_here=True)
    forecast.estimate_end(fleet, robot, robot.work.committed[0])
