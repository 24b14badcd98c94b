"""PyVRP's iterated local search, from the nearest rule's plan, with a vehicle type for each robot.

PyVRP has no makespan objective. So routes get a soft limit on their length, which each round sets
halfway from the best makespan down to the mean route, and the best plan met on the way counts.
"""

import warnings
from statistics import fmean
from typing import Any

import numpy as np
import pyvrp
from pyvrp.exceptions import PenaltyBoundWarning
from pyvrp.search import OPERATORS, LocalSearch, compute_neighbours
from pyvrp.stop import MaxRuntime

from benchmarks.solvers.peers import Job
from opmatsp_allocator.model import Routes

_ROUNDS = 10
# The default penalties start so high that the limit is a wall, and the search hardly moves.
_SOFT = pyvrp.PenaltyParams(min_penalty=2, max_penalty=6)


def solve(job: Job) -> Routes:
    if job.objective == "makespan":
        return _least_makespan(job)
    data = _data_of(job)
    start = _solution_of(data, job.start)
    stop = MaxRuntime(job.seconds)
    return _routes_of(data, pyvrp.solve(data, stop, job.seed, False, initial_solution=start).best)


def _least_makespan(job: Job) -> Routes:
    warnings.simplefilter("ignore", PenaltyBoundWarning)
    # Own costs would make every short task look like a near one.
    neighbours = compute_neighbours(_data_of(job._replace(objective="soc")))
    free = _data_of(job)
    random = pyvrp.RandomNumberGenerator(job.seed)
    watch = _Watch(free, job)
    for _ in range(_ROUNDS):
        current = _routes_of(free, watch.current)
        watch.limit = int(min(watch.makespan - 1, (watch.makespan + fmean(job.loads(current))) / 2))
        vehicles = [each.replace(max_distance=watch.limit) for each in free.vehicle_types()]
        data = free.replace(vehicle_types=vehicles)
        search = LocalSearch(data, random, neighbours)
        for operator in OPERATORS:
            if operator.supports(data):
                search.add_operator(operator(data))
        pyvrp.IteratedLocalSearch(
            data,
            pyvrp.PenaltyManager(_SOFT.midpoint_penalties(data), _SOFT),
            search,
            _solution_of(data, current),
            pyvrp.IteratedLocalSearchParams(callbacks=watch),
        ).run(MaxRuntime(job.seconds / _ROUNDS), False)
    return _routes_of(free, watch.best)


class _Watch(pyvrp.IteratedLocalSearchCallbacks):
    """Keeps the plan with the least makespan, whether or not it is within the limit."""

    def __init__(self, data: pyvrp.ProblemData, job: Job) -> None:
        self.best = self.current = _solution_of(data, job.start)
        self.makespan = self.limit = max(job.loads(job.start))
        self._robots = len(job.start)

    def on_iteration(self, current: pyvrp.Solution, candidate: pyvrp.Solution, *_: object) -> None:
        self.current = current
        if candidate.excess_distance() < (self.makespan - self.limit) * self._robots:
            makespan = max(route.distance() for route in candidate.routes())
            if makespan < self.makespan:
                self.best, self.makespan = candidate, makespan


def _data_of(job: Job) -> pyvrp.ProblemData:
    tasks, robots = len(job.own), len(job.start)
    matrix: Any = job.square()
    return pyvrp.ProblemData(
        [pyvrp.Location(0, 0) for _ in matrix],
        [pyvrp.Client(task) for task in range(tasks)],
        [pyvrp.Depot(node) for node in range(tasks, len(matrix))],
        [pyvrp.VehicleType(start_depot=robot, end_depot=robots) for robot in range(robots)],
        [matrix],
        [np.zeros_like(matrix)],
    )


def _solution_of(data: pyvrp.ProblemData, routes: Routes) -> pyvrp.Solution:
    used = [pyvrp.Route(data, route, robot) for robot, route in enumerate(routes) if route]
    return pyvrp.Solution(data, used)


def _routes_of(data: pyvrp.ProblemData, solution: pyvrp.Solution) -> Routes:
    routes: Routes = [[] for _ in range(data.num_vehicles)]
    for route in solution.routes():
        routes[route.vehicle_type()] = [visit.idx for visit in route if visit.is_client()]
    return routes
