"""All that is needed to read a relaxation's travel as a bound on one run's objective."""

import math
from dataclasses import dataclass

import numpy as np

from opmatsp_allocator.model import Costs, Weights, score
from opmatsp_allocator.solvers.bounds.blend import EPSILON, Blend, blend
from opmatsp_allocator.solvers.bounds.quick import least_figures
from opmatsp_allocator.solvers.bounds.steps import Steps
from opmatsp_allocator.solvers.bounds.units import (
    find_leg_unit,
    just_below,
    objective_unit,
    round_up,
)
from opmatsp_allocator.solvers.nearest import nearest_routes
from opmatsp_allocator.travel.distance import Floats


@dataclass(frozen=True, eq=False)
class Scale:
    """Relaxations minimise *travel*: the legs, plus `idle[node]` where no task follows a node."""

    blend: Blend
    idle: Floats
    travel_unit: float
    objective_unit: float
    least_sum_of_cost: float
    least_makespan: float
    weights: Weights

    def bound(self, travel: float) -> float:
        """The least objective of a plan with at least that much travel."""
        blended = self.blend.bound(round_up(travel, self.travel_unit))
        by_sum, by_makespan = self.weights
        apart = by_sum * self.least_sum_of_cost + by_makespan * self.least_makespan
        return round_up(max(blended, apart * (1 - 2 * EPSILON)), self.objective_unit)

    def most_travel(self, objective: float) -> float:
        """The most travel that a plan can have and still beat the objective."""
        travel = (just_below(objective, self.objective_unit) - self.blend.base) / self.blend.rate
        if not self.travel_unit:
            return travel
        return min(travel, just_below(round_up(travel, self.travel_unit), self.travel_unit))


def find_scale(costs: Costs, weights: Weights, require_all_robots: bool) -> Steps[Scale]:
    n = costs.task_count
    leg_unit = yield from find_leg_unit(costs.legs)
    unit = leg_unit if leg_unit < math.inf else 1.0
    _, total, makespan = least_figures(costs)
    mix = blend(costs, weights, makespan)
    idle = mix.idle.copy()
    if require_all_robots:
        # No plan leaves a robot idle, so any price is valid; a high one is also effective.
        routes = nearest_routes(costs, require_all_robots=True)
        idle[n:] = 2 * score(costs, routes).empty_travel + 2 * unit or 1.0
    if unit:
        idle = np.floor(idle / unit) * unit
    return Scale(
        mix, idle, unit, objective_unit(costs, weights, leg_unit), total, makespan, weights
    )
