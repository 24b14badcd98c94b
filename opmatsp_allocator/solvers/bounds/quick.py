"""Bounds that take no time to speak of."""

import math

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model import Costs, Legs, Weights
from opmatsp_allocator.solvers.bounds.blend import EPSILON, blend, least_own_costs
from opmatsp_allocator.solvers.bounds.steps import finish
from opmatsp_allocator.solvers.bounds.units import find_leg_unit, objective_unit, round_up
from opmatsp_allocator.solvers.kernels import kernel, leg
from opmatsp_allocator.travel.distance import Floats

_MOST_LEGS_READ = 300_000


def quick_bound(costs: Costs, weights: Weights) -> float:
    """A lower bound on the objective, within a few milliseconds at any size."""
    if not costs.task_count:
        ready = costs.ready
        return float(weights.sum_of_cost * ready.sum() + weights.makespan * ready.max(initial=0))
    travel, total, makespan = least_figures(costs)
    apart = (weights.sum_of_cost * total + weights.makespan * makespan) * (1 - 2 * EPSILON)
    bound = max(apart, blend(costs, weights).bound(travel))
    if costs.legs.table.size > _MOST_LEGS_READ:
        return bound
    return round_up(bound, objective_unit(costs, weights, finish(find_leg_unit(costs.legs))))


def least_figures(costs: Costs) -> tuple[float, float, float]:
    """Lower bounds on the empty travel, the sum-of-cost and the makespan."""
    n, m = costs.task_count, costs.robot_count
    own = least_own_costs(costs, np.ones(m))
    arrivals, ends = np.zeros(n), own
    if n * (n + m) <= _MOST_LEGS_READ:
        arrivals, ends = _earliest_ends(costs.legs, own, costs.ready, costs.pace, costs.allowed)
    travel = math.fsum(arrivals)
    total = blend(costs, Weights(1.0, 0.0)).bound(travel)
    # Some robot does k + 1 of the k m + 1 longest tasks.
    longest = np.sort(own + costs.pace.min() * arrivals)[::-1]
    crowded = max(longest[k * m - k : k * m + 1].sum() for k in range(min(4, (n - 1) // m + 1)))
    summed = max(float(ends.max()), float(costs.ready.min() + crowded), total / m)
    makespan = max(
        float(costs.ready.max()),
        summed * (1 - (n + 4) * EPSILON),
        blend(costs, Weights(0.0, 1.0)).bound(travel),
    )
    return travel, total, makespan


@kernel
def _earliest_ends(
    legs: Legs, own: Floats, ready: Floats, pace: Floats, allowed: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """For each task, its shortest leg and the soonest it can be done.

    This is Dijkstra's search, as in a user's matrix the quickest way may lead over other tasks.
    """
    n = len(own)
    arrivals, ends = np.full(n, np.inf), np.full(n, np.inf)
    fastest = np.inf
    for robot in range(len(ready)):
        fastest = min(fastest, pace[robot])
        for task in range(n):
            if allowed[robot, task]:
                length = leg(legs, n + robot, task)
                arrivals[task] = min(arrivals[task], length)
                ends[task] = min(ends[task], ready[robot] + pace[robot] * length + own[task])
    unsettled = np.full(n, 1.0)
    for _ in range(n):
        node = -1
        for task in range(n):
            if unsettled[task] and (node < 0 or ends[task] < ends[node]):
                node = task
        unsettled[node] = 0.0
        for task in range(n):
            if task != node:
                length = leg(legs, node, task)
                arrivals[task] = min(arrivals[task], length)
                ends[task] = min(ends[task], ends[node] + fastest * length + own[task])
    return arrivals, ends
