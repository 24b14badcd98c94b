"""Solves a window's job, on any thread.

The tiers are solved one after another, the most urgent first, each from where the last one leaves
the robots. The standing plan is the warm start, and stays unless the new one gains enough. A last
pass trades a little travel for shorter waits. If the solver raises, the nearest rule stands in.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from opmatsp_allocator import solvers
from opmatsp_allocator.cores import usable_cores
from opmatsp_allocator.errors import SolverError
from opmatsp_allocator.fleet.messages import AllocationReport
from opmatsp_allocator.fleet.planning.all_robots import can_employ_all, shared_out
from opmatsp_allocator.fleet.planning.jobs import Job, Result
from opmatsp_allocator.fleet.planning.solver_choice import options_of
from opmatsp_allocator.fleet.state.eligibility import Candidate, RobotForecast, eligibility
from opmatsp_allocator.model import Plan, Problem, Robot, Routes, Weights, costs_of
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers.contract import Outcome, Run
from opmatsp_allocator.solvers.options import GaOptions, IlpOptions
from opmatsp_allocator.solvers.plans import plan_of
from opmatsp_allocator.solvers.waiting_times import reordered, value_of

_MIN_TIME_LIMIT = 0.001
_REORDERING_TIME = 8e-5
"""Seconds a task that are kept back from the solver."""
_MIN_TASKS_IN_A_MEAN = 100
"""Lest the few tasks of a quiet spell count for more than all travel."""
_AGE = 0.2
"""The share of a task's impatience that grows with its wait so far, which shortens the longest."""


@cache
def warm_up(solver: str) -> None:
    """Load what planning with this solver needs, so that the first window is on time."""
    for name in dict.fromkeys(("nearest", "search", solver)):
        solvers.warm_up(name)
    reordered(costs_of(uniform_problem(1, 2)), [[0, 1]], np.ones(2), Run(weights=Weights(1.0, 1.0)))


def plan(job: Job, interrupt: Callable[[], bool] | None = None) -> Result:
    """The solver's answer or, if the solver raises, the nearest rule's."""
    try:
        return _plan(job, job.settings.solver, interrupt)
    except Exception as error:
        return fall_back(job, f"{job.settings.solver} raised {type(error).__name__}: {error}")


def fall_back(job: Job, reason: str) -> Result:
    try:
        result = _plan(job, "nearest", None)
    except Exception as error:
        # The standing plan stays, and free robots go on taking the nearest of the other tasks.
        reason += f"; so did the nearest rule ({type(error).__name__}: {error})"
        result = Result(job, job.standing, replace(_report(job, "nearest"), adopted=False))
    return replace(result, report=replace(result.report, fallback_reason=reason))


def _plan(job: Job, solver: str, interrupt: Callable[[], bool] | None) -> Result:
    began, settings = time.perf_counter(), job.settings
    robots, tasks_left = list(job.robots), job.task_count
    routes: dict[str, list[str]] = {robot.id: [] for robot in robots}
    report = replace(_report(job, solver), optimal=True, adopted=False)
    warning = ""
    for tier in job.tiers:
        now = time.perf_counter()
        deadline = now + (began + settings.time_limit - now) * len(tier) / tasks_left
        tasks_left -= len(tier)
        problem, tasks = _problem(job, robots, tier)
        if not tasks:
            continue
        run = Run(
            weights=Weights(settings.weight_sum_of_cost, settings.weight_makespan),
            deadline=math.inf if settings.iterations else deadline,
            seed=(settings.seed + job.window) % 2**31,
            interrupt=interrupt or (lambda: False),
            require_all_robots=settings.require_all_robots,
        )
        # The rule is the window's: a robot with a task of an earlier tier needs none of this one.
        bind = run.require_all_robots and not any(routes.values())
        costs = costs_of(problem)  # The whole table, which the solver shares with the last pass.
        bind = bind and can_employ_all(costs)
        standing = _standing(job, problem, run, bind) if solver == settings.solver else None
        options = options_of(settings, solver)
        try:
            found = _solve(job, problem, solver, options, standing, run, bind)
        except SolverError as error:
            if options != IlpOptions(backend="gurobi"):
                raise
            # WindowSolver vary in size, and gurobipy's own licence covers only small ones.
            found = _solve(job, problem, solver, IlpOptions(backend="highs"), standing, run, bind)
            warning = f"HiGHS stood in for Gurobi: {error}"
        chosen, adopted = _choose(job, problem, tasks, found, standing, run)
        published = plan_of(problem, Outcome(chosen, found.lower_bound), run.weights, solver, began)
        ends = list(published.robot_costs.values())
        for number, (robot, route) in enumerate(zip(robots, chosen, strict=True)):
            if route:
                routes[robot.id] += [tasks[task].id for task in route]
                standing_still = sum(tasks[task].handling_time for task in route)
                driving = ends[number] - robot.free_in - standing_still
                robots[number] = robot._replace(
                    place=tasks[route[-1]].task.end or robot.place,
                    free_in=ends[number],
                    range_left=robot.range_left - driving * robot.speed,
                )
        # A later tier's costs count from the ends of the earlier ones, so they are the totals.
        # Its bound takes them as given, so the widest gap of any tier is the window's.
        report = replace(
            report,
            sum_of_cost=published.sum_of_cost,
            empty_travel=report.empty_travel + published.empty_travel,
            makespan=published.makespan,
            objective=published.objective,
            lower_bound=min(published.lower_bound, (1 - report.gap) * published.objective),
            gap=max(report.gap, published.gap),
            optimal=report.optimal and published.optimal,
            adopted=report.adopted or adopted,
        )
    return Result(job, routes, replace(report, seconds=time.perf_counter() - began), warning)


def _problem(
    job: Job, robots: Sequence[RobotForecast], tier: Sequence[Candidate]
) -> tuple[Problem, list[Candidate]]:
    """The problem of those tasks that some robot can take now, and the tasks."""
    eligible = eligibility(job.distance, robots, tier, job.avoided)
    doable = eligible.able.any(axis=0)
    barred = np.argwhere(eligible.suited & ~eligible.able & doable).tolist()
    tasks = [tier[column] for column in np.flatnonzero(doable).tolist()]
    problem = Problem(
        [
            Robot(
                each.id,
                each.place,
                speed=each.speed,
                ready_at=each.free_in,
                capabilities=each.capabilities,
            )
            for each in robots
        ],
        [each.task for each in tasks],
        distance=job.distance,
        forbidden=[(robots[row].id, tier[column].id) for row, column in barred],
    )
    return problem, tasks


def _standing(job: Job, problem: Problem, run: Run, all_robots: bool) -> Plan | None:
    """The standing plan, if there is any, with the new tasks put in."""
    ids = {task.id for task in problem.tasks}
    if not any(map(ids.intersection, job.standing.values())):
        return None
    return solvers.solve(
        problem,
        "search",
        weights=run.weights,
        iterations=0,
        warm_start=job.standing,
        require_all_robots=all_robots,
        workers=1,
    )


def _solve(
    job: Job,
    problem: Problem,
    solver: str,
    options: IlpOptions | GaOptions | None,
    standing: Plan | None,
    run: Run,
    all_robots: bool,
) -> Plan:
    settings, count = job.settings, len(problem.tasks)
    by_work, seconds = settings.iterations > 0, run.seconds_left()
    if settings.weight_waiting:
        seconds -= min(_REORDERING_TIME * count, 0.3 * seconds)
    return solvers.solve(
        problem,
        solver,
        weights=run.weights,
        time_limit=None if by_work else max(_MIN_TIME_LIMIT, seconds),
        iterations=max(1, settings.iterations * count // job.task_count) if by_work else None,
        seed=run.seed,
        warm_start=standing,
        interrupt=run.interrupt,
        require_all_robots=all_robots,
        options=options,
        # One core is left to the thread that talks to the robots.
        workers=1 if by_work else max(1, usable_cores() - 1),
    )


def _choose(
    job: Job,
    problem: Problem,
    tasks: Sequence[Candidate],
    found: Plan,
    standing: Plan | None,
    run: Run,
) -> tuple[Routes, bool]:
    """The routes to follow, and whether they are the solver's, which must gain enough for that."""
    settings, weights, costs = job.settings, run.weights, costs_of(problem)
    numbers = {task.id: number for number, task in enumerate(tasks)}

    def routes_of(plan: Plan) -> Routes:
        routes = [[numbers[name] for name in plan.routes[robot.id]] for robot in problem.robots]
        return shared_out(costs, routes) if run.require_all_robots else routes

    ages = 1.0 + job.now - np.array([task.accepted_at for task in tasks])
    impatience = (1 - _AGE) + _AGE * np.minimum(ages / ages.mean(), 5.0)
    impatience *= settings.weight_waiting / max(len(tasks), _MIN_TASKS_IN_A_MEAN)
    routes = routes_of(found)
    if settings.weight_waiting and found.solver != "nearest":
        routes = reordered(costs, routes, impatience, run)
    if standing is None:
        return routes, True
    kept = routes_of(standing)
    gain = value_of(costs, kept, weights, impatience) - value_of(costs, routes, weights, impatience)
    avoidable = weights.sum_of_cost * standing.empty_travel * costs.pace.mean()
    avoidable += weights.makespan * standing.makespan
    return (routes, True) if gain > settings.replan_gain * avoidable + 1e-9 else (kept, False)


def _report(job: Job, solver: str) -> AllocationReport:
    return AllocationReport(
        window=job.window, solver=solver, task_count=job.task_count, robot_count=len(job.robots)
    )
