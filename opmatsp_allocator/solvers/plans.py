"""Turns a solver's routes into the user's plan. Every result is scored here."""

import time

from opmatsp_allocator.model import Costs, Plan, Problem, Weights
from opmatsp_allocator.model.problem import true_score
from opmatsp_allocator.solvers.contract import Outcome, is_proof


def plan_of(
    problem: Problem,
    outcome: Outcome,
    weights: Weights,
    solver: str,
    began: float,
    costs: Costs | None = None,
) -> Plan:
    """`costs` stand in for the problem's own, and must be exact for the outcome's legs."""
    routes, bound = outcome.routes, outcome.lower_bound
    scored = true_score(problem, routes, costs)
    value = scored.objective(weights)
    proved = is_proof(bound, value)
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
        lower_bound=value if proved else float(bound),
        optimal=proved,
        solver=solver,
        robot_costs=dict(zip(robot_ids, scored.robot_costs.tolist(), strict=True)),
        task_times=dict(zip(task_ids, times, strict=True)),
        front=tuple(
            plan_of(problem, Outcome(other, bound), weights, solver, began, costs)
            for other in outcome.front
        ),
        seconds=time.perf_counter() - began,
    )
