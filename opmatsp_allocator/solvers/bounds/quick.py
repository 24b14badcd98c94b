"""Combinatorial bounds that take a few milliseconds at any size.

Each task is reached by at least its shortest leg. The makespan is also at least the latest ready
time, each task's earliest end, and the pigeonhole bound of parallel machine scheduling.
"""

import math

import numpy as np

from opmatsp_allocator.model import Costs, Weights
from opmatsp_allocator.solvers.bounds.steps import finish
from opmatsp_allocator.solvers.bounds.surrogate import EPSILON, min_own_costs, surrogate
from opmatsp_allocator.solvers.bounds.units import find_leg_unit, objective_unit, round_up
from opmatsp_allocator.travel.distance import Floats

_MAX_LEGS_READ = 300_000
_MAX_PASSES = 6


def quick_bound(costs: Costs, weights: Weights) -> float:
    """A lower bound on the objective, within a few milliseconds at any size."""
    if not costs.task_count:
        ready = costs.ready
        return float(weights.sum_of_cost * ready.sum() + weights.makespan * ready.max(initial=0))
    travel, total, makespan = simple_bounds(costs)
    apart = (weights.sum_of_cost * total + weights.makespan * makespan) * (1 - 2 * EPSILON)
    bound = max(apart, surrogate(costs, weights).bound(travel))
    if costs.legs.table.size > _MAX_LEGS_READ:
        return bound
    return round_up(bound, objective_unit(costs, weights, finish(find_leg_unit(costs.legs))))


def simple_bounds(costs: Costs) -> tuple[float, float, float]:
    """Lower bounds on the empty travel, the sum-of-cost and the makespan."""
    n, m = costs.task_count, costs.robot_count
    own = min_own_costs(costs, np.ones(m))
    arrivals: Floats = np.zeros(n)
    ends = own
    if n * (n + m) <= _MAX_LEGS_READ:
        arrivals, ends = earliest_ends(costs, own)
    travel = math.fsum(arrivals)
    total = surrogate(costs, Weights(1.0, 0.0)).bound(travel)
    # Some robot does k + 1 of the k m + 1 longest tasks.
    longest = np.sort(own + costs.pace.min() * arrivals)[::-1]
    crowded = max(longest[k * m - k : k * m + 1].sum() for k in range(min(4, (n - 1) // m + 1)))
    summed = max(float(ends.max()), float(costs.ready.min() + crowded), total / m)
    makespan = max(
        float(costs.ready.max()),
        summed * (1 - (n + 4) * EPSILON),
        surrogate(costs, Weights(0.0, 1.0)).bound(travel),
    )
    return travel, total, makespan


def earliest_ends(costs: Costs, own: Floats) -> tuple[Floats, Floats]:
    """For each task, its shortest leg and the soonest it can be done. Reads the dense legs."""
    n = costs.task_count
    legs = costs.travel.copy()
    np.fill_diagonal(legs[:n], np.inf)
    legs[n:][~costs.allowed] = np.inf
    ends = (costs.ready[:, None] + costs.pace[:, None] * legs[n:]).min(axis=0) + own
    # In a user's matrix, or for a late robot, the quickest way may lead over other tasks.
    pace, changed = costs.pace.min(), np.flatnonzero(ends < ends.max())
    for _ in range(_MAX_PASSES):
        sooner = (ends[changed, None] + pace * legs[changed]).min(axis=0, initial=np.inf) + own
        changed = np.flatnonzero(sooner < ends)
        if not len(changed):
            return legs.min(axis=0), ends
        ends[changed] = sooner[changed]
    # Whatever would still come sooner follows a task that has just changed.
    return legs.min(axis=0), np.minimum(ends, ends[changed].min() + own)
