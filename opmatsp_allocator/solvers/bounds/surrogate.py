"""Turns a bound on empty travel into a bound on the objective, for any weights.

The makespan is at least any weighted mean of the robots' costs. With that mean in its place (a
surrogate relaxation), the objective is a sum over robots. Each metre and each task is then counted
at the least that any robot pays for it. This is exact for the sum-of-cost of a homogeneous fleet.
"""

import math
from dataclasses import dataclass

import numpy as np

from opmatsp_allocator.model import Costs, Weights
from opmatsp_allocator.travel.distance import Floats

EPSILON = 2.0**-52
"""One operation on floats errs by half this share of its result, at most."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The objective, with the makespan replaced by a mean of the robots' costs.

    No mean exceeds the makespan, so each plan's objective is at least `base + rate * travel`.
    Here *travel* is the plan's legs, plus `idle[node]` for each node that no task follows.
    """

    shares: Floats
    """Shape (m,): each robot's part of the makespan's weight."""
    own: Floats
    """Shape (n,): the least that each task adds, whoever does it."""
    base: float
    rate: float
    idle: Floats

    def bound(self, travel: float) -> float:
        """The least objective of a plan with that much travel."""
        return (self.base + self.rate * max(travel, 0.0)) * (1 - 8 * EPSILON)


def surrogate(costs: Costs, weights: Weights, makespan_bound: float = 0.0) -> Surrogate:
    """The surrogate with the highest `rate`.

    An idle robot wastes its share of the time up to `makespan_bound`, which is counted as travel.
    """
    shares = _level_shares(costs.pace, weights)
    robot_weights = weights.sum_of_cost + shares
    rate = float((robot_weights * costs.pace).min())
    own = min_own_costs(costs, robot_weights)
    idle = np.zeros(costs.task_count + costs.robot_count)
    idle[costs.task_count :] = shares * np.maximum(makespan_bound - costs.ready, 0.0) / rate
    return Surrogate(
        shares, own, math.fsum(own) + math.fsum(robot_weights * costs.ready), rate, idle
    )


def min_own_costs(costs: Costs, robot_weights: Floats) -> Floats:
    """For each task, at most its own cost times the weight of any robot that may do it."""
    per_metre = robot_weights * costs.pace
    if np.ptp(costs.pace) == 0 or costs.allowed.size > 200_000:
        return per_metre.min() * costs.carry + robot_weights.min() * costs.handling
    each = np.outer(per_metre, costs.carry) + np.outer(robot_weights, costs.handling)
    return each.min(axis=0, where=costs.allowed, initial=math.inf)


def _level_shares(pace: Floats, weights: Weights) -> Floats:
    """Share out the makespan's weight, to the fastest robots first, until their rates are level."""
    speeds = np.sort(1.0 / pace)[::-1]
    counts = np.arange(1, len(pace) + 1)
    level = ((weights.makespan + weights.sum_of_cost * counts) / speeds.cumsum()).min()
    shares = np.maximum(level / pace - weights.sum_of_cost, 0.0)
    total = math.fsum(shares)
    return shares * (weights.makespan / total) if total else shares
