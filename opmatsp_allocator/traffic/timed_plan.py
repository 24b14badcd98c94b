"""Solves with traffic: an allocation first, then paths and allocation together, then the check."""

import math
import time
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from opmatsp_allocator import solvers
from opmatsp_allocator.errors import SolverError
from opmatsp_allocator.model import Plan, Problem, Robot, Task, Weights
from opmatsp_allocator.solvers import request
from opmatsp_allocator.solvers.contract import Run, is_proof
from opmatsp_allocator.solvers.kernels import Floats
from opmatsp_allocator.solvers.loading import start_clock
from opmatsp_allocator.traffic.checker import check_paths, radius_of
from opmatsp_allocator.traffic.instance import Instance, Timetable
from opmatsp_allocator.traffic.planner import plan_traffic
from opmatsp_allocator.traffic.reservations import STEP, Records
from opmatsp_allocator.traffic.rollout import Rollout
from opmatsp_allocator.traffic.schedule import STOPS_A_TASK
from opmatsp_allocator.travel.grid import OccupancyMap

# The paper's solvers need longer for a good allocation than the others.
_SHARE_FOR_ALLOCATION = {"ilp": 0.5, "ga": 0.5}
_USUAL_SHARE = 0.15
_SHARE_FOR_SOLVING = 0.98
# What is kept back to write and check the plan.
_SECONDS_A_TASK = 2.5e-4


def solve_with_traffic(
    problem: Problem, solver: str, settings: dict[str, Any], following: bool, radius: float | None
) -> Plan:
    """`settings` are the keywords of the solvers' `solve`."""
    weights = request.weights_of(settings["objective"], settings["weights"])
    names = ("iterations", "seed", "interrupt", "require_all_robots", "workers")
    run = request.run_of(weights, *(settings[name] for name in names))
    seconds = request.seconds_of(settings["time_limit"], run.iterations)
    began = start_clock(problem, solver, seconds)
    warm_up()
    if time.perf_counter() - began > seconds / 2:
        began = time.perf_counter()
    left = _SHARE_FOR_SOLVING * seconds - _SECONDS_A_TASK * len(problem.tasks)
    run = replace(run, deadline=began + left)

    instance = Instance(problem, following, radius_of(problem, radius))
    share = _SHARE_FOR_ALLOCATION.get(solver, _USUAL_SHARE) * seconds
    first: dict[str, Any] = settings | {"time_limit": share, "interrupt": run.interrupt}
    allocation = solvers.solve(problem, solver, **first)
    routes = request.kept_routes(problem, instance.costs, allocation)
    if problem.tasks:
        timetable = plan_traffic(instance, run, routes, solver != "nearest", allocation.lower_bound)
    else:
        waits = zip(instance.costs.ready, instance.starts, strict=True)
        timetable = Timetable(routes, [np.array([(0, t, 0, at, -1, 0)], STEP) for t, at in waits])

    plan = _plan_of(instance, timetable, allocation, weights)
    if faults := check_paths(problem, plan, following=following, robot_radius=radius):
        raise SolverError(f"the planner made a faulty plan, which is a bug: {faults[0]}")
    return replace(plan, seconds=time.perf_counter() - began)


@cache
def warm_up() -> None:
    """Load the compiled planner, compiling it if this is its first use anywhere."""
    robots = [Robot("a", (0.5, 0.5)), Robot("b", (2.5, 0.5))]
    tasks = [Task(robot.id, "pick", robot.position, station=(1.5, 0.5)) for robot in robots]
    problem = Problem(robots, tasks, distance=OccupancyMap(np.zeros((2, 3), np.int8), 1.0))
    instance, run, routes = Instance(problem, False, 0.0), Run(weights=Weights(0, 1)), [[0], [1]]
    instance.levy_tolls(routes, 0)
    timetable = Rollout(instance, run, 0, routes, True).unroll(1e4, math.inf, must_end=True)
    assert timetable is not None
    check_paths(
        problem, _plan_of(instance, timetable, solvers.solve(problem, "nearest"), run.weights)
    )


def _plan_of(instance: Instance, timetable: Timetable, allocation: Plan, weights: Weights) -> Plan:
    problem, roadmap = instance.problem, instance.roadmap
    robot_ids, finishes = [robot.id for robot in problem.robots], timetable.finishes()
    total, makespan = float(finishes.sum()), float(finishes.max(initial=0.0))
    objective = weights.sum_of_cost * total + weights.makespan * makespan
    proved = is_proof(allocation.lower_bound, objective)
    routes, paths, empty_travel = {}, {}, 0.0
    times: dict[str, tuple[float, float]] = {}
    for robot, route, path in zip(robot_ids, *timetable, strict=True):
        # Once all tasks are done, nobody needs to make way.
        steps = path[(path["edge"] < 0) | (path["begin"] < makespan - 1e-6)]
        routes[robot] = [problem.tasks[task].id for task in route]
        paths[robot] = _waypoints(roadmap.points, steps)
        stops = steps["end"][steps["edge"] < 0][1:].reshape(-1, STOPS_A_TASK).tolist()
        times |= {task: (at[0], at[-1]) for task, at in zip(routes[robot], stops, strict=True)}
        empty = (steps["edge"] >= 0) & (steps["done"] % STOPS_A_TASK == 0)
        empty_travel += float(roadmap.lengths[steps["edge"][empty]].sum())
    return Plan(
        routes=routes,
        sum_of_cost=total,
        empty_travel=empty_travel,
        makespan=makespan,
        objective=objective,
        lower_bound=objective if proved else allocation.lower_bound,
        optimal=proved,
        solver=allocation.solver,
        seconds=allocation.seconds,
        robot_costs=dict(zip(robot_ids, finishes.tolist(), strict=True)),
        task_times={task.id: times[task.id] for task in problem.tasks},
        paths=paths,
    )


def _waypoints(points: Floats, steps: Records) -> list[tuple[float, float, float]]:
    """An entry for each arrival, and for the end of each wait."""
    drives = steps[steps["edge"] >= 0]
    times = np.append(0.0, np.column_stack([drives["begin"], drives["end"]]))
    nodes = np.append(steps["node"][0], drives["node"]).repeat(2)[:-1]
    kept = np.ones(len(times), np.bool_)
    kept[1::2] = times[1::2] > times[:-1:2]
    return list(zip(times[kept].tolist(), *points[nodes[kept]].T.tolist(), strict=True))
