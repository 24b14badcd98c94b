"""Rearranges a solver's plan so that its tasks wait less.

The solvers' objective is blind to waiting: it would as soon start with a long task as with a short
one. Yet many plans have nearly the same travel. A short annealing moves among those, by exchanging
stretches of routes, with the tasks' waits added to the objective.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model import Costs, Legs, Routes, Weights, score
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.kernels import hot_kernel, inner, leg
from opmatsp_allocator.solvers.search.chance import Dice, below, fraction, new_dice
from opmatsp_allocator.solvers.search.neighbours import Ints, find_neighbours
from opmatsp_allocator.travel.distance import Floats

Numbers = NDArray[np.int64]

_STAGES = 8
_NEIGHBOURS = 16
_MOVES_A_TASK = 300
_HEAT = 0.4
_SLACK = 5.0
"""The first temperature, and the most travel that one move may add, in mean legs."""
_EXCESS = 0.3
"""Of the makespan's weight, for each route that passes it. Several usually do so together."""


class _Aim(NamedTuple):
    legs: Legs
    carry: Floats
    handling: Floats
    ready: Floats
    pace: Floats
    allowed: NDArray[np.bool_]
    impatience: Floats
    time_weight: float
    excess_weight: float
    makespan: float
    fewest: int
    """No move leaves a route with fewer tasks."""


class _Plan(NamedTuple):
    rows: Numbers
    """A route for each robot, then two for drafts."""
    sizes: Numbers
    values: Floats
    robot_of: Numbers
    place_of: Numbers
    """For each node. A robot's own place is -1."""


def value_of(costs: Costs, routes: Routes, weights: Weights, impatience: Floats) -> float:
    """The objective, plus each task's wait times its impatience."""
    scored = score(costs, routes)
    return scored.objective(weights) + float(impatience @ scored.starts)


def reordered(costs: Costs, routes: Routes, impatience: Floats, run: Run) -> Routes:
    """Routes whose `value_of` is no greater. Short of time, it cools faster.

    Under `require_all_robots`, no robot loses its last task.
    """
    n, m, weights = costs.task_count, costs.robot_count, run.weights
    neighbours = find_neighbours(costs, run.should_stop, None) if n > 1 else None
    if neighbours is None:
        return routes
    scored, longest = score(costs, routes), max(map(len, routes))
    arrays = (costs.carry, costs.handling, costs.ready, costs.pace, costs.allowed, impatience)
    excess_weight = _EXCESS * weights.makespan
    fewest = int(run.require_all_robots)
    aim = _Aim(costs.legs, *arrays, weights.sum_of_cost, excess_weight, scored.makespan, fewest)
    plan = _Plan(
        np.zeros((m + 2, min(n, 2 * longest + 8)), np.int64),
        np.array([*map(len, routes), 0, 0], np.int64),
        np.zeros(m),
        np.arange(-n, m),
        np.full(n + m, -1),
    )
    for robot, route in enumerate(routes):
        plan.rows[robot, : len(route)] = route
        plan.robot_of[route], plan.place_of[route] = robot, range(len(route))
    mean_leg, dice, seconds = scored.empty_travel / n, new_dice(run.seed), run.seconds_left()
    heat = _HEAT * mean_leg * float(costs.pace.mean()) * weights.sum_of_cost
    moves = int(_MOVES_A_TASK * n / (1 + longest / 50) / _STAGES)
    for stage in reversed(range(_STAGES)):
        if run.should_stop():
            break
        left = min(stage / _STAGES, 1.0 if math.isinf(seconds) else run.seconds_left() / seconds)
        _anneal(aim, plan, neighbours.after, dice, moves, heat * left, _SLACK * mean_leg)
    found = [plan.rows[robot, : plan.sizes[robot]].tolist() for robot in range(m)]
    return min(routes, found, key=lambda each: value_of(costs, each, weights, impatience))


@inner
def _value(aim: _Aim, plan: _Plan, row: int, robot: int) -> float:
    """What the row would cost as this robot's route."""
    time, node, waits = aim.ready[robot], len(aim.carry) + robot, 0.0
    for place in range(plan.sizes[row]):
        task = plan.rows[row, place]
        if not aim.allowed[robot, task]:
            return math.inf
        time += aim.pace[robot] * leg(aim.legs, node, task)
        waits += aim.impatience[task] * time
        time += aim.pace[robot] * aim.carry[task] + aim.handling[task]
        node = task
    return aim.time_weight * time + aim.excess_weight * max(0.0, time - aim.makespan) + waits


@inner
def _append(plan: _Plan, draft: int, robot: int, first: int, end: int) -> None:
    size = plan.sizes[draft]
    for place in range(first, end):
        plan.rows[draft, size + place - first] = plan.rows[robot, place]
    plan.sizes[draft] = size + end - first


@inner
def _keep(plan: _Plan, draft: int, robot: int, value: float) -> None:
    plan.sizes[robot], plan.values[robot] = plan.sizes[draft], value
    for place in range(plan.sizes[draft]):
        task = plan.rows[draft, place]
        plan.rows[robot, place], plan.robot_of[task], plan.place_of[task] = task, robot, place


@inner
def _before(aim: _Aim, plan: _Plan, robot: int, place: int) -> int:
    return plan.rows[robot, place - 1] if place else len(aim.carry) + robot


@inner
def _added_travel(
    aim: _Aim, plan: _Plan, a: int, first: int, end: int, b: int, since: int, until: int
) -> float:
    """At the joints, when route a's stretch from `first` to `end` gives way to one of route b."""
    node, added = _before(aim, plan, a, first), 0.0
    if first < plan.sizes[a]:
        added -= leg(aim.legs, node, plan.rows[a, first])
    if since < until:
        added += leg(aim.legs, node, plan.rows[b, since])
        node = plan.rows[b, until - 1]
    if end < plan.sizes[a]:
        added += leg(aim.legs, node, plan.rows[a, end])
        if first < end:
            added -= leg(aim.legs, plan.rows[a, end - 1], plan.rows[a, end])
    return added


@hot_kernel
def _anneal(
    aim: _Aim, plan: _Plan, near: Ints, dice: Dice, moves: int, heat: float, slack: float
) -> None:
    """Each move lets a node be followed by one of its nearest tasks."""
    one, two, room = len(plan.values), len(plan.values) + 1, plan.rows.shape[1]
    for robot in range(len(plan.values)):
        plan.values[robot] = _value(aim, plan, robot, robot)
    for _ in range(moves):
        node = below(dice, len(near))
        task = near[node, below(dice, min(_NEIGHBOURS, near.shape[1], len(aim.carry)))]
        if task < 0:
            continue
        a, first = plan.robot_of[node], plan.place_of[node] + 1
        b, since = plan.robot_of[task], plan.place_of[task]
        end, until = plan.sizes[a], plan.sizes[b]
        if below(dice, 2):
            end, until = min(end, first + below(dice, 4)), min(until, since + 1 + below(dice, 4))
        grown = (until - since) - (end - first)
        if a == b:
            if since <= first:
                continue
            end = until
        elif max(plan.sizes[a] + grown, plan.sizes[b] - grown) > room or slack < (
            _added_travel(aim, plan, a, first, end, b, since, until)
            + _added_travel(aim, plan, b, since, until, a, first, end)
        ):
            continue
        if a != b and plan.sizes[b] - grown < aim.fewest:
            continue
        plan.sizes[one] = plan.sizes[two] = 0
        _append(plan, one, a, 0, first)
        _append(plan, one, b, since, until)
        if a == b:
            _append(plan, one, a, first, since)
        _append(plan, one, a, end, plan.sizes[a])
        value, other = _value(aim, plan, one, a), plan.values[b]
        if a != b:
            _append(plan, two, b, 0, since)
            _append(plan, two, a, first, end)
            _append(plan, two, b, until, plan.sizes[b])
            other = _value(aim, plan, two, b)
        change = value - plan.values[a] + other - plan.values[b]
        if change < -heat * math.log(fraction(dice)):
            _keep(plan, one, a, value)
            if a != b:
                _keep(plan, two, b, other)
