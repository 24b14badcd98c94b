"""OR-Tools' routing solver, with guided local search and its matrices held in C++.

For the sum-of-cost it starts from its own insertion heuristics, which beat the nearest rule there.
For the makespan it starts from the nearest rule's plan, and pays for the longest route and for each
route's excess over an even share.
"""

import numpy as np
from ortools.constraint_solver import pywrapcp
from ortools.constraint_solver.routing_enums_pb2 import (
    FirstSolutionStrategy,
    LocalSearchMetaheuristic,
)

from benchmarks.solvers.peers import Job
from opmatsp_allocator.model import Routes

_PRICE_OF_MAKESPAN = 10
_PRICE_OF_EXCESS = 3
_MANY_TASKS = 500


def solve(job: Job) -> Routes:
    tasks, robots = len(job.own), len(job.start)
    end = tasks + robots
    nodes = pywrapcp.RoutingIndexManager(end + 1, robots, list(range(tasks, end)), [end] * robots)
    model = pywrapcp.RoutingModel(nodes)
    legs = job._replace(objective="soc").square().tolist()
    model.SetArcCostEvaluatorOfAllVehicles(model.RegisterTransitMatrix(legs))
    settings = pywrapcp.DefaultRoutingSearchParameters()
    settings.local_search_metaheuristic = LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    settings.time_limit.FromMilliseconds(max(1, round(1000 * job.seconds)))

    if job.objective == "soc":
        settings.first_solution_strategy = (
            FirstSolutionStrategy.PARALLEL_CHEAPEST_INSERTION
            if tasks >= _MANY_TASKS
            else FirstSolutionStrategy.LOCAL_CHEAPEST_INSERTION
        )
        found = model.SolveWithParameters(settings)
    else:
        _price_makespan(model, job)
        model.CloseModelWithParameters(settings)
        start = [[nodes.NodeToIndex(task) for task in route] for route in job.start]
        first = model.ReadAssignmentFromRoutes(start, True)
        found = first and model.SolveFromAssignmentWithParameters(first, settings)
    if found is None:
        return job.start

    routes: Routes = [[] for _ in range(robots)]
    for robot, route in enumerate(routes):
        index = model.Start(robot)
        while not model.IsEnd(index := found.Value(model.NextVar(index))):
            route.append(nodes.IndexToNode(index))
    return routes


def _price_makespan(model: pywrapcp.RoutingModel, job: Job) -> None:
    longest = max(job.loads(job.start))
    model.AddDimension(model.RegisterTransitMatrix(job.square().tolist()), 0, longest, True, "cost")
    cost = model.GetDimensionOrDie("cost")
    cost.SetGlobalSpanCostCoefficient(_PRICE_OF_MAKESPAN)
    # The shortest leg to a task is mostly from itself; good plans drive about 1.5 times the next.
    likely_travel = 1.5 * np.partition(job.travel, 1, axis=0)[1].sum()
    even_share = int((job.own.sum() + likely_travel) / len(job.start))
    for robot in range(len(job.start)):
        cost.SetCumulVarSoftUpperBound(model.End(robot), even_share, _PRICE_OF_EXCESS)
