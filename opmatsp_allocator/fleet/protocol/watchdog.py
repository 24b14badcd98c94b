"""Follows each robot's position, and notices a robot that gets nowhere.

Progress is a move beyond the arrival tolerance, or a new phase of a task. A robot with something to
do that makes none for the stall time is stalled, until it makes some, an operator puts it back in
service, or its probation ends. A robot that fails several different tasks in a row rests as well.

Invariant: a robot's timer starts anew whenever it gets something new to do, so it is never blamed
for time in which nothing was asked of it.
"""

import math

from opmatsp_allocator.fleet.messages import Errand
from opmatsp_allocator.fleet.planning.forecast import handling_left
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot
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


def _is_stuck(fleet: FleetState, robot: TrackedRobot) -> bool:
    if robot.work.committed:
        patience = fleet.settings.stall_time + handling_left(fleet, robot.work.committed[0])
        return fleet.now - robot.motion.progress_at > patience
    if robot.errand.kind is Errand.CHARGE and robot.motion.position and robot.errand.place:
        return not fleet.layout.is_at(robot.motion.position, robot.errand.place)
    return False
