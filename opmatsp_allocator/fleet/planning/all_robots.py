"""The paper's rule that every robot gets a task, in windows that may have too few for that."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_bipartite_matching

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
    allowed = costs.allowed[robots, tasks]
    never = (arrivals[allowed].max(initial=0.0) + 1.0) * (idle.size + 1)
    rows, columns = linear_sum_assignment(np.where(allowed, arrivals, never).reshape(idle.size, -1))
    pairs = zip(idle[rows].tolist(), spare[columns].tolist(), strict=True)
    taken = {task: robot for robot, task in pairs if costs.allowed[robot, task]}
    shared = [[task for task in route if task not in taken] for route in routes]
    for task, robot in taken.items():
        shared[robot].append(task)
    return shared
