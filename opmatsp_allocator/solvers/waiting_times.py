"""Rearranges a solver's plan so that its tasks wait less.

The solvers' objective ignores waiting: it would as soon start with a long task as with a short one.
Yet many plans have nearly the same travel. A short simulated annealing moves among those, with the
tasks' weighted start times added to the objective, as in the minimum latency problem.

It shares the search's problem data, neighbour lists and moves (CROSS exchange and or-3opt). A move
shifts the start of every later task, so routes are arrays here, and a changed one is priced anew.
The plan is whole and feasible after every move.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model import Costs, Routes, Weights, score
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.kernels import Floats, Ints, ProblemData, hot_kernel, inner, leg
from opmatsp_allocator.solvers.search.neighbours import find_neighbours
from opmatsp_allocator.solvers.search.rng import Rng, new_rng, randrange, uniform

Numbers = NDArray[np.int64]

_STAGES = 8
_NEIGHBOURS = 16
_MOVES_PER_TASK = 300
_TEMPERATURE = 0.4
_MAX_DETOUR = 5.0
"""The first temperature, and the most travel that one move may add, in mean legs."""
_EXCESS = 0.3
"""Of the makespan's weight, for each route that passes it. Several usually do so together."""


class _Objective(NamedTuple):
    wait_weights: Floats
    """For each task, the price of a second until its robot reaches the pod."""
    time_weight: float
    excess_weight: float
    makespan: float
    """That of the given plan. A route pays `excess_weight` for each second beyond it."""


class _Plan(NamedTuple):
    rows: Numbers
    """A route for each robot, then two for drafts."""
    sizes: Numbers
    values: Floats
    robot_of: Numbers
    place_of: Numbers
    """For each node. A robot's own place is -1."""


def value_of(costs: Costs, routes: Routes, weights: Weights, wait_weights: Floats) -> float:
    """The objective, plus each task's wait times its weight."""
    scored = score(costs, routes)
    return scored.objective(weights) + float(wait_weights @ scored.starts)


def reordered(costs: Costs, routes: Routes, wait_weights: Floats, run: Run) -> Routes:
    """Routes whose `value_of` is no greater. Short of time, it cools faster.

    Under `require_all_robots`, no robot loses its last task.
    """
    n, m, weights = costs.task_count, costs.robot_count, run.weights
    neighbours = find_neighbours(costs, run.should_stop, None) if n > 1 else None
    if neighbours is None:
        return routes
    scored, longest = score(costs, routes), max(map(len, routes))
    data = ProblemData.of(costs, run.require_all_robots)
    objective = _Objective(
        wait_weights, weights.sum_of_cost, _EXCESS * weights.makespan, scored.makespan
    )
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
    mean_leg, rng, seconds = scored.empty_travel / n, new_rng(run.seed), run.seconds_left()
    temperature = _TEMPERATURE * mean_leg * float(costs.pace.mean()) * weights.sum_of_cost
    moves = int(_MOVES_PER_TASK * n / (1 + longest / 50) / _STAGES)
    for stage in reversed(range(_STAGES)):
        if run.should_stop():
            break
        left = min(stage / _STAGES, 1.0 if math.isinf(seconds) else run.seconds_left() / seconds)
        _anneal(
            data,
            objective,
            plan,
            neighbours.after,
            rng,
            moves,
            temperature * left,
            _MAX_DETOUR * mean_leg,
        )
    found = [plan.rows[robot, : plan.sizes[robot]].tolist() for robot in range(m)]
    return min(routes, found, key=lambda each: value_of(costs, each, weights, wait_weights))


@inner
def _value(data: ProblemData, objective: _Objective, plan: _Plan, row: int, robot: int) -> float:
    """What the row would cost as this robot's route."""
    time, node, waits = data.ready[robot], len(data.carry) + robot, 0.0
    for place in range(plan.sizes[row]):
        task = plan.rows[row, place]
        if not data.allowed[robot, task]:
            return math.inf
        time += data.pace[robot] * leg(data.legs, node, task)
        waits += objective.wait_weights[task] * time
        time += data.pace[robot] * data.carry[task] + data.handling[task]
        node = task
    excess = max(0.0, time - objective.makespan)
    return objective.time_weight * time + objective.excess_weight * excess + waits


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
def _before(data: ProblemData, plan: _Plan, robot: int, place: int) -> int:
    return plan.rows[robot, place - 1] if place else len(data.carry) + robot


@inner
def _added_travel(
    data: ProblemData, plan: _Plan, a: int, first: int, end: int, b: int, since: int, until: int
) -> float:
    """At the joints, when route a's segment from `first` to `end` gives way to one of route b."""
    node, added = _before(data, plan, a, first), 0.0
    if first < plan.sizes[a]:
        added -= leg(data.legs, node, plan.rows[a, first])
    if since < until:
        added += leg(data.legs, node, plan.rows[b, since])
        node = plan.rows[b, until - 1]
    if end < plan.sizes[a]:
        added += leg(data.legs, node, plan.rows[a, end])
        if first < end:
            added -= leg(data.legs, plan.rows[a, end - 1], plan.rows[a, end])
    return added


@hot_kernel
def _anneal(
    data: ProblemData,
    objective: _Objective,
    plan: _Plan,
    near: Ints,
    rng: Rng,
    moves: int,
    temperature: float,
    max_detour: float,
) -> None:
    """Each move lets a node be followed by one of its nearest tasks."""
    one, two, room = len(plan.values), len(plan.values) + 1, plan.rows.shape[1]
    for robot in range(len(plan.values)):
        plan.values[robot] = _value(data, objective, plan, robot, robot)
    for _ in range(moves):
        node = randrange(rng, len(near))
        task = near[node, randrange(rng, min(_NEIGHBOURS, near.shape[1], len(data.carry)))]
        if task < 0:
            continue
        a, first = plan.robot_of[node], plan.place_of[node] + 1
        b, since = plan.robot_of[task], plan.place_of[task]
        end, until = plan.sizes[a], plan.sizes[b]
        if randrange(rng, 2):
            end, until = (
                min(end, first + randrange(rng, 4)),
                min(until, since + 1 + randrange(rng, 4)),
            )
        grown = (until - since) - (end - first)
        if a == b:
            if since <= first:
                continue
            end = until
        elif max(plan.sizes[a] + grown, plan.sizes[b] - grown) > room or max_detour < (
            _added_travel(data, plan, a, first, end, b, since, until)
            + _added_travel(data, plan, b, since, until, a, first, end)
        ):
            continue
        if a != b and data.require_all_robots and plan.sizes[b] == grown:
            continue
        plan.sizes[one] = plan.sizes[two] = 0
        _append(plan, one, a, 0, first)
        _append(plan, one, b, since, until)
        if a == b:
            _append(plan, one, a, first, since)
        _append(plan, one, a, end, plan.sizes[a])
        value, other = _value(data, objective, plan, one, a), plan.values[b]
        if a != b:
            _append(plan, two, b, 0, since)
            _append(plan, two, a, first, end)
            _append(plan, two, b, until, plan.sizes[b])
            other = _value(data, objective, plan, two, b)
        change = value - plan.values[a] + other - plan.values[b]
        if change < -temperature * math.log(uniform(rng)):
            _keep(plan, one, a, value)
            if a != b:
                _keep(plan, two, b, other)
