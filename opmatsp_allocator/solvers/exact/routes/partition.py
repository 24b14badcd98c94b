"""The linear relaxation of choosing one route for each robot, which puts charges on the routes."""

import math

import numpy as np

from opmatsp_allocator.solvers.bounds.blend import EPSILON
from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_UNIT, Steps
from opmatsp_allocator.solvers.exact.program import Entries, Indices, Program, sum_below
from opmatsp_allocator.solvers.exact.routes.listing import Members, Pool
from opmatsp_allocator.solvers.kernels import hot_kernel
from opmatsp_allocator.travel.distance import Floats

_ROUTES_PER_STEP = 300_000
PENALTY = 10


def recharged(pool: Pool, n: int, m: int, most_total: float) -> Steps[Pool]:
    """The pool, with the relaxation's optimum as its floor; or with any floor above the limit."""
    nodes, size = n + m, most_total or 1.0
    program = Program(np.ones(nodes), np.zeros(nodes), size, most_share=2.0)
    # Leaving a task or a robot out is possible but dear, so that there always is a solution.
    program.add_columns(np.full(nodes, PENALTY * size), Entries.of(np.eye(nodes)))
    duals, reduced = np.zeros(nodes), np.empty(len(pool.costs))
    used = np.zeros(len(pool.costs), np.bool_)
    least, best = yield from _price(pool.members, pool.charges, duals, reduced)
    chosen = np.unique(best[best >= 0])
    while True:
        used[chosen] = True
        members = pool.members[chosen]
        columns = np.nonzero(members >= 0)[0]
        entries = Entries(members[members >= 0].astype(np.intp), columns, np.ones(len(columns)))
        program.add_columns(pool.costs[chosen], entries)
        solution = yield from program.solve()
        assert solution
        duals = solution.duals
        least, best = yield from _price(pool.members, pool.costs, duals, reduced)
        if (best < 0).any():
            return pool._replace(floor=math.inf)
        error = EPSILON * (pool.members.shape[1] + 4) * (float(np.abs(duals).sum()) + size)
        floor = sum_below(np.append(duals, least[n:])) - error
        chosen = np.unique(best[(least < -1e-9 * size) & ~used[best]])
        if floor > most_total or not len(chosen):
            return pool._replace(charges=reduced - least[pool.members[:, 0]], floor=floor)


def _price(
    members: Members, costs: Floats, duals: Floats, reduced: Floats
) -> Steps[tuple[Floats, Indices]]:
    """Fill in the reduced costs. For each node, gives the least of its routes', and that route."""
    least, best = np.full(len(duals), np.inf), np.full(len(duals), -1)
    for first in range(0, len(costs), _ROUTES_PER_STEP):
        last = min(len(costs), first + _ROUTES_PER_STEP)
        _price_some(members, costs, duals, first, last, reduced, least, best)
        yield 150 + 10 * (last - first) / LEGS_PER_UNIT
    return least, best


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
