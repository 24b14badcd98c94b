"""Chooses among listed routes: list, charge, drop the dear ones, and search the rest."""

import math

import numpy as np

from opmatsp_allocator.model import Costs, Routes
from opmatsp_allocator.solvers.bounds.steps import OutOfReach, Steps
from opmatsp_allocator.solvers.bounds.units import just_below, round_up
from opmatsp_allocator.solvers.exact.program import Indices
from opmatsp_allocator.solvers.exact.routes.cover import Cover
from opmatsp_allocator.solvers.exact.routes.listing import Charges, Pool, list_routes
from opmatsp_allocator.solvers.exact.routes.partition import recharged
from opmatsp_allocator.solvers.exact.routes.standing import Standing
from opmatsp_allocator.solvers.exact.routes.weighing import ROUNDING

_REACHES = (0.06, 0.03, 0.04, 0.06, 0.1, 0.2, 0.5, 1.0)
"""How far above its bound the makespan is looked for, by each listing in turn."""
_FIRST_SEARCHED = 500
_MOST_SEARCHED = 150_000


class Pools:
    """A chooser. Its methods raise OutOfReach if the routes are too many."""

    def __init__(
        self, costs: Costs, charges: Charges, unit: float, require_all_robots: bool
    ) -> None:
        self._costs, self._charges, self._unit = costs, charges, unit
        self._require_all_robots = require_all_robots
        self._n, self._m = costs.task_count, costs.robot_count
        self._twins = _earlier_twins(costs)
        thirds = np.sort(charges.legs, axis=0)[:3][-1]
        self._first_step = unit + 0.5 * float(np.median(thirds))
        self._cap = self._most_total = -math.inf
        """The limits up to which the pool is complete."""

    def shorten(self, standing: Standing) -> Steps[None]:
        reaches, from_above = iter(_REACHES), True
        while standing.least_makespan < (below := just_below(standing.shortest, self._unit)):
            least = standing.least_makespan
            if self._cap <= least:
                reach, from_above = next(reaches, math.inf), True
                cap = least * (1 + reach) + self._unit if least else below
                cap = standing.shortest * ROUNDING if cap * (1 + reach / 3) > below else cap
                yield from self._list(cap, self._m * cap)
            # The incumbent is often the best, so every other try is to prove just that.
            cap = min(below, self._cap)
            if not from_above:
                middle = round_up((least + cap) / 2, self._unit)
                cap = min(
                    cap, just_below(middle + self._unit, self._unit) if self._unit else middle
                )
            from_above = not from_above
            if routes := (yield from self._choose(cap, self._m * cap, any_will_do=True)):
                standing.offer(routes)
            else:
                standing.raise_bounds(makespan=cap)

    def cheapest(self, cap: float, least_total: float, most_total: float) -> Steps[Routes | None]:
        cap = min(cap, most_total)
        most_total, floor = min(most_total, self._m * cap), self._charges.floor
        if cap <= self._cap and most_total <= self._most_total:
            return (yield from self._choose(cap, most_total))
        # Under a loose cap routes are long, and only a tight total keeps their number down.
        total, step = max(floor, least_total), self._first_step
        while total <= most_total:
            total = total + step if total + 2 * step < most_total else most_total
            step = 1.5 * step + 1e-3 * (most_total - floor)
            yield from self._list(cap, total)
            routes = yield from self._choose(cap, total)
            if routes or total == most_total:
                return routes
        return None

    def _list(self, cap: float, most_total: float) -> Steps[None]:
        pool = yield from list_routes(
            self._costs, self._charges, cap, most_total, self._require_all_robots
        )
        self._pool = yield from self._sift(pool, cap, most_total)
        self._cap, self._most_total = cap, most_total

    def _sift(self, pool: Pool, cap: float, most_total: float) -> Steps[Pool]:
        pool = yield from pool.within(cap, most_total, self._m)
        if len(pool.costs) > _FIRST_SEARCHED // 5:
            pool = yield from recharged(pool, self._n, self._m, most_total)
        pool = yield from pool.within(cap, most_total, self._m)
        return pool

    def _choose(
        self, cap: float, most_total: float, any_will_do: bool = False
    ) -> Steps[Routes | None]:
        """Search the routes of least charge first: the cheapest plan is likely to be there."""
        pool = self._pool
        if (cap, most_total) != (self._cap, self._most_total):
            pool = yield from self._sift(pool, cap, most_total)
        count, total = _FIRST_SEARCHED, -math.inf
        while len(pool.costs) and total < most_total:
            total = most_total
            if 2 * count < len(pool.costs):
                total = min(total, pool.floor + float(np.partition(pool.charges, count)[count]))
            some = yield from pool.within(cap, total, self._m)
            if len(some.costs) > _MOST_SEARCHED:
                raise OutOfReach
            order = np.argsort(some.charges, kind="stable")
            yield 100 + len(order) / 10
            cover = Cover(some.only(order), self._twins, self._m, cap)
            routes = yield from cover.best(total, self._unit, any_will_do)
            if routes:
                return routes
            count *= 3
        return None


def _earlier_twins(costs: Costs) -> Indices:
    """For each node, the last earlier robot that differs from it in nothing, or -1."""
    n = costs.task_count
    twins = np.full(n + costs.robot_count, -1)
    last: dict[bytes, int] = {}
    traits = np.column_stack([costs.travel[n:], costs.allowed, costs.ready, costs.pace])
    for node, key in enumerate(map(np.ndarray.tobytes, traits), n):
        twins[node], last[key] = last.get(key, -1), node
    return twins
