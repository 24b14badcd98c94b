"""Writes what each robot should do into its sequence.

A sequence is the whole truth for one robot, and replaces every lower revision. So a message may be
lost, repeated or late without harm, and the remedy is always to send the last one again.

Invariants:
- Revisions only rise, and one revision never has two contents.
- A change in the forecast times alone makes no new revision.
- A robot that would acknowledge gets only one revision until it is heard, as `history` requires.
"""

import math

from opmatsp_allocator.fleet.messages import SequenceTask, TaskSequence
from opmatsp_allocator.fleet.planning import forecast
from opmatsp_allocator.fleet.protocol.mode import Mode
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot
from opmatsp_allocator.fleet.state.transitions import CARRIED

_RESEND_AFTER = 0.5


def reserve_first_revisions(fleet: FleetState) -> None:
    for robot in fleet.robots.values():
        robot.outbox.revision = fleet.next_number()


def revise(fleet: FleetState, mode: Mode) -> list[TaskSequence]:
    """A new sequence for each dirty robot whose last one no longer says what it should."""
    revised = []
    for robot in fleet.take_dirty():
        if mode.acknowledges and robot.link.session is None and robot.outbox.sequence:
            continue
        if (content := _content(mode, robot)) != robot.outbox.content:
            robot.outbox.content = content
            revised.append(robot)
    forecast.measure_tentative(fleet, revised, fleet.settings.sequence_length)
    for robot in revised:
        outbox = robot.outbox
        if robot.link.acknowledged >= outbox.revision:
            outbox.asked_at = fleet.watched
        if outbox.sequence or robot.link.session is not None:
            outbox.revision = fleet.next_number()
        outbox.sequence = TaskSequence(
            robot_id=robot.id,
            journal_id=fleet.journal_id,
            revision=outbox.revision,
            tasks=_tasks(fleet, mode, robot),
            waypoints=mode.path(robot),
            errand=robot.errand.kind,
            errand_place=robot.errand.place,
        )
        tickets = (task.progress.ticket for task in robot.work.recalled)
        latest = outbox.revision, fleet.watched
        outbox.recalled_in = {key: outbox.recalled_in.get(key, latest) for key in tickets}
    return _send(fleet, revised)


def resend(fleet: FleetState, behind: list[TrackedRobot]) -> list[TaskSequence]:
    due = [robot for robot in behind if fleet.now - robot.outbox.sent_at >= _RESEND_AFTER]
    return _send(fleet, due)


def _send(fleet: FleetState, robots: list[TrackedRobot]) -> list[TaskSequence]:
    for robot in robots:
        robot.outbox.sent_at = fleet.now
    return [robot.outbox.sequence for robot in robots if robot.outbox.sequence]


def _content(mode: Mode, robot: TrackedRobot) -> object:
    """All that calls for a new revision when it changes."""
    listed = mode.listed(robot)
    tasks = [
        (it.number, it.progress.ticket, it.state in CARRIED, it.progress.cancel) for it in listed
    ]
    places = mode.revises_on_progress and mode.path(robot)
    return tasks, places, robot.errand.kind, robot.errand.place, robot.link.resyncs


def _tasks(fleet: FleetState, mode: Mode, robot: TrackedRobot) -> tuple[SequenceTask, ...]:
    settings, tasks, elapsed = fleet.settings, [], 0.0
    for task in mode.listed(robot):
        request = task.request
        delay, *loaded_delays = forecast.delays(fleet, robot, task)
        drive = _finite(task.estimate.approach) / robot.spec.speed + delay
        handling = task.handling(settings)
        cost = drive + _finite(task.carry) / robot.spec.speed + sum(loaded_delays) + sum(handling)
        under_way = robot.work.committed and task is robot.work.committed[0]
        elapsed += forecast.first_ends_in(fleet, robot) if under_way else cost
        tasks.append(
            SequenceTask(
                id=request.id,
                kind=request.kind,
                waypoints=(task.pod,) if task.progress.cancel else task.waypoints,
                pod_id=request.pod_id,
                ticket=task.progress.ticket,
                may_lift=task.state in CARRIED or mode.always_may_lift,
                cancel=task.progress.cancel,
                lift_time=handling.lift,
                service_time=handling.service,
                lower_time=handling.lower,
                expected_start=max(0.0, elapsed - cost + drive),
                expected_cost=cost,
            )
        )
    return tuple(tasks)


def _finite(metres: float) -> float:
    return metres if math.isfinite(metres) else 0.0
