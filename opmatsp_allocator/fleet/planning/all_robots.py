"""The paper's rule that every robot gets a task, in windows that may have too few for that."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_bipartite_matching

from opmatsp_allocator.fleet.planning.pairing import cheapest_pairs
from opmatsp_allocator.model import Costs, Routes


def can_employ_all(costs: Costs) -> bool:
    """Whether each robot can have a task of its own."""
    matched = maximum_bipartite_matching(csr_matrix(costs.allowed), perm_type="column")
    return bool((matched >= 0).all())


def shared_out(costs: Costs, routes: Routes) -> Routes:
    """The routes, after robots with nothing to do have each taken a task that another can spare.

    As many take one as can, with the least sum of arrival times.
    """
    busy = costs.ready > 0
    idle = np.flatnonzero(~busy & [not route for route in routes])
    spare = np.array(
        [task for robot, route in enumerate(routes) for task in route[0 if busy[robot] else 1 :]]
    )
    if not (idle.size and spare.size):
        return routes
    robots, tasks = np.repeat(idle, spare.size), np.tile(spare, idle.size)
    arrivals = costs.pace[robots] * costs.legs.between(costs.task_count + robots, tasks)
    arrivals = np.where(costs.allowed[robots, tasks], arrivals, np.inf).reshape(idle.size, -1)
    taken = {int(spare[column]): int(idle[row]) for row, column in cheapest_pairs(arrivals)}
    shared = [[task for task in route if task not in taken] for route in routes]
    for task, robot in taken.items():
        shared[robot].append(task)
    return shared
