"""The energy that the annealing lowers: a smooth stand-in for the objective.

The makespan alone gives no reason to prefer one move to another unless it shortens the longest
route. So each route pays for its cost, and again, more and more steeply, for its excess over a
level. As the level closes in on the longest route, this turns into the true objective.
"""

from typing import NamedTuple

from opmatsp_allocator.model import Costs, Weights
from opmatsp_allocator.solvers.kernels import Floats, inner


class Prices(NamedTuple):
    base: float
    robot_weights: Floats
    """For each robot, a factor on `base`: a fast robot's second does more of the fleet's work."""
    level: float
    linear: float
    quadratic: float


def makespan_share(costs: Costs, weights: Weights) -> float:
    """How much of the price of an average route's next second is owed to the makespan."""
    spread = weights.makespan / costs.robot_count
    return spread / (weights.sum_of_cost + spread) if costs.robot_count > 1 else 0.0


@inner
def energy(prices: Prices, robot: int, cost: float) -> float:
    excess = max(cost - prices.level, 0.0)
    plain = prices.base * prices.robot_weights[robot] * cost
    return plain + excess * (prices.linear + prices.quadratic * excess)


@inner
def energy_delta(prices: Prices, robot: int, cost: float, added: float) -> float:
    return energy(prices, robot, cost + added) - energy(prices, robot, cost)


@inner
def level_for(route_costs: Floats, mean_excess: float) -> float:
    """The level that the routes exceed by this much on average, by Newton's method from below."""
    wanted = mean_excess * len(route_costs)
    level, count = -1.0, len(route_costs) + 1
    while True:
        total, above = 0.0, 0
        for cost in route_costs:
            if cost > level:
                total, above = total + cost, above + 1
        if above == 0 or above >= count:
            return level
        level, count = (total - wanted) / above, above
