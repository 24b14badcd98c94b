"""Makes a whole plan from part of one, as when a few tasks are new."""

import numpy as np

from opmatsp_allocator.model import Costs, Routes, Weights
from opmatsp_allocator.solvers.search.cooling import makespan_share
from opmatsp_allocator.solvers.search.energy import Prices
from opmatsp_allocator.solvers.search.insertion import insert_all
from opmatsp_allocator.solvers.search.state import NONE, chains_of, floor_of, links_of, routes_of


def completed(costs: Costs, weights: Weights, routes: Routes) -> Routes:
    """The routes in their order, with the missing tasks put in, the longest first."""
    n = costs.task_count
    if sum(map(len, routes)) == n:
        return routes
    floor = floor_of(costs, False)
    chains = chains_of(floor, links_of(routes, n))
    missing = np.flatnonzero(chains.owner[:n] == NONE).astype(np.int32)
    own = costs.carry[missing] * costs.pace.mean() + costs.handling[missing]
    # A route pays extra for going beyond the makespan that an even split would give.
    level = max(chains.cost.max(), (chains.cost.sum() + own.sum()) / costs.robot_count)
    share = makespan_share(costs, weights)
    worth = np.ones(costs.robot_count)
    steepness = share / (float(own.mean()) + float(chains.onward.mean()) or 1.0)
    prices = Prices(1.0 - 0.9 * share, worth, float(level), share, steepness)
    insert_all(floor, chains, prices, missing[np.argsort(-own, kind="stable")])
    return routes_of(chains.after, n)
