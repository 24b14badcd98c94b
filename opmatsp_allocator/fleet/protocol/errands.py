"""Errands: sends robots without work to charge, to park, or out of the way.

A robot must charge when its battery is low, or too low for work that is waiting. An idle one tops
up, and takes work at any time meanwhile. The emptiest robot chooses first, and takes the charger
from one that needs it much less. A robot goes to park once it has been idle for a while, or has
charged. One that stands on a charger or in a station that others need makes way at once.

Invariants:
- No two robots have an errand to the same charger or parking place.
- A robot with a committed task gets no errand, and a release calls an errand off.
"""

import math
from collections.abc import Sequence
from functools import cache

from opmatsp_allocator.fleet.messages import Errand, Health
from opmatsp_allocator.fleet.protocol import charging, watchdog
from opmatsp_allocator.fleet.protocol.access import Access
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot
from opmatsp_allocator.fleet.state.stored import StoredRobot
from opmatsp_allocator.model.entities import Point

_MAX_IDLE_BEFORE_TOP_UP = 10.0
# The share of a battery that is worth a trip, and half of that which is worth changing places.
_WORTHWHILE = 0.1
_LAST_RESORT = 1e9
_STEP_ASIDE = 1.5


def send_on_errands(fleet: FleetState) -> None:
    settings, site = fleet.settings, fleet.layout.site
    for robot in fleet.robots.values():
        if robot.errand.kind:
            _review_errand(fleet, robot)
    in_service = (robot for robot in fleet.robots.values() if robot.health.robot_class)
    idle = [robot for robot in in_service if not robot.work.committed]
    if site.chargers:
        _send_to_charge(fleet, idle)
    if idle and (site.chargers or fleet.tasks.backlog.stations()):
        _make_way(fleet, idle)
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
        _set_errand(fleet, robot, Errand.CHARGE, stored.charger, must_charge=True)


def _set_errand(
    fleet: FleetState,
    robot: TrackedRobot,
    kind: Errand,
    place: Point | None = None,
    *,
    must_charge: bool = False,
) -> None:
    errand = robot.errand
    if (errand.kind, errand.place) != (kind, place):
        errand.kind, errand.place, errand.must_charge = kind, place, must_charge
        watchdog.restart_timer(robot, fleet.now)
        charging.start(fleet, robot)


def _review_errand(fleet: FleetState, robot: TrackedRobot) -> None:
    errand, position = robot.errand, robot.motion.position
    assert errand.place is not None
    if errand.kind is Errand.CHARGE and robot.link.session is not None and not robot.link.silent:
        _review_charging(fleet, robot)
    if errand.place and robot.health.robot_class is None:
        there = position and fleet.layout.is_at(position, errand.place) and not robot.link.silent
        if not (there or robot.health.status is Health.UNLOCATED):
            _set_errand(fleet, robot, Errand.NONE)


def _review_charging(fleet: FleetState, robot: TrackedRobot) -> None:
    settings, battery = fleet.settings, robot.link.battery
    if math.isnan(battery) or battery >= settings.battery_charged:
        _leave_charger(fleet, robot)
    elif charging.has_failed(fleet, robot):
        low, stalled = battery < settings.battery_low, robot.motion.stalled_at is not None
        # Some batteries level off just short of full.
        if low or stalled or battery < settings.battery_charged - _WORTHWHILE:
            charging.condemn(fleet, robot)
        if stalled and not robot.charge.useless.issuperset(fleet.layout.site.chargers):
            watchdog.reset(fleet, robot)
        if not (low or stalled):
            _leave_charger(fleet, robot)
    elif not robot.errand.must_charge and battery < settings.battery_low:
        robot.errand.must_charge = True


def _leave_charger(fleet: FleetState, robot: TrackedRobot) -> None:
    """It must not stay there, even if there is no work."""
    parking = _share_out(fleet, [robot], fleet.layout.site.parking) if robot.motion.position else []
    place = parking[0][1] if parking else robot.errand.came_from
    _set_errand(fleet, robot, Errand.PARK if place else Errand.NONE, place)


def _send_to_charge(fleet: FleetState, idle: Sequence[TrackedRobot]) -> None:
    settings, chargers = fleet.settings, fleet.layout.site.chargers
    rested_at = fleet.now - min(settings.park_after, _MAX_IDLE_BEFORE_TOP_UP)
    seekers = []
    for robot in idle:
        errand, battery = robot.errand, robot.link.battery
        if errand.kind is Errand.CHARGE and errand.place not in robot.charge.useless:
            continue
        short = errand.short_of_charge and battery < settings.battery_charged
        if short or battery < settings.battery_low:
            seekers.append((robot, True))
        elif (
            battery < settings.battery_charged - _WORTHWHILE and robot.work.idle_since <= rested_at
        ):
            seekers.append((robot, False))
    users = {it.errand.place: it for it in fleet.robots.values() if it.errand.kind is Errand.CHARGE}
    standing_at = cache(fleet.standing_at)

    def penalty(robot: TrackedRobot, must: bool, place: Point) -> float:
        user, useless = users.get(place), place in robot.charge.useless
        if useless and (user or not must or robot.errand.kind is Errand.CHARGE):
            return math.inf
        if user and not _gives_up_charger(fleet, user, robot, must):
            return math.inf
        others = [each for each in standing_at(place) if each is not robot]
        if any(not (each.health.robot_class or each.link.silent) for each in others):
            return math.inf
        return _LAST_RESORT * (bool(others or user) + 2 * useless)

    for robot, must in sorted(seekers, key=lambda each: (not each[1], each[0].link.battery)):
        costs = {at: cost for at in chargers if (cost := penalty(robot, must, at)) < math.inf}
        if not costs:
            if must or robot.charge.useless:
                continue
            break  # Those after it have even less of a claim.
        assert robot.motion.position
        lengths = fleet.layout.table([robot.motion.position], list(costs))[0] + [*costs.values()]
        if math.isfinite(lengths.min()):
            place = list(costs)[int(lengths.argmin())]
            if user := users.get(place):
                _leave_charger(fleet, user)
            if robot.errand.kind is Errand.CHARGE:
                del users[robot.errand.place]
            else:
                robot.errand.came_from = robot.motion.position
            _set_errand(fleet, robot, Errand.CHARGE, place, must_charge=must)
            users[place] = robot


def _gives_up_charger(
    fleet: FleetState, user: TrackedRobot, robot: TrackedRobot, must: bool
) -> bool:
    settings, battery = fleet.settings, robot.link.battery
    if user.errand.place in user.charge.useless:
        return must  # The fault may be the robot's, not the charger's.
    if not user.errand.must_charge:
        return must or battery < user.link.battery - 2 * _WORTHWHILE
    nearly_flat = battery < (settings.battery_reserve + settings.battery_low) / 2
    return nearly_flat and user.link.battery >= settings.battery_low + _WORTHWHILE


def _make_way(fleet: FleetState, idle: Sequence[TrackedRobot]) -> None:
    access = Access(fleet)
    needed = [it.errand.place for it in fleet.robots.values() if it.errand.kind is Errand.CHARGE]
    needed += [
        station.position
        for station in fleet.tasks.backlog.stations()
        if 0 < fleet.tasks.room_at(station) <= len(access.occupants(station))
    ]
    places, tolerance = list(filter(None, needed)), fleet.layout.tolerance
    for robot in idle if places else ():
        position, errand = robot.motion.position, robot.errand
        assert position
        if (
            errand.kind is Errand.CHARGE
            or math.dist(position, errand.place or position) > tolerance
        ):
            continue
        if any(math.dist(position, place) <= tolerance for place in places):
            parking = [
                each
                for each in fleet.layout.site.parking
                if all(math.dist(each, place) > tolerance for place in places)
            ]
            shares = _share_out(fleet, [robot], parking)
            for _, place in shares or _share_out(fleet, [robot], _places_beside(fleet, position)):
                _set_errand(fleet, robot, Errand.PARK, place)


def _places_beside(fleet: FleetState, position: Point) -> list[Point]:
    """Floor around this position that is clear of stations and chargers."""
    layout, (x, y) = fleet.layout, position
    step = max(_STEP_ASIDE, 3 * layout.tolerance)
    kept_clear = [position, *layout.site.chargers, *(it.position for it in layout.site.stations)]
    kept_clear += [station.position for station in fleet.tasks.backlog.stations()]
    around = [(x + i * step, y + j * step) for i in range(-2, 3) for j in range(-2, 3)]
    return [
        place
        for place in around
        if not layout.fault(place) and all(layout.gap(at, place) > step / 2 for at in kept_clear)
    ]


def _share_out(
    fleet: FleetState, robots: Sequence[TrackedRobot], places: Sequence[Point]
) -> list[tuple[TrackedRobot, Point]]:
    """In turn, each robot's nearest place that no other robot has claimed or stands on."""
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
        lengths[(standing_count > 0) & ~standing[row]] = math.inf
        column = int(lengths.argmin())
        if math.isfinite(lengths[column]):
            shares.append((robot, free[column]))
            table[:, column] = math.inf
    return shares
