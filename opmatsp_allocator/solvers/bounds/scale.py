"""All that is needed to read a relaxation's travel as a bound on one run's objective."""

import math
from dataclasses import dataclass

import numpy as np

from opmatsp_allocator.model import Costs, Weights, score
from opmatsp_allocator.solvers.bounds.quick import simple_bounds
from opmatsp_allocator.solvers.bounds.steps import Steps
from opmatsp_allocator.solvers.bounds.surrogate import EPSILON, Surrogate, surrogate
from opmatsp_allocator.solvers.bounds.units import (
    find_leg_unit,
    just_below,
    objective_unit,
    round_up,
)
from opmatsp_allocator.solvers.nearest import nearest_routes
from opmatsp_allocator.travel.distance import Floats


@dataclass(frozen=True, eq=False)
class TravelScale:
    """Relaxations minimise *travel*: the legs, plus `idle[node]` where no task follows a node."""

    surrogate: Surrogate
    idle: Floats
    travel_unit: float
    objective_unit: float
    sum_bound: float
    makespan_bound: float
    weights: Weights

    def bound(self, travel: float) -> float:
        """The least objective of a plan with at least that much travel."""
        by_surrogate = self.surrogate.bound(round_up(travel, self.travel_unit))
        by_sum, by_makespan = self.weights
        apart = by_sum * self.sum_bound + by_makespan * self.makespan_bound
        return round_up(max(by_surrogate, apart * (1 - 2 * EPSILON)), self.objective_unit)

    def max_travel(self, objective: float) -> float:
        """The most travel that a plan can have and still beat the objective."""
        travel = (
            just_below(objective, self.objective_unit) - self.surrogate.base
        ) / self.surrogate.rate
        if not self.travel_unit:
            return travel
        return min(travel, just_below(round_up(travel, self.travel_unit), self.travel_unit))


def find_scale(costs: Costs, weights: Weights, require_all_robots: bool) -> Steps[TravelScale]:
    n = costs.task_count
    leg_unit = yield from find_leg_unit(costs.legs)
    unit = leg_unit if leg_unit < math.inf else 1.0
    _, total, makespan = simple_bounds(costs)
    mix = surrogate(costs, weights, makespan)
    idle = mix.idle.copy()
    if require_all_robots:
        # No plan leaves a robot idle, so any price is valid; a high one is also effective.
        routes = nearest_routes(costs, require_all_robots=True)
        idle[n:] = 2 * score(costs, routes).empty_travel + 2 * unit or 1.0
    if unit:
        idle = np.floor(idle / unit) * unit
    return TravelScale(
        mix, idle, unit, objective_unit(costs, weights, leg_unit), total, makespan, weights
    )
