"""The best plan for any weights, from the least sum-of-cost under a few makespan caps."""

import math
from typing import Protocol

from opmatsp_allocator.model import Routes
from opmatsp_allocator.solvers.bounds.steps import Steps
from opmatsp_allocator.solvers.bounds.units import just_below, round_up
from opmatsp_allocator.solvers.exact.routes.standing import Standing

ROUNDING = 1 + 1e-13
"""A cap is stretched by this, so that it admits its own plan in any order of addition."""


class Chooser(Protocol):
    """An exact way to choose a route for each robot."""

    def shorten(self, standing: Standing) -> Steps[None]:
        """Find the least makespan, and prove it."""

    def cheapest(self, cap: float, most_total: float) -> Steps[Routes | None]:
        """A plan of least sum-of-cost within both limits, or None if there is none."""


def settle(chooser: Chooser, standing: Standing) -> Steps[None]:
    """Prove the optimum; for a makespan, with the least sum-of-cost that it allows."""
    incumbent, (by_sum, by_makespan) = standing.incumbent, standing.weights
    if by_makespan:
        yield from chooser.shorten(standing)
        best = incumbent.score
        most_total = best.sum_of_cost if best.makespan <= standing.shortest else math.inf
        below = just_below(most_total, standing.unit) if most_total < math.inf else most_total
        if routes := (yield from chooser.cheapest(standing.shortest * ROUNDING, below)):
            standing.offer(routes)
    # Each plan found has the least sum-of-cost under the cap, so a better one must be shorter.
    cap = math.inf
    while by_sum and not incumbent.proved:
        wanted = just_below(incumbent.objective, standing.objective_unit)
        if by_makespan:
            cap = min(cap, (wanted - by_sum * standing.least_sum) / by_makespan)
        routes = None
        if cap >= standing.least_makespan:
            most_total = (wanted - by_makespan * standing.least_makespan) / by_sum
            routes = yield from chooser.cheapest(cap, most_total)
        if not routes:
            incumbent.raise_bound(round_up(wanted, standing.objective_unit))
            return
        scored = standing.offer(routes)
        standing.raise_bounds(total=scored.sum_of_cost / ROUNDING)
        cap = just_below(scored.makespan, standing.unit)
