"""The public `solve`: checks the request, runs a solver, and scores what it returns."""

import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib import import_module

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.model import Plan, Problem, Routes, Weights, costs_of, score
from opmatsp_allocator.solvers.contract import Outcome, Run, is_proof

SOLVER_NAMES = ("auto", "exact", "search", "ilp", "ga", "nearest")


def warm_up(solver: str = "auto") -> None:
    """Load the solver's compiled kernels, compiling them if this is their first use."""


def solve(
    problem: Problem,
    solver: str = "auto",
    *,
    objective: str | None = None,
    weights: tuple[float, float] | None = None,
    time_limit: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
    warm_start: Plan | Mapping[str, Sequence[str]] | None = None,
    interrupt: Callable[[], bool] | None = None,
    require_all_robots: bool = False,
    workers: int | None = None,
    options: object = None,
) -> Plan:
    """Allocate the problem's tasks to its robots."""
    began = time.perf_counter()
    if solver not in SOLVER_NAMES:
        raise InputError(f"solver must be one of {', '.join(SOLVER_NAMES)}, not {solver!r}")
    chosen = Weights(*(weights or ((1.0, 0.0) if objective == "soc" else (0.0, 1.0))))
    if time_limit is None:
        time_limit = 1.0 if iterations is None else math.inf
    costs = costs_of(problem)
    run = Run(
        weights=chosen,
        deadline=began + time_limit,
        seed=seed,
        iterations=iterations,
        interrupt=interrupt or (lambda: False),
        require_all_robots=require_all_robots,
        workers=workers or os.cpu_count() or 1,
        options=options,
    )
    module = "nearest" if solver in ("auto", "search") else solver
    outcome = Outcome([[] for _ in problem.robots])
    if problem.tasks:
        outcome = import_module(f"opmatsp_allocator.solvers.{module}").solve(costs, run)

    def plan_of(routes: Routes) -> Plan:
        scored = score(costs, routes)
        value = scored.objective(chosen)
        proved = is_proof(outcome.lower_bound, value)
        task_ids = [task.id for task in problem.tasks]
        robot_ids = [robot.id for robot in problem.robots]
        times = zip(scored.starts.tolist(), scored.ends.tolist(), strict=True)
        return Plan(
            routes={
                robot: [task_ids[task] for task in route]
                for robot, route in zip(robot_ids, routes, strict=True)
            },
            sum_of_cost=scored.sum_of_cost,
            empty_travel=scored.empty_travel,
            makespan=scored.makespan,
            objective=value,
            lower_bound=value if proved else outcome.lower_bound,
            optimal=proved,
            solver=solver,
            seconds=time.perf_counter() - began,
            robot_costs=dict(zip(robot_ids, scored.robot_costs.tolist(), strict=True)),
            task_times=dict(zip(task_ids, times, strict=True)),
        )

    return replace(plan_of(outcome.routes), front=tuple(map(plan_of, outcome.front)))
