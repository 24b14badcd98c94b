"""The best plan for any weights, from the least sum-of-cost under a few makespan caps."""

import math
from typing import Protocol

from opmatsp_allocator.model import Routes
from opmatsp_allocator.solvers.bounds.steps import Steps, for_at_most
from opmatsp_allocator.solvers.bounds.units import just_below
from opmatsp_allocator.solvers.exact.routes.standing import Standing

ROUNDING = 1 + 1e-13
"""A cap is stretched by this, so that it admits its own plan in any order of addition."""
_MOST_WORK_ON_TIES = 200_000


class Chooser(Protocol):
    """An exact way to choose a route for each robot."""

    def shorten(self, standing: Standing) -> Steps[None]:
        """Find the least makespan, and prove it."""

    def cheapest(self, cap: float, least_total: float, most_total: float) -> Steps[Routes | None]:
        """A plan of least sum-of-cost within the cap and `most_total`, or None if there is none.

        `least_total` says where to begin looking.
        """


def settle(chooser: Chooser, standing: Standing) -> Steps[None]:
    """Prove the optimum; for a makespan, with the least sum-of-cost that it allows."""
    incumbent, (by_sum, by_makespan) = standing.incumbent, standing.weights
    if by_makespan:
        yield from chooser.shorten(standing)
        if not by_sum:
            standing.close()
        yield from for_at_most(_MOST_WORK_ON_TIES, _break_ties(chooser, standing))
    # Each plan found has the least sum-of-cost under the cap, so a better one must be shorter.
    cap = math.inf
    while by_sum and not incumbent.proved:
        wanted = just_below(incumbent.objective, standing.objective_unit)
        if by_makespan:
            cap = min(cap, (wanted - by_sum * standing.least_sum) / by_makespan)
        routes = None
        if cap >= standing.least_makespan:
            most_total = (wanted - by_makespan * standing.least_makespan) / by_sum
            routes = yield from chooser.cheapest(
                cap, min(standing.least_sum, most_total), most_total
            )
        if not routes:
            standing.close()
            return
        scored = standing.offer(routes)
        standing.raise_bounds(total=scored.sum_of_cost / ROUNDING)
        cap = just_below(scored.makespan, standing.unit)


def _break_ties(chooser: Chooser, standing: Standing) -> Steps[None]:
    best, cap, below = standing.incumbent.score, standing.shortest * ROUNDING, math.inf
    if best.makespan <= cap:
        below = just_below(best.sum_of_cost, standing.unit)
    if routes := (yield from chooser.cheapest(cap, 0.0, below)):
        standing.offer(routes)
