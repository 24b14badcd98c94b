"""Sends robots without work to charge or to park. Each place takes one robot."""

import math
from collections.abc import Sequence

from opmatsp_allocator.fleet.messages import Errand, Health
from opmatsp_allocator.fleet.state.member import Member
from opmatsp_allocator.fleet.state.world import World
from opmatsp_allocator.model.entities import Point


def send_on_errands(world: World) -> None:
    settings, site = world.settings, world.floor.site
    for robot in world.robots.values():
        if robot.errand:
            _review_errand(world, robot)
    idle = [robot for robot in world.robots.values() if robot.kind and not robot.head]
    low = [
        robot
        for robot in idle
        if robot.health is Health.LOW_BATTERY
        or (robot.short_of_charge and robot.battery < settings.battery_charged)
        if robot.errand is not Errand.CHARGE
    ]
    low.sort(key=lambda robot: robot.battery)
    for robot, place in _share_out(world, low, site.chargers, displace=True):
        robot.came_from = robot.position
        world.set_errand(robot, Errand.CHARGE, place)
    bored = [
        robot
        for robot in idle
        if robot.health is Health.OK
        and not robot.errand
        and world.now - robot.idle_since >= settings.park_after
    ]
    for robot, place in _share_out(world, bored, site.parking):
        world.set_errand(robot, Errand.PARK, place)
    for robot in idle:
        robot.short_of_charge = False


def _review_errand(world: World, robot: Member) -> None:
    assert robot.errand_place is not None
    unmetered = robot.session is not None and math.isnan(robot.battery)
    charged = unmetered or robot.battery >= world.settings.battery_charged
    if robot.errand is Errand.CHARGE and charged:
        # It must not stay on the charger, even if there is no work.
        parking = _share_out(world, [robot], world.floor.site.parking) if robot.position else []
        place = parking[0][1] if parking else robot.came_from
        world.set_errand(robot, Errand.PARK if place else Errand.NONE, place)
    elif robot.kind is None:
        there = robot.position and world.floor.is_at(robot.position, robot.errand_place)
        awaited = robot.health is Health.UNLOCATED
        if not (there or awaited):
            world.set_errand(robot, Errand.NONE)


def _share_out(
    world: World, robots: Sequence[Member], places: Sequence[Point], *, displace: bool = False
) -> list[tuple[Member, Point]]:
    """In turn, each robot's nearest free place. A place on which another robot happens to stand
    is taken only with `displace`, and then last."""
    if not (robots and places):
        return []
    claimed = {robot.errand_place for robot in world.robots.values()}
    free = [place for place in places if place not in claimed]
    if not free:
        return []
    everyone = [robot for robot in world.robots.values() if robot.position]
    table = world.floor.table([robot.position for robot in everyone if robot.position], free)
    standing = table <= world.floor.tolerance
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
