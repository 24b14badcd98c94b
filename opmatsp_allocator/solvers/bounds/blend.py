"""Turns a bound on empty travel into a bound on the objective, for any weights."""

import math
from dataclasses import dataclass

import numpy as np

from opmatsp_allocator.model import Costs, Weights
from opmatsp_allocator.travel.distance import Floats

EPSILON = 2.0**-52
"""One operation on floats errs by half this share of its result, at most."""


@dataclass(frozen=True, eq=False)
class Blend:
    """The objective, with the makespan replaced by a mean of the robots' costs.

    No mean exceeds the makespan, so each plan's objective is at least `base + rate * travel`.
    Here *travel* is the plan's legs, plus `idle[node]` for each node that no task follows.
    """

    shares: Floats
    """Each robot's part of the makespan's weight."""
    own: Floats
    """The least that each task adds, whoever does it."""
    base: float
    rate: float
    idle: Floats

    def bound(self, travel: float) -> float:
        """The least objective of a plan with that much travel."""
        return (self.base + self.rate * max(travel, 0.0)) * (1 - 8 * EPSILON)


def blend(costs: Costs, weights: Weights, least_makespan: float = 0.0) -> Blend:
    """The blend that makes a metre as dear as it can be for the robot that drives it cheapest.

    An idle robot wastes its share of the time up to `least_makespan`, which is charged as travel.
    """
    shares = _level_shares(costs.pace, weights)
    worth = weights.sum_of_cost + shares
    rate = float((worth * costs.pace).min())
    own = least_own_costs(costs, worth)
    idle = np.zeros(costs.task_count + costs.robot_count)
    idle[costs.task_count :] = shares * np.maximum(least_makespan - costs.ready, 0.0) / rate
    return Blend(shares, own, math.fsum(own) + math.fsum(worth * costs.ready), rate, idle)


def least_own_costs(costs: Costs, worth: Floats) -> Floats:
    """For each task, at most its own cost times the worth of any robot that may do it."""
    per_metre = worth * costs.pace
    if np.ptp(costs.pace) == 0 or costs.allowed.size > 200_000:
        return per_metre.min() * costs.carry + worth.min() * costs.handling
    each = np.outer(per_metre, costs.carry) + np.outer(worth, costs.handling)
    return each.min(axis=0, where=costs.allowed, initial=math.inf)


def _level_shares(pace: Floats, weights: Weights) -> Floats:
    """Share out the makespan's weight, to the fastest robots first, until their rates are level."""
    speeds = np.sort(1.0 / pace)[::-1]
    counts = np.arange(1, len(pace) + 1)
    level = ((weights.makespan + weights.sum_of_cost * counts) / speeds.cumsum()).min()
    shares = np.maximum(level / pace - weights.sum_of_cost, 0.0)
    total = math.fsum(shares)
    return shares * (weights.makespan / total) if total else shares
