"""Follows each robot's position, and notices a robot that gets nowhere.

Progress is a move beyond the arrival tolerance, or a new phase of a task. A robot with something to
do that makes none for the stall time is stalled, until it makes some, an operator puts it back in
service, or its probation ends. A robot that fails several different tasks in a row rests as well.

Invariant: a robot's timer starts anew whenever it gets something new to do, so it is never blamed
for time in which nothing was asked of it.
"""

import math

from opmatsp_allocator.fleet.messages import Errand, Phase
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot, TrackedTask
from opmatsp_allocator.model.entities import Point

# A stalled robot has nothing to show progress on, so it gets a task after this many stall times.
_PROBATION = 5
_MAX_FAILURES_IN_A_ROW = 5


def locate(fleet: FleetState, robot: TrackedRobot, position: Point) -> None:
    motion = robot.motion
    motion.position = position
    if not motion.located:
        motion.located = True
    if motion.anchor is None or math.dist(motion.anchor, position) > fleet.layout.tolerance:
        note_progress(fleet, robot)


def restart_timer(robot: TrackedRobot, at: float, *, from_here: bool = False) -> None:
    robot.motion.progress_at = at
    if from_here:
        robot.motion.anchor = robot.motion.position


def note_progress(fleet: FleetState, robot: TrackedRobot) -> None:
    restart_timer(robot, fleet.now, from_here=True)
    if robot.work.committed:
        fleet.note_movement()
    if robot.motion.stalled_at is not None:
        robot.motion.stalled_at = None


def note_success(robot: TrackedRobot) -> None:
    robot.motion.failures_in_a_row = 0


def note_failure(fleet: FleetState, robot: TrackedRobot) -> None:
    """A broken robot fails fast, and would use up an attempt of every task if it never rested."""
    motion = robot.motion
    motion.failures_in_a_row += 1
    if motion.failures_in_a_row >= _MAX_FAILURES_IN_A_ROW:
        motion.failures_in_a_row, motion.resting_until = 0, fleet.now + fleet.settings.stall_time


def reset(fleet: FleetState, robot: TrackedRobot) -> None:
    robot.motion.resting_until = -math.inf
    note_progress(fleet, robot)


def check(fleet: FleetState, robot: TrackedRobot) -> None:
    motion, now, stall_time = robot.motion, fleet.now, fleet.settings.stall_time
    if fleet.halts:
        restart_timer(robot, now)
    elif motion.stalled_at is None:
        if now - motion.progress_at > stall_time and _is_stuck(fleet, robot):
            motion.stalled_at = now
    elif not robot.work.committed and now - motion.stalled_at > _PROBATION * stall_time:
        motion.stalled_at = None


def _handling_here(fleet: FleetState, robot: TrackedRobot, task: TrackedTask) -> float:
    """How long it may stand where it is. It need not report each phase, so its place counts too."""
    phase, position = task.progress.phase, robot.motion.position
    lift, service, lower = task.handling(fleet.settings)
    return sum(
        seconds
        for place, during, seconds in (
            (task.pod, Phase.LIFTING, lift),
            (task.target, Phase.SERVING, service),
            (task.pod if task.progress.cancel else task.end, Phase.LOWERING, lower),
        )
        if phase is during or (phase < during and position and fleet.layout.is_at(position, place))
    )


def _is_stuck(fleet: FleetState, robot: TrackedRobot) -> bool:
    tasks = (task for task in robot.work.committed if task.progress.phase is not Phase.STRANDED)
    if task := next(tasks, None):
        patience = fleet.settings.stall_time + _handling_here(fleet, robot, task)
        return fleet.now - robot.motion.progress_at > patience
    if robot.errand.kind is Errand.CHARGE and robot.motion.position and robot.errand.place:
        return not fleet.layout.is_at(robot.motion.position, robot.errand.place)
    return False
