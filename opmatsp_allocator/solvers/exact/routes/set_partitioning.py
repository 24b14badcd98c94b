"""The set partitioning relaxation (Balinski and Quandt, Operations Research 12, 1964).

It has a row for each task and each robot, and a column for each route of a pool, and is solved by
column generation. Each robot is counted at the least reduced cost of its routes, so the bound is
valid for any duals, and the routes' new reduced costs are never negative.
"""

import math

import numpy as np

from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_UNIT, Steps
from opmatsp_allocator.solvers.bounds.surrogate import EPSILON
from opmatsp_allocator.solvers.exact.linear_program import Entries, LinearProgram, sum_below
from opmatsp_allocator.solvers.exact.routes.route_enumeration import Members, RoutePool
from opmatsp_allocator.solvers.kernels import Floats, Indices, hot_kernel

_ROUTES_PER_STEP = 200_000
_SHORTLIST = 8_000
_PENALTY = 10


def price_routes(pool: RoutePool, n: int, m: int, max_total: float) -> Steps[RoutePool]:
    """The pool, with the relaxation's optimum as its bound; or with any bound above the limit.

    Columns are drawn from a shortlist, and the whole pool is read only when that has no more.
    """
    master = _Master(n + m, max_total or 1.0)
    reduced = pool.reduced
    while True:
        listed = _shortlist(reduced)
        yield 50 + len(reduced) / 200
        yield from master.exhaust(pool.only(listed), reduced[listed])
        reduced, least, best = yield from _price(pool.members, pool.costs, master.duals)
        if (best < 0).any():
            return pool._replace(lp_bound=math.inf)
        size = float(np.abs(master.duals).sum()) + max_total
        error = EPSILON * (pool.members.shape[1] + 4) * size
        lp_bound = sum_below(np.append(master.duals, least[n:])) - error
        if lp_bound > max_total or not master.add(pool, best[least < -master.noise]):
            return pool._replace(
                reduced=reduced - least.take(pool.members[:, 0]), lp_bound=lp_bound
            )


class _Master:
    """The relaxation over the routes drawn so far."""

    def __init__(self, nodes: int, size: float) -> None:
        self._program = LinearProgram(np.ones(nodes), np.zeros(nodes), size, max_x=2.0)
        # A task or a robot may be left out at a penalty, so that there always is a solution.
        self._program.add_columns(np.full(nodes, _PENALTY * size), Entries.of(np.eye(nodes)))
        self._drawn: set[bytes] = set()
        self.duals: Floats = np.zeros(nodes)
        self.noise = 1e-9 * size

    def add(self, pool: RoutePool, routes: Indices) -> bool:
        """Add those of the routes that are new. False if none is."""
        new = {pool.members[route].tobytes(): route for route in routes.tolist()}
        routes = np.array([new[key] for key in new if key not in self._drawn], np.intp)
        self._drawn.update(new)
        members = pool.members[routes]
        columns = np.nonzero(members >= 0)[0]
        entries = Entries(members[members >= 0].astype(np.intp), columns, np.ones(len(columns)))
        self._program.add_columns(pool.costs[routes], entries)
        return bool(len(routes))

    def exhaust(self, pool: RoutePool, reduced: Floats) -> Steps[None]:
        """Add routes, first by their old reduced costs, until none would lower the optimum."""
        _, _, best = yield from _price(pool.members, reduced, np.zeros(len(self.duals)))
        self.add(pool, best[best >= 0])
        while solution := (yield from self._program.solve()):
            self.duals = solution.duals
            _, least, best = yield from _price(pool.members, pool.costs, self.duals)
            if not self.add(pool, best[least < -self.noise]):
                return


def _shortlist(reduced: Floats) -> Indices:
    """About as many routes as a shortlist holds: the cheapest, and an even sample of all."""
    stride = len(reduced) // _SHORTLIST + 1
    if stride == 1:
        return np.arange(len(reduced))
    sample = reduced[::stride]
    chosen = reduced < np.partition(sample, len(sample) // stride)[len(sample) // stride]
    chosen[:: 2 * stride] = True
    return np.flatnonzero(chosen)


def _price(members: Members, costs: Floats, duals: Floats) -> Steps[tuple[Floats, Floats, Indices]]:
    """The reduced costs; and for each node, the least among its routes, and that route."""
    reduced = np.empty(len(costs))
    least, best = np.full(len(duals), np.inf), np.full(len(duals), -1)
    for first in range(0, len(costs), _ROUTES_PER_STEP):
        last = min(len(costs), first + _ROUTES_PER_STEP)
        _price_some(members, costs, duals, first, last, reduced, least, best)
        yield 150 + 10 * (last - first) / LEGS_PER_UNIT
    return reduced, least, best


@hot_kernel
def _price_some(
    members: Members,
    costs: Floats,
    duals: Floats,
    first: int,
    last: int,
    reduced: Floats,
    least: Floats,
    best: Indices,
) -> None:
    for route in range(first, last):
        cost, size = costs[route], 0
        while members[route, size] >= 0:
            cost, size = cost - duals[members[route, size]], size + 1
        reduced[route] = cost
        for place in range(size):
            if cost < least[members[route, place]]:
                least[members[route, place]], best[members[route, place]] = cost, route
