"""Solves a window's job. This is the only module of the dispatcher that loads a solver."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from opmatsp_allocator import solvers
from opmatsp_allocator.fleet.fitness import Candidate, Outlook, fitness
from opmatsp_allocator.fleet.jobs import Job, Result
from opmatsp_allocator.fleet.messages import AllocationReport
from opmatsp_allocator.model import Plan, Problem, Robot

_SHORTEST_LIMIT = 0.001


def warm_up(solver: str) -> None:
    """Load what planning with this solver needs, so that the first window is on time."""
    for name in dict.fromkeys(("nearest", "search", solver)):
        solvers.warm_up(name)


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
    began = time.perf_counter()
    robots, tasks_left = list(job.robots), job.task_count
    routes: dict[str, list[str]] = {robot.id: [] for robot in robots}
    report = replace(_report(job, solver), optimal=True, adopted=False)
    for tier in job.tiers:
        now = time.perf_counter()
        deadline = now + (began + job.settings.time_limit - now) * len(tier) / tasks_left
        tasks_left -= len(tier)
        problem = _problem(job, robots, tier)
        if not problem.tasks:
            continue
        found, chosen = _solve(job, problem, solver, deadline, interrupt)
        tasks = {task.id: task for task in problem.tasks}
        for number, robot in enumerate(robots):
            if route := chosen.routes[robot.id]:
                routes[robot.id] += route
                free_in = chosen.robot_costs[robot.id]
                driven = (free_in - robot.free_in) * robot.speed
                robots[number] = replace(
                    robot,
                    place=tasks[route[-1]].end or robot.place,
                    free_in=free_in,
                    range_left=robot.range_left - driven,
                )
        # A later tier's costs count from the ends of the earlier ones, so they are the totals.
        report = replace(
            report,
            sum_of_cost=found.sum_of_cost,
            empty_travel=report.empty_travel + found.empty_travel,
            makespan=found.makespan,
            objective=found.objective,
            lower_bound=found.lower_bound,
            gap=max(report.gap, found.gap),
            optimal=report.optimal and found.optimal,
            adopted=report.adopted or chosen is found,
        )
    return Result(job, routes, replace(report, seconds=time.perf_counter() - began))


def _problem(job: Job, robots: Sequence[Outlook], tier: Sequence[Candidate]) -> Problem:
    fit = fitness(job.distance, robots, tier, job.avoided)
    doable = fit.able.any(axis=0)
    barred = np.argwhere(fit.suited & ~fit.able & doable).tolist()
    return Problem(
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
        [each.task for each, wanted in zip(tier, doable.tolist(), strict=True) if wanted],
        distance=job.distance,
        forbidden=[(robots[row].id, tier[column].id) for row, column in barred],
    )


def _solve(
    job: Job, problem: Problem, solver: str, deadline: float, interrupt: Callable[[], bool] | None
) -> tuple[Plan, Plan]:
    """The solver's plan, and the plan to follow: the standing one, unless enough is gained."""
    settings = job.settings
    weights = (settings.weight_sum_of_cost, settings.weight_makespan)
    ids = {task.id for task in problem.tasks}
    standing = None
    if solver == settings.solver and any(map(ids.intersection, job.standing.values())):
        standing = solvers.solve(
            problem, "search", weights=weights, iterations=0, warm_start=job.standing, workers=1
        )
    by_work = settings.iterations > 0
    found = solvers.solve(
        problem,
        solver,
        weights=weights,
        time_limit=None if by_work else max(_SHORTEST_LIMIT, deadline - time.perf_counter()),
        iterations=max(1, settings.iterations * len(ids) // job.task_count) if by_work else None,
        seed=(settings.seed + job.window) % 2**31,
        warm_start=standing,
        interrupt=interrupt,
        # One core is left to the thread that talks to the robots.
        workers=1 if by_work else max(1, (os.cpu_count() or 1) - 1),
    )
    if standing is None:
        return found, found
    speed = sum(robot.speed for robot in problem.robots) / len(problem.robots)
    avoidable = weights[0] * standing.empty_travel / speed + weights[1] * standing.makespan
    gain = standing.objective - found.objective
    return found, found if gain > settings.replan_gain * avoidable + 1e-9 else standing


def _report(job: Job, solver: str) -> AllocationReport:
    return AllocationReport(
        window=job.window, solver=solver, task_count=job.task_count, robot_count=len(job.robots)
    )
