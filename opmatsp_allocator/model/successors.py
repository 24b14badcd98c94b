"""A plan as one array: for each of the n + m nodes, the task that follows it, or -1."""

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model.costs import Routes


def successors_of(routes: Routes, task_count: int) -> NDArray[np.int32]:
    after = [-1] * (task_count + len(routes))
    for node, route in enumerate(routes, task_count):
        for task in route:
            after[node], node = task, task
    return np.array(after, np.int32)


def routes_of(successors: NDArray[np.int32], task_count: int) -> Routes:
    """Tasks on a cycle, which no robot reaches, are left out."""
    after = successors.tolist()
    routes: Routes = []
    for task in after[task_count:]:
        routes.append([])
        while task >= 0:
            routes[-1].append(task)
            task = after[task]
    return routes
