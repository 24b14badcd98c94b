"""Judges from a robot's battery whether the charger that it was sent to is of any use.

A robot is charging only while its charge rises. A charger is useless to it if it stalls on the way
there, or gains nothing there for the stall time. Each such verdict doubles that time, up to a
limit, so a battery that reports in coarse steps is in the end left to charge.
"""

import math

from opmatsp_allocator.fleet.state import FleetState, TrackedRobot

_MIN_RISE = 0.001
_MAX_SAG = 0.01
_MAX_DOUBLINGS = 3


def start(fleet: FleetState, robot: TrackedRobot) -> None:
    """Measure from the present charge."""
    charge = robot.charge
    charge.level, charge.since = robot.link.battery, fleet.watched
    if charge.rising:
        charge.rising = False


def has_failed(fleet: FleetState, robot: TrackedRobot) -> bool:
    """Follow a robot on an errand to charge. Returns whether its charger has just failed it."""
    charge, battery = robot.charge, robot.link.battery
    place, position = robot.errand.place, robot.motion.position
    assert place is not None
    if math.isnan(charge.level) or not (position and fleet.layout.is_at(position, place)):
        start(fleet, robot)
        return robot.motion.stalled_at is not None
    if battery >= charge.level + _MIN_RISE:
        charge.level, charge.since = battery, fleet.watched
        if not charge.rising:
            charge.rising, charge.useless = True, charge.useless - {place}
    elif charge.rising and battery < charge.level - _MAX_SAG:
        charge.rising = False
    patience = fleet.settings.stall_time * 2 ** min(charge.verdicts, _MAX_DOUBLINGS)
    return bool(fleet.watched - charge.since > patience)


def condemn(fleet: FleetState, robot: TrackedRobot) -> None:
    assert robot.errand.place is not None
    robot.charge.useless |= {robot.errand.place}
    robot.charge.verdicts += 1
    start(fleet, robot)


def forgive(robot: TrackedRobot) -> None:
    """An operator has seen to it."""
    robot.charge.useless, robot.charge.verdicts = frozenset(), 0
