"""Takes in heartbeats, which say who a robot is, how it is, and which revision it follows.

An executor draws a new session each time it starts, and counts its heartbeats within that.

Invariants:
- A heartbeat that is no newer than the last of its session changes nothing.
- A robot that has restarted, or that follows a revision from a lost journal, gets a new revision
  above any that it has seen.
- If a replaced session is heard again, two executors use one id, and the id is contested.
"""

import math

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet.messages import RobotState
from opmatsp_allocator.fleet.protocol import watchdog
from opmatsp_allocator.fleet.protocol.intake import check_name
from opmatsp_allocator.fleet.settings import MAX_CAPABILITIES, MAX_REASON_LENGTH, MAX_ROBOTS
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot
from opmatsp_allocator.model.entities import SLOWEST_SPEED, checked_number

_MAX_REVISION = 2**62 - 1
_MIN_SECONDS_TO_ACKNOWLEDGE = 2.0
# A battery may report a little more than full.
_OVERSHOOT = 1.5
_NEARLY_FLAT = 0.05


def hear(fleet: FleetState, state: RobotState) -> TrackedRobot | None:
    """The sender, unless the heartbeat is out of date. Raises InputError for a bad one."""
    robot = fleet.robots.get(state.robot_id)
    if robot and robot.link.session == state.session and state.heartbeat <= robot.link.heartbeat:
        return None
    if not 0 <= state.revision <= _MAX_REVISION:
        raise InputError(f"there has been no revision {state.revision}")
    announced = (state.speed, state.battery_range, state.capabilities)
    if robot is None or announced != robot.spec.announced:
        _check_profile(state)
        robot = robot or _admit(fleet, state.robot_id)
        fleet.set_spec(robot, announced)
    link = robot.link
    if state.session == link.replaced_session:
        link.contested_until = fleet.now + fleet.settings.lease_time
    if state.session != link.session or state.revision > robot.outbox.revision:
        link.resyncs += 1
    if state.session != link.session:
        link.in_step_at = fleet.watched
        link.replaced_session, link.session = link.session, state.session
    link.heartbeat, link.heard_at = state.heartbeat, fleet.now
    _read_battery(robot, state.battery)
    link.reason = state.reason[:MAX_REASON_LENGTH]
    if link.ready != state.ready:
        link.ready = state.ready
        watchdog.restart_timer(robot, fleet.now)
    return robot


def acknowledge(fleet: FleetState, robot: TrackedRobot, revision: int) -> None:
    if revision > robot.link.acknowledged:
        robot.link.in_step_at = fleet.watched
    robot.link.acknowledged = revision


def check_hearing(fleet: FleetState, robot: TrackedRobot) -> None:
    link = robot.link
    deaf = False
    if link.acknowledged < robot.outbox.revision:
        if fleet.halts or link.silent or not fleet.can_send:
            link.in_step_at = fleet.watched
        waited = fleet.watched - max(link.in_step_at, robot.outbox.asked_at)
        deaf = waited > max(fleet.settings.lease_time, _MIN_SECONDS_TO_ACKNOWLEDGE)
    if link.deaf != deaf:
        link.deaf = deaf


def note_renewal(fleet: FleetState, robot: TrackedRobot) -> None:
    robot.link.heard_at = max(robot.link.heard_at, fleet.now)


def set_silent(robot: TrackedRobot, silent: bool) -> None:
    robot.link.silent = silent


def discount_pause(fleet: FleetState, seconds: float) -> None:
    """In so many seconds that have just passed, the robots had no chance to be heard."""
    for robot in fleet.robots.values():
        robot.link.heard_at += seconds
        watchdog.restart_timer(robot, robot.motion.progress_at + seconds)


def _read_battery(robot: TrackedRobot, reading: float) -> None:
    """A reading far above 1 is in percent, and so is one that follows the last few percent."""
    link, scale = robot.link, 1.0
    if reading > 100 + _OVERSHOOT:
        scale = math.nan
    elif reading > _OVERSHOOT or (link.battery_scale == 100 and link.battery < _NEARLY_FLAT):
        scale = 100.0
    share = reading / scale
    link.battery = min(1.0, share) if share >= 0 else math.nan
    if scale is not link.battery_scale and scale != link.battery_scale:
        link.battery_scale = scale


def _admit(fleet: FleetState, robot_id: str) -> TrackedRobot:
    check_name(robot_id, "its id")
    if not robot_id:
        raise InputError("its id is empty")
    if not fleet.settings.accept_new_robots:
        raise InputError("it is unknown, and accept_new_robots is off")
    if len(fleet.robots) >= MAX_ROBOTS:
        raise InputError(f"it is unknown, and the limit of {MAX_ROBOTS} robots is reached")
    return fleet.add_robot(robot_id)


def _check_profile(state: RobotState) -> None:
    if state.speed:
        checked_number(state.speed, "speed", SLOWEST_SPEED)
    checked_number(state.battery_range, "battery_range")
    if len(state.capabilities) > MAX_CAPABILITIES:
        raise InputError(f"it names more than {MAX_CAPABILITIES} capabilities")
    for name in state.capabilities:
        check_name(name, "a capability")
