"""Optimises under a cap on the makespan by enumerating routes.

`route_enumeration` lists the routes, `set_partitioning` prices them, those whose reduced cost
exceeds the gap are dropped, and `exact_cover` searches the rest. The least makespan is found by
raising the cap from its bound, and then by bisection.

Invariant: the pool holds all that a best plan within its two limits needs. So a cap under which the
pool has no plan is a lower bound on the makespan.
"""

import math

import numpy as np

from opmatsp_allocator.model import Costs, Routes
from opmatsp_allocator.solvers.bounds.steps import OutOfReach, Steps
from opmatsp_allocator.solvers.bounds.units import just_below, round_up
from opmatsp_allocator.solvers.exact.routes.epsilon_constraint import ROUNDING
from opmatsp_allocator.solvers.exact.routes.exact_cover import ExactCover
from opmatsp_allocator.solvers.exact.routes.objective_bounds import ObjectiveBounds
from opmatsp_allocator.solvers.exact.routes.route_enumeration import (
    ReducedCosts,
    RoutePool,
    enumerate_routes,
)
from opmatsp_allocator.solvers.exact.routes.set_partitioning import price_routes
from opmatsp_allocator.solvers.kernels import Indices

_REACHES = (0.06, 0.03, 0.04, 0.06, 0.1, 0.2, 0.5, 1.0)
"""How far above its bound the makespan is looked for, by each enumeration in turn."""
_FIRST_SEARCHED = 500
_MAX_SEARCHED = 150_000


class PoolOptimiser:
    """A `RouteOptimiser`. Its methods raise OutOfReach if the routes are too many."""

    def __init__(
        self, costs: Costs, reduced: ReducedCosts, unit: float, require_all_robots: bool
    ) -> None:
        self._costs, self._reduced, self._unit = costs, reduced, unit
        self._require_all_robots = require_all_robots
        self._n, self._m = costs.task_count, costs.robot_count
        self._same_as = _identical_robots(costs)
        thirds = np.sort(reduced.legs, axis=0)[:3][-1]
        self._first_step = unit + 0.5 * float(np.median(thirds))
        self._cap = self._max_total = -math.inf
        """The limits up to which the pool is complete."""

    def min_makespan(self, bounds: ObjectiveBounds) -> Steps[None]:
        reaches, from_above, unit = iter(_REACHES), True, self._unit
        while bounds.makespan_bound < (below := just_below(bounds.shortest, self._unit)):
            least = bounds.makespan_bound
            if self._cap <= least:
                reach, from_above = next(reaches, math.inf), True
                cap = least * (1 + reach) + self._unit if least else below
                cap = bounds.shortest * ROUNDING if cap * (1 + reach / 3) > below else cap
                yield from self._enumerate(cap, self._m * cap)
            # The incumbent is often the best, so every other try is to prove just that.
            cap = min(below, self._cap)
            if not from_above:
                middle = round_up((least + cap) / 2, self._unit)
                cap = min(cap, just_below(middle + unit, unit) if unit else middle)
            from_above = not from_above
            if routes := (yield from self._choose(cap, self._m * cap, any_will_do=True)):
                bounds.offer(routes)
            else:
                bounds.raise_bounds(makespan=cap)

    def min_sum(self, cap: float, min_total: float, max_total: float) -> Steps[Routes | None]:
        cap = min(cap, max_total)
        max_total, lp_bound = min(max_total, self._m * cap), self._reduced.lp_bound
        if cap <= self._cap and max_total <= self._max_total:
            return (yield from self._choose(cap, max_total))
        # Under a loose cap routes are long, and only a tight total keeps their number down.
        total, step = max(lp_bound, min_total), self._first_step
        while total <= max_total:
            total = total + step if total + 2 * step < max_total else max_total
            step = 1.5 * step + 1e-3 * (max_total - lp_bound)
            yield from self._enumerate(cap, total)
            routes = yield from self._choose(cap, total)
            if routes or total == max_total:
                return routes
        return None

    def _enumerate(self, cap: float, max_total: float) -> Steps[None]:
        pool = yield from enumerate_routes(
            self._costs, self._reduced, cap, max_total, self._require_all_robots
        )
        self._pool = yield from self._prune(pool, cap, max_total)
        self._cap, self._max_total = cap, max_total

    def _prune(self, pool: RoutePool, cap: float, max_total: float) -> Steps[RoutePool]:
        pool = yield from pool.within(cap, max_total, self._m)
        if len(pool.costs) > _FIRST_SEARCHED // 5:
            pool = yield from price_routes(pool, self._n, self._m, max_total)
        pool = yield from pool.within(cap, max_total, self._m)
        return pool

    def _choose(
        self, cap: float, max_total: float, any_will_do: bool = False
    ) -> Steps[Routes | None]:
        """Search the routes of least reduced cost first, as the best plan is likely there."""
        pool = self._pool
        if (cap, max_total) != (self._cap, self._max_total):
            pool = yield from self._prune(pool, cap, max_total)
        count, total = _FIRST_SEARCHED, -math.inf
        while len(pool.costs) and total < max_total:
            total = max_total
            if 2 * count < len(pool.costs):
                total = min(total, pool.lp_bound + float(np.partition(pool.reduced, count)[count]))
            some = yield from pool.within(cap, total, self._m)
            if len(some.costs) > _MAX_SEARCHED:
                raise OutOfReach
            order = np.argsort(some.reduced, kind="stable")
            yield 100 + len(order) / 10
            cover = ExactCover(some.only(order), self._same_as, self._m, cap)
            routes = yield from cover.best(total, self._unit, any_will_do)
            if routes:
                return routes
            count *= 3
        return None


def _identical_robots(costs: Costs) -> Indices:
    """For each node, the last earlier robot that differs from it in nothing, or -1."""
    n = costs.task_count
    same_as = np.full(n + costs.robot_count, -1)
    last: dict[bytes, int] = {}
    traits = np.column_stack([costs.travel[n:], costs.allowed, costs.ready, costs.pace])
    for node, key in enumerate(map(np.ndarray.tobytes, traits), n):
        same_as[node], last[key] = last.get(key, -1), node
    return same_as
