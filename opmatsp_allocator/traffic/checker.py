"""Replays a plan's timed paths against its problem. It shares no code with the planner."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from opmatsp_allocator.model import Plan, Point, Problem, Robot
from opmatsp_allocator.model.entities import checked_number
from opmatsp_allocator.solvers.kernels import Floats
from opmatsp_allocator.traffic.near_misses import near_misses
from opmatsp_allocator.travel import PlaceError
from opmatsp_allocator.travel.grid import OccupancyMap
from opmatsp_allocator.travel.lanes import LaneGraph

_MAX_FAULTS = 50
_SECONDS, _METRES = 1e-6, 1e-7


class _Visits(NamedTuple):
    """A robot's stays at places, in order. A place is a complex number, so that it sorts."""

    places: Any
    arrivals: Floats
    departures: Floats


def radius_of(problem: Problem, radius: float | None) -> float:
    """The robots' radius: the one given, or else the distance model's own."""
    if radius is None:
        radius = getattr(problem.distance, "robot_radius", 0.0)
    return checked_number(radius, "robot_radius")


def check_paths(
    problem: Problem, plan: Plan, *, following: bool = False, robot_radius: float | None = None
) -> list[str]:
    """What is wrong with the plan's paths: up to 50 faults, and none if robots can drive them.

    Each robot starts at its position, keeps to free cells or lanes and to its speed, and does its
    tasks at the plan's times. No two come within two radii. A robot enters a place only once its
    last user has reached the next one; with `following`, as that one leaves.
    """
    radius, paths = radius_of(problem, robot_radius), []
    for robot in problem.robots:
        path = np.array(plan.paths.get(robot.id, ()), np.float64).reshape(-1, 3)
        if not (len(path) and np.isfinite(path).all() and path[0, 0] == 0):
            return [f"robot {robot.id!r} has no path of finite numbers from time 0"]
        if (np.diff(path[:, 0]) <= 0).any():
            return [f"robot {robot.id!r}: the times of its path do not rise"]
        paths.append(path)
    visits = [_visits_of(path) for path in paths]

    def faults() -> Iterator[str]:
        yield from _driving_faults(problem, visits)
        yield from _task_faults(problem, plan, visits)
        if paths:
            yield from _passing_faults(problem, visits, following)
            yield from _distance_faults(problem, paths, radius)

    return list(islice(faults(), _MAX_FAULTS))


def _visits_of(path: Floats) -> _Visits:
    places = path[:, 1] + 1j * path[:, 2]
    moves = np.flatnonzero(places[1:] != places[:-1])
    firsts = np.append(0, moves + 1)
    return _Visits(places[firsts], path[firsts, 0], np.append(path[moves, 0], np.inf))


def _snapped(problem: Problem, place: Point | None) -> complex:
    assert place is not None
    try:
        return complex(*getattr(problem.distance, "snap", tuple)(place))
    except PlaceError:
        # A robot may start on a lane, between its nodes.
        return complex(*place)


def _text(place: complex) -> str:
    return f"({place.real:g}, {place.imag:g})"


def _driving_faults(problem: Problem, visits: list[_Visits]) -> Iterator[str]:
    least_time = _drive_timer(problem)
    for robot, (places, arrivals, departures) in zip(problem.robots, visits, strict=True):
        if abs(places[0] - _snapped(problem, robot.position)) > _METRES:
            yield f"robot {robot.id!r} starts at {_text(places[0])}, not at its position"
        if departures[0] < robot.ready_at - _SECONDS:
            yield f"robot {robot.id!r} sets off at {departures[0]:g} s, before it is ready"
        needed = np.array([least_time(*ends, robot.speed) for ends in pairwise(places.tolist())])
        taken = arrivals[1:] - departures[:-1] + _SECONDS + 1e-15 * arrivals[1:]
        for move in np.flatnonzero(taken < needed).tolist():
            how = "too fast" if needed[move] < np.inf else "through a wall or along no lane"
            yield (
                f"robot {robot.id!r} drives from {_text(places[move])} to "
                f"{_text(places[move + 1])} {how}, at {departures[move]:g} s"
            )


def _drive_timer(problem: Problem) -> Callable[[complex, complex, float], float]:
    """Gives the least seconds for a straight drive at a speed; infinite if it is not allowed."""
    floor = problem.distance
    if isinstance(floor, LaneGraph):
        return _lane_timer(floor, {_snapped(problem, robot.position) for robot in problem.robots})

    @cache
    def metres(start: complex, end: complex) -> float:
        short, long = sorted((abs((end - start).real), abs((end - start).imag)))
        if not isinstance(floor, OccupancyMap):
            return long + short
        if not _is_clear(floor, start, end):
            return math.inf
        return long + short * (1.0 if floor.connectivity == 4 else math.sqrt(2) - 1)

    return lambda start, end, speed: metres(start, end) / speed


def _is_clear(floor: OccupancyMap, start: complex, end: complex) -> bool:
    """Whether the line stays on free cells. It has some width, so that it cuts no corner."""
    start, end = ((place - complex(*floor.origin)) / floor.resolution for place in (start, end))
    (height, width), count = floor.free.shape, 2 * math.ceil(abs(end - start))
    side = 0.2j * (end - start) / abs(end - start)
    for number in range(count + 1):
        middle = start + (end - start) * number / count
        for place in (middle - side, middle + side):
            x, y = place.real, place.imag
            if not (0 <= x < width and 0 <= y < height and floor.free[int(y), int(x)]):
                return False
    return True


def _lane_timer(
    lanes: LaneGraph, starts: set[complex]
) -> Callable[[complex, complex, float], float]:
    into: dict[complex, list[tuple[complex, int, float]]] = {}
    for lane in range(len(lanes.lanes)):
        shape = [complex(x, y) for x, y in lanes.shape(lane).tolist()]
        whole = sum(abs(end - start) for start, end in pairwise(shape))
        for start, end in pairwise(shape):
            if start != end:
                into.setdefault(end, []).append((start, lane, abs(end - start) / whole))
    between_nodes = starts - {complex(x, y) for x, y in lanes.places.tolist()}
    seconds = cache(lanes.seconds)

    @cache
    def least_time(start: complex, end: complex, speed: float) -> float:
        times = [math.inf]
        for tail, lane, share in into.get(end, ()):
            left = min(1.0, max(0.0, ((end - start) / (end - tail)).real))
            beside = abs(end - left * (end - tail) - start) <= lanes.snap_distance + 1e-5
            if start == tail or (start in between_nodes and beside):
                times.append(left * share * seconds(speed)[lane])
        return min(times)

    return least_time


def _task_faults(problem: Problem, plan: Plan, visits: list[_Visits]) -> Iterator[str]:
    undone, last = {task.id: task for task in problem.tasks}, 0.0
    for robot, stays in zip(problem.robots, visits, strict=True):
        free = robot.ready_at
        for name in plan.routes.get(robot.id, ()):
            task = undone.pop(name, None)
            if task is None or name not in plan.task_times:
                yield f"robot {robot.id!r} has task {name!r}, which is unknown or done twice"
                continue
            start, end = plan.task_times[name]
            if not _may_do(problem, robot, name, task.capability):
                yield f"robot {robot.id!r} may not do task {name!r}"
            if start < free - _SECONDS:
                yield f"robot {robot.id!r} starts task {name!r} before it is free"
            stops = (
                ("pod", task.pod, start, start, 0.0),
                ("target", task.target, start, end, task.handling_time),
                ("end", task.end, end, end, 0.0),
            )
            for noun, place, since, until, dwell in stops:
                if _longest_stay(stays, _snapped(problem, place), since, until) < dwell - _SECONDS:
                    yield f"robot {robot.id!r} does not stay at the {noun} of task {name!r} in time"
            free = end
        last = max(last, free)
    yield from (f"task {name!r} is not done" for name in undone)
    if abs(plan.makespan - last) > _SECONDS:
        yield f"the makespan is {last:g}, not {plan.makespan:g}"


def _may_do(problem: Problem, robot: Robot, task: str, capability: str | None) -> bool:
    able = capability is None or capability in robot.capabilities
    return able and (robot.id, task) not in problem.forbidden


def _longest_stay(visits: _Visits, place: complex, since: float, until: float) -> float:
    """How long the robot is at the place in one go, between the times; negative if never."""
    places, arrivals, departures = visits
    span = slice(departures.searchsorted(since - _SECONDS), arrivals.searchsorted(until + _SECONDS))
    there = span.start + np.flatnonzero(np.abs(places[span] - place) <= _METRES)
    stays = (min(departures[each], until) - max(arrivals[each], since) for each in there.tolist())
    return max(stays, default=-1.0) * (1 + 1e-9)


def _passing_faults(problem: Problem, visits: list[_Visits], following: bool) -> Iterator[str]:
    places, arrivals, departures = map(np.concatenate, zip(*visits, strict=True))
    robots = np.repeat(np.arange(len(visits)), [len(each.places) for each in visits])
    set_off = np.concatenate([np.append(0.0, each.departures[:-1]) for each in visits])
    moved_on = np.concatenate([np.append(each.arrivals[1:], np.inf) for each in visits])
    order = np.lexsort((arrivals, places.imag, places.real))
    first, then = order[:-1], order[1:]
    early = set_off[then] < (departures if following else moved_on)[first] - _SECONDS
    early |= arrivals[then] < moved_on[first] - _SECONDS
    shared = early & (places[first] == places[then]) & (robots[first] != robots[then])
    for one, other in zip(first[shared], then[shared], strict=True):
        yield (
            f"robot {problem.robots[robots[other]].id!r} enters {_text(places[other])} at "
            f"{set_off[other]:g} s, before robot {problem.robots[robots[one]].id!r} has cleared it"
        )


def _distance_faults(problem: Problem, paths: list[Floats], radius: float) -> Iterator[str]:
    entries = np.concatenate(paths)
    first = np.cumsum([0, *map(len, paths)])
    levels = _levels_of(problem, paths)
    # Even robots without a radius may not meet, as they would in a swap.
    found = near_misses(entries, first, levels, max(2 * radius - 1e-6, 5e-6), _MAX_FAULTS)
    for one, other, time, x, y, gap in found.tolist():
        yield (
            f"robots {problem.robots[int(one)].id!r} and {problem.robots[int(other)].id!r} are "
            f"{gap:.3g} m apart at {_text(complex(x, y))} at {time:g} s"
        )


def _levels_of(problem: Problem, paths: list[Floats]) -> Any:
    """For each entry of each path, a number for its level."""
    lanes = problem.distance
    if not isinstance(lanes, LaneGraph):
        return np.zeros(sum(map(len, paths)), np.int64)
    numbers = np.unique([node.level for node in lanes.nodes], return_inverse=True)[1].tolist()
    level_at = dict(zip(map(tuple, lanes.places.tolist()), numbers, strict=True))
    levels = []
    for path in paths:
        # Between nodes, a robot is on the level of its last node, or else of its first.
        known = [level_at.get((x, y)) for _, x, y in path.tolist()]
        level = next((each for each in known if each is not None), 0)
        for each in known:
            level = level if each is None else each
            levels.append(level)
    return np.array(levels, np.int64)
