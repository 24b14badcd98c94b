"""Writes what each robot should do into its sequence, under a new revision if that has changed."""

import math
from collections.abc import Iterable

from opmatsp_allocator.fleet.messages import Phase, SequenceTask, TaskSequence
from opmatsp_allocator.fleet.planning import forecast
from opmatsp_allocator.fleet.state.entry import Entry
from opmatsp_allocator.fleet.state.member import Member
from opmatsp_allocator.fleet.state.transitions import CARRIED
from opmatsp_allocator.fleet.state.world import World
from opmatsp_allocator.model.entities import Point


def revise(world: World, robots: Iterable[Member]) -> list[Member]:
    """Returns the robots whose sequences are new."""
    revised = []
    for robot in robots:
        gist = _gist(world, robot)
        if gist != robot.gist:
            robot.gist = gist
            revised.append(robot)
    forecast.measure_tails(world, revised, world.settings.sequence_length)
    for robot in revised:
        robot.sequence = TaskSequence(
            robot_id=robot.id,
            journal_id=world.journal_id,
            revision=world.next_number(),
            tasks=_tasks(world, robot),
            waypoints=waypoints_ahead(world, robot),
            errand=robot.errand,
            errand_place=robot.errand_place,
        )
        for entry in robot.recalled:
            entry.recalled_in = entry.recalled_in or robot.revision
    return revised


def waypoints_ahead(world: World, robot: Member) -> tuple[Point, ...]:
    places = [place for entry in _listed(world, robot) for place in places_left(entry)]
    return (*places, robot.errand_place) if robot.errand_place else tuple(places)


def places_left(entry: Entry) -> tuple[Point, ...]:
    if entry.phase is Phase.STRANDED:
        return ()
    if entry.phase >= Phase.SERVING:
        return (entry.end,)
    if entry.cancel:
        return (entry.pod,)
    return entry.waypoints[entry.phase >= Phase.AT_POD :]


def _listed(world: World, robot: Member) -> list[Entry]:
    """Without acknowledgements a forecast could not be taken back, so none is published."""
    room = 0 if world.settings.simple else world.settings.sequence_length - len(robot.head)
    return robot.head + robot.tail[: max(0, room)]


def _gist(world: World, robot: Member) -> object:
    simple = world.settings.simple
    tasks = [
        (each.number, each.ticket, each.state in CARRIED, each.cancel, simple and places_left(each))
        for each in _listed(world, robot)
    ]
    return tasks, robot.errand, robot.errand_place


def _tasks(world: World, robot: Member) -> tuple[SequenceTask, ...]:
    settings, tasks, elapsed = world.settings, [], 0.0
    for entry in _listed(world, robot):
        request = entry.request
        drive = _finite(entry.approach) / robot.speed
        handling = settings.lift_time + request.service_time + settings.lower_time
        cost = drive + _finite(entry.carry) / robot.speed + handling
        under_way = robot.head and entry is robot.head[0]
        elapsed += forecast.first_ends_in(world, robot) if under_way else cost
        tasks.append(
            SequenceTask(
                id=request.id,
                kind=request.kind,
                waypoints=(entry.pod,) if entry.cancel else entry.waypoints,
                pod_id=request.pod_id,
                ticket=entry.ticket,
                may_lift=entry.state in CARRIED or settings.simple,
                cancel=entry.cancel,
                lift_time=settings.lift_time,
                service_time=request.service_time,
                lower_time=settings.lower_time,
                expected_start=max(0.0, elapsed - cost + drive),
                expected_cost=cost,
            )
        )
    return tuple(tasks)


def _finite(metres: float) -> float:
    return metres if math.isfinite(metres) else 0.0
