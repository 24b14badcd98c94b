"""Errands: sends robots without work to charge or to park.

A robot goes to charge when its battery is low, or too low for work that is waiting. The emptiest
robot chooses first. A robot goes to park once it has been idle for a while, or has charged.

Invariants:
- No two robots have an errand to the same charger or parking place.
- A robot with a committed task gets no errand, and a release calls an errand off.
"""

import math
from collections.abc import Sequence

from opmatsp_allocator.fleet.messages import Errand, Health
from opmatsp_allocator.fleet.protocol import watchdog
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot
from opmatsp_allocator.fleet.state.stored import StoredRobot
from opmatsp_allocator.model.entities import Point


def send_on_errands(fleet: FleetState) -> None:
    settings, site = fleet.settings, fleet.layout.site
    for robot in fleet.robots.values():
        if robot.errand.kind:
            _review_errand(fleet, robot)
    in_service = (robot for robot in fleet.robots.values() if robot.health.robot_class)
    idle = [robot for robot in in_service if not robot.work.committed]
    low = [
        robot
        for robot in idle
        if robot.health.status is Health.LOW_BATTERY
        or (robot.errand.short_of_charge and robot.link.battery < settings.battery_charged)
        if robot.errand.kind is not Errand.CHARGE
    ]
    low.sort(key=lambda robot: robot.link.battery)
    for robot, place in _share_out(fleet, low, site.chargers, displace=True):
        robot.errand.came_from = robot.motion.position
        _set_errand(fleet, robot, Errand.CHARGE, place)
    unused = [
        robot
        for robot in idle
        if robot.health.status is Health.OK
        and not robot.errand.kind
        and fleet.now - robot.work.idle_since >= settings.park_after
    ]
    for robot, place in _share_out(fleet, unused, site.parking):
        _set_errand(fleet, robot, Errand.PARK, place)
    for robot in idle:
        robot.errand.short_of_charge = False


def note_short_of_charge(robot: TrackedRobot) -> None:
    robot.errand.short_of_charge = True


def call_off(fleet: FleetState, robot: TrackedRobot) -> None:
    """The robot has been given work."""
    robot.errand.short_of_charge = False
    _set_errand(fleet, robot, Errand.NONE)


def restore(fleet: FleetState, robot: TrackedRobot, stored: StoredRobot) -> None:
    robot.errand.came_from = stored.came_from
    if stored.charger in fleet.layout.site.chargers:
        _set_errand(fleet, robot, Errand.CHARGE, stored.charger)


def _set_errand(
    fleet: FleetState, robot: TrackedRobot, kind: Errand, place: Point | None = None
) -> None:
    if (robot.errand.kind, robot.errand.place) != (kind, place):
        robot.errand.kind, robot.errand.place = kind, place
        watchdog.restart_timer(robot, fleet.now)


def _review_errand(fleet: FleetState, robot: TrackedRobot) -> None:
    errand, position, battery = robot.errand, robot.motion.position, robot.link.battery
    assert errand.place is not None
    unmetered = robot.link.session is not None and math.isnan(battery)
    if errand.kind is Errand.CHARGE and (unmetered or battery >= fleet.settings.battery_charged):
        # It must not stay on the charger, even if there is no work.
        parking = _share_out(fleet, [robot], fleet.layout.site.parking) if position else []
        place = parking[0][1] if parking else errand.came_from
        _set_errand(fleet, robot, Errand.PARK if place else Errand.NONE, place)
    elif robot.health.robot_class is None:
        there = position and fleet.layout.is_at(position, errand.place)
        if not (there or robot.health.status is Health.UNLOCATED):
            _set_errand(fleet, robot, Errand.NONE)


def _share_out(
    fleet: FleetState,
    robots: Sequence[TrackedRobot],
    places: Sequence[Point],
    *,
    displace: bool = False,
) -> list[tuple[TrackedRobot, Point]]:
    """In turn, each robot's nearest free place. A place on which another robot happens to stand
    is taken only with `displace`, and then last."""
    if not (robots and places):
        return []
    claimed = {robot.errand.place for robot in fleet.robots.values()}
    free = [place for place in places if place not in claimed]
    if not free:
        return []
    everyone = {robot: at for robot in fleet.robots.values() if (at := robot.motion.position)}
    table = fleet.layout.table(list(everyone.values()), free)
    standing = table <= fleet.layout.tolerance
    standing_count = standing.sum(axis=0)
    row_of = {robot: row for row, robot in enumerate(everyone)}
    shares = []
    for robot in robots:
        row = row_of[robot]
        lengths = table[row].copy()
        lengths[(standing_count > 0) & ~standing[row]] += 1e9 if displace else math.inf
        column = int(lengths.argmin())
        if math.isfinite(lengths[column]):
            shares.append((robot, free[column]))
            table[:, column] = math.inf
    return shares
