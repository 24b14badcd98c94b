"""The best plan for any weights, by the epsilon-constraint method.

The least makespan is found first. Then the sum-of-cost is minimised under a cap, and the cap is set
just below that plan's makespan: a plan with a makespan in between is no cheaper, so it is no
better. This repeats until the two measures' bounds together meet the incumbent, or no plan is left.
The method is that of Haimes, Lasdon and Wismer (IEEE Transactions on Systems, Man, and Cybernetics
1, 1971).
"""

import math
from typing import Protocol

from opmatsp_allocator.model import Routes
from opmatsp_allocator.solvers.bounds.steps import Steps, for_at_most
from opmatsp_allocator.solvers.bounds.units import just_below
from opmatsp_allocator.solvers.exact.routes.objective_bounds import ObjectiveBounds

ROUNDING = 1 + 1e-13
"""A cap is stretched by this, so that it admits its own plan in any order of addition."""
_MAX_WORK_ON_TIES = 200_000


class RouteOptimiser(Protocol):
    """An exact way to choose a route for each robot."""

    def min_makespan(self, bounds: ObjectiveBounds) -> Steps[None]:
        """Find the least makespan, and prove it."""

    def min_sum(self, cap: float, min_total: float, max_total: float) -> Steps[Routes | None]:
        """A plan of least sum-of-cost within the cap and `max_total`, or None if there is none.

        `min_total` says where to begin looking.
        """


def optimise(optimiser: RouteOptimiser, bounds: ObjectiveBounds) -> Steps[None]:
    """Prove the optimum; for a makespan, with the least sum-of-cost that it allows."""
    incumbent, (by_sum, by_makespan) = bounds.incumbent, bounds.weights
    if by_makespan:
        yield from optimiser.min_makespan(bounds)
        if not by_sum:
            bounds.close()
        yield from for_at_most(_MAX_WORK_ON_TIES, _break_ties(optimiser, bounds))
    # Each plan found has the least sum-of-cost under the cap, so a better one must be shorter.
    cap = math.inf
    while by_sum and not incumbent.proved:
        cutoff = just_below(incumbent.objective, bounds.objective_unit)
        if by_makespan:
            cap = min(cap, (cutoff - by_sum * bounds.sum_bound) / by_makespan)
        routes = None
        if cap >= bounds.makespan_bound:
            max_total = (cutoff - by_makespan * bounds.makespan_bound) / by_sum
            routes = yield from optimiser.min_sum(cap, min(bounds.sum_bound, max_total), max_total)
        if not routes:
            bounds.close()
            return
        scored = bounds.offer(routes)
        bounds.raise_bounds(total=scored.sum_of_cost / ROUNDING)
        cap = just_below(scored.makespan, bounds.unit)


def _break_ties(optimiser: RouteOptimiser, bounds: ObjectiveBounds) -> Steps[None]:
    best, cap, below = bounds.incumbent.score, bounds.shortest * ROUNDING, math.inf
    if best.makespan <= cap:
        below = just_below(best.sum_of_cost, bounds.unit)
    if routes := (yield from optimiser.min_sum(cap, 0.0, below)):
        bounds.offer(routes)
