"""LKH-3, through elkai: one run of whatever length it takes, for the sum-of-cost only.

A plan is one tour over tasks and robots. An arc into a robot is free, and starts its route.
"""

import elkai
import numpy as np

from benchmarks.solvers.peers import Job
from opmatsp_allocator.model import Routes

_LONGEST_ARC = 1_000_000  # LKH multiplies arcs by 100 and adds to them, in 32 bits.


def solve(job: Job) -> Routes:
    tasks = len(job.own)
    matrix = job.square()[:-1, :-1]
    # A tour seldom needs an arc much longer than its longest shortest ones, so only that range
    # is scaled to fit, and longer arcs are cut off.
    useful = 20 * np.sort(matrix[:, :tasks], axis=0)[min(5, tasks)].max()
    matrix = np.minimum(matrix // (1 + useful // _LONGEST_ARC), _LONGEST_ARC)
    tour = elkai.DistanceMatrix(matrix.tolist()).solve_tsp(runs=1)[:-1]
    first = tour.index(tasks)
    routes: Routes = [[] for _ in job.start]
    for node in tour[first:] + tour[:first]:
        if node >= tasks:
            route = routes[node - tasks]
        else:
            route.append(node)
    return routes
