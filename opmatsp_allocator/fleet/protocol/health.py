"""Works out whether a robot may get tasks, and if not, why.

Health is not a state machine. It follows from the robot's other parts, and the first fault found
is the one that is named.

Invariants:
- Only a robot whose health is OK gets tasks, or keeps tentative ones.
- A robot that only lacks charge keeps its robot class, so its tasks wait and are not blocked.
"""

import math

from opmatsp_allocator.fleet.messages import TO_A_CHARGER, Health, TaskState
from opmatsp_allocator.fleet.planning import tentative
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot
from opmatsp_allocator.fleet.state.eligibility import RobotClass
from opmatsp_allocator.fleet.state.layout import NOWHERE

_IN_SERVICE = frozenset({Health.OK, Health.CHARGING, Health.LOW_BATTERY})


def set_available(robot: TrackedRobot, available: bool) -> None:
    robot.health.available = available


def trouble(robot: TrackedRobot) -> str:
    """Why it may not get on with a task that it has, reading on from its name; or nothing."""
    if not robot.link.ready:
        return f"is not ready ({robot.link.reason or 'it gave no reason'})"
    if robot.link.deaf:
        return "hears nothing"
    return "" if robot.motion.stalled_at is None else "makes no progress"


def review(fleet: FleetState, robot: TrackedRobot, fault: tuple[Health, str] | None = None) -> bool:
    """Returns whether its health has changed. A `fault` that the mode has found comes first."""
    health, position = robot.health, robot.motion.position
    region = fleet.layout.home_region(position) if position else NOWHERE
    status, reason = fault or _diagnose(fleet, robot, region)
    robot_class = None
    if status in _IN_SERVICE:
        robot_class = RobotClass(robot.spec.capabilities, region, _full_range(fleet, robot))
    health.reason, health.robot_class = reason, robot_class
    if status is health.status:
        return False
    health.status = status
    fleet.open_window()
    if status is not Health.OK:
        for task in robot.plan.tentative:
            tentative.unassign(fleet, task)
    return True


def _diagnose(fleet: FleetState, robot: TrackedRobot, region: int) -> tuple[Health, str]:
    link, motion = robot.link, robot.motion
    for task in robot.work.committed:
        if task.state is TaskState.NEEDS_OPERATOR:
            return Health.STRANDED, f"task {task.id!r} waits for an operator"
    if not robot.health.available:
        return Health.UNAVAILABLE, "an operator took it out of service"
    if fleet.now < link.contested_until:
        return Health.NOT_READY, "two executors use its id"
    if not link.ready:
        return Health.NOT_READY, link.reason
    if link.deaf:
        return Health.NOT_READY, "it is heard, but acknowledges no sequence"
    if motion.stalled_at is not None:
        return Health.STALLED, "it makes no progress"
    if fleet.now < motion.resting_until:
        return Health.STALLED, "it has failed task after task"
    if motion.position is None:
        return Health.UNLOCATED, "it has sent no pose"
    if not fleet.layout.known:
        return Health.UNLOCATED, "there is no map yet"
    if region == NOWHERE:
        return Health.UNLOCATED, f"its pose {fleet.layout.fault(motion.position)}"
    if robot.errand.must_charge:
        if robot.charge.rising:
            return Health.CHARGING, ""
        useless = robot.errand.place in robot.charge.useless
        return Health.LOW_BATTERY, "its charger gives it nothing" if useless else TO_A_CHARGER
    if link.battery < fleet.settings.battery_low:
        if not fleet.layout.site.chargers:
            return Health.LOW_BATTERY, "the site has no charger"
        return Health.LOW_BATTERY, "" if robot.work.committed else "no charger is free"
    return Health.OK, ""


def _full_range(fleet: FleetState, robot: TrackedRobot) -> float:
    if math.isnan(robot.link.battery):
        return math.inf
    full = fleet.settings.battery_charged if fleet.layout.site.chargers else 1.0
    return (full - fleet.settings.battery_reserve) * robot.spec.battery_range
