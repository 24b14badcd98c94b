"""Tells an operator why work is not moving, and which command ends that. It changes nothing.

Invariant: if tasks are open and no robot with a task has moved for the stall time, there is an
alert, unless the only open tasks are being lifted, served or lowered. `standstill` catches whatever
has no alert of its own.
"""

import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from opmatsp_allocator.fleet.messages import Alert, Health, TaskState, TaskStatus
from opmatsp_allocator.fleet.protocol.access import Access
from opmatsp_allocator.fleet.protocol.health import trouble
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot, TrackedTask
from opmatsp_allocator.fleet.state.transitions import CARRIED, WAITING

_MAX_OF_A_CAUSE = 3


def alerts(fleet: FleetState) -> Iterator[Alert]:
    """Those of the tasks. `robot_alerts` has the rest."""
    tasks = fleet.tasks
    for cause, reason in fleet.halts.items():
        yield Alert(cause, reason, error=True)
    if count := tasks.counts[TaskState.NEEDS_OPERATOR]:
        held = (task for robot in fleet.robots.values() for task in robot.work.committed)
        task = next(each for each in held if each.state is TaskState.NEEDS_OPERATOR)
        text = f"tasks that need an operator: {count}, such as {task.id!r}: {task.progress.reason}"
        yield Alert("needs operator", f"{text}; {_resolve(task)}", error=True)
    if blocked := tasks.backlog.blocked:
        task = next(iter(blocked))
        text = f"tasks that no robot can do: {len(blocked)}, such as {task.id!r}"
        yield Alert("blocked", f"{text}: {task.queue.block_reason}; {_cancel(task)}")
    oldest = None if fleet.halts else next(tasks.waiting(), None)
    oldest = oldest or next((it for r in fleet.robots.values() for it in r.work.recalled), None)
    if oldest and not fleet.halts:
        still = fleet.now - max(fleet.moved_at, oldest.accepted_at)
        if still > fleet.settings.stall_time:
            why = _status(fleet, Access(fleet), oldest).reason or _why_no_robot(fleet)
            text = f"nothing has moved for {still:.0f} s, and task {oldest.id!r} waits: {why}"
            yield Alert("standstill", f"{text}; {_cancel(oldest)}")


def robot_alerts(robot: TrackedRobot) -> Iterator[Alert]:
    name = f"robot {robot.id!r}"
    for task in robot.work.committed:
        if task.state is not TaskState.NEEDS_OPERATOR:
            if why := _stuck(robot, task):
                yield Alert(
                    "stuck task", f"task {task.id!r} is stuck: {why}", task.state in CARRIED
                )
            break
    if useless := robot.charge.useless:
        places = ", ".join(f"({x:g}, {y:g})" for x, y in sorted(useless))
        cure = _command("enable", robot.id)
        yield Alert("dead charger", f"{name} got no charge at {places}; mend that, then run {cure}")
    if robot.link.battery_scale != 1:
        text = f"{name} reports its battery on a scale other than 0 to 1"
        taken = "percent" if robot.link.battery_scale == 100 else "unknown"
        yield Alert("battery scale", f"{text}, which is taken as {taken}; correct its driver")


def few_of_each(found: Iterable[Alert]) -> tuple[Alert, ...]:
    """Errors first."""
    counts: Counter[str] = Counter()
    kept = []
    for alert in sorted(found, key=lambda alert: not alert.error):
        counts[alert.cause] += 1
        if counts[alert.cause] <= _MAX_OF_A_CAUSE:
            kept.append(alert)
    return tuple(kept)


def statuses(fleet: FleetState, tasks: Iterable[TrackedTask]) -> list[TaskStatus]:
    """With the reasons that come and go too often to be published."""
    access = Access(fleet)
    return [_status(fleet, access, task) for task in tasks]


def _status(fleet: FleetState, access: Access, task: TrackedTask) -> TaskStatus:
    status, why = task.status(fleet.now), ""
    if task.in_doubt or task.state.final or task.state is TaskState.NEEDS_OPERATOR:
        return status
    if task.state is TaskState.RECALLING:
        why = f"robot {task.progress.robot_id!r} may have a lease for it, which must run out"
    elif task.state not in WAITING:
        why = _stuck(fleet.robots[task.progress.robot_id], task)
    elif fleet.halts:
        why = f"no work is released: {', '.join(fleet.halts)}"
    elif task.queue.candidate and not task.queue.block_reason:
        why = access.obstacle(task)
    return replace(status, reason=why) if why else status


def _stuck(robot: TrackedRobot, task: TrackedTask) -> str:
    why = trouble(robot)
    return why and f"robot {robot.id!r} {why}; get it going, or {_resolve(task)}"


def _why_no_robot(fleet: FleetState) -> str:
    counts = Counter(
        robot.health.status.name.lower()
        if robot.health.status is not Health.OK
        else "busy"
        if robot.work.committed
        else "idle, but short of charge or not suited"
        for robot in fleet.robots.values()
    )
    text = ", ".join(f"{count} {state}" for state, count in counts.items())
    if not (fleet.settings.dispatch_idle or fleet.window_opened_at is None):
        return "its window has yet to close, which the service allocate_now forces"
    return f"no robot can take it ({text or 'there are none'}), see `opmatsp robots`"


def _resolve(task: TrackedTask) -> str:
    return f"see to the pod and run {_command('resolve', task.id, 'retry')} (or done, or fail)"


def _cancel(task: TrackedTask) -> str:
    return f"mend that, or run {_command('cancel', task.id)}"


def _command(verb: str, name: str, *more: str) -> str:
    return f"`{shlex.join(['opmatsp', verb, *['--'] * name.startswith('-'), name, *more])}`"
