"""When robots should be free, and when they should reach their planned tasks."""

import math
from collections.abc import Iterable, Sequence

from opmatsp_allocator.fleet.messages import Health, Phase
from opmatsp_allocator.fleet.state.eligibility import Outlook
from opmatsp_allocator.fleet.state.entry import Entry
from opmatsp_allocator.fleet.state.member import Member
from opmatsp_allocator.fleet.state.world import World


def metres_left(entry: Entry) -> float:
    """From the start of the present phase."""
    metres = entry.approach if entry.phase <= Phase.TO_POD else 0.0
    if entry.phase <= Phase.TO_TARGET:
        metres += entry.one_way
    if entry.phase <= Phase.RETURNING and not entry.is_move:
        metres += entry.one_way
    # A new map may have cut the way of a task that is under way.
    return metres if math.isfinite(metres) else 0.0


def handling_left(world: World, entry: Entry) -> float:
    seconds = world.settings.lower_time
    if entry.phase <= Phase.SERVING:
        seconds += entry.request.service_time
    if entry.phase <= Phase.LIFTING:
        seconds += world.settings.lift_time
    return seconds


def seconds_left(world: World, robot: Member, entry: Entry) -> float:
    return metres_left(entry) / robot.speed + handling_left(world, entry)


def first_ends_in(world: World, robot: Member) -> float:
    """A robot that is late by so much is expected to need as much again."""
    return abs(robot.head[0].ends_at - world.now) if robot.head else 0.0


def free_in(world: World, robot: Member) -> float:
    later = sum(seconds_left(world, robot, entry) for entry in robot.head[1:])
    return first_ends_in(world, robot) + later


def range_left(world: World, robot: Member) -> float:
    """Metres above the reserve once its own tasks are done."""
    if math.isnan(robot.battery):
        return math.inf
    spare = (robot.battery - world.settings.battery_reserve) * robot.battery_range
    return spare - sum(map(metres_left, robot.head))


def outlook(world: World, robot: Member, after: Sequence[Entry] = ()) -> Outlook:
    """The robot once its own tasks, and then these planned ones, are done."""
    place = after[-1].end if after else robot.free_place
    assert place is not None
    return Outlook(
        robot.id,
        place,
        free_in(world, robot) + sum(seconds_left(world, robot, entry) for entry in after),
        robot.speed,
        range_left(world, robot) - sum(map(metres_left, after)),
        robot.capabilities,
    )


def measure_tails(world: World, robots: Iterable[Member], length: int | None = None) -> None:
    """Bring `approach` up to date for the first tasks of each tail."""
    stale, origins = [], []
    for robot in robots:
        place = robot.free_place
        for entry in robot.tail[:length]:
            if place and entry.approach_from != place:
                stale.append(entry)
                origins.append(place)
            place = entry.end
    lengths = world.floor.lengths(origins, [entry.pod for entry in stale])
    for entry, origin, metres in zip(stale, origins, lengths, strict=True):
        entry.approach, entry.approach_from = metres, origin


def planned_starts(world: World, robots: Sequence[Member]) -> dict[Entry, float]:
    """Seconds until the robots reach the pods of their planned tasks."""
    measure_tails(world, robots)
    starts = {}
    for robot in robots:
        elapsed = free_in(world, robot)
        for entry in robot.tail:
            starts[entry] = elapsed + entry.approach / robot.speed
            elapsed += seconds_left(world, robot, entry)
    return starts


def avoided_robots(world: World, entries: Iterable[Entry]) -> dict[str, frozenset[str]]:
    """By task id, the robots that failed at it, as far as that leaves another to try."""
    avoided = {}
    for entry in entries:
        if entry.failed_on and (group := world.ledger.backlog.group_of(entry)):
            suited = {
                robot.id
                for robot in world.robots.values()
                if robot.health is Health.OK and robot.kind and group.suits(robot.kind)
            }
            for failed in (entry.failed_on, entry.failed_on[-1:]):
                if suited.difference(failed):
                    avoided[entry.id] = frozenset(failed)
                    break
    return avoided
