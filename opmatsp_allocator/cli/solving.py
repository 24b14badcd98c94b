"""Running a solver for a command: its settings, its warm-up, and Ctrl-C."""

import logging
import threading
import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

import opmatsp_allocator as library
from opmatsp_allocator.cli.options import together
from opmatsp_allocator.cli.progress import FirstPlan, run_in_view
from opmatsp_allocator.cli.traffic import load_planner
from opmatsp_allocator.solvers.options import GA_TEMPLATES, ILP_BACKENDS, GaOptions, IlpOptions

if TYPE_CHECKING:
    from opmatsp_allocator.model import Plan, Problem

# With --pareto, the share of the time that goes to the chosen objective and its bound.
_OBJECTIVE_SHARE = 0.3
_RATE = click.FloatRange(0, 1)

log = logging.getLogger(__name__)

solver_options = together(
    click.option(
        "--ilp-backend",
        type=click.Choice(ILP_BACKENDS, case_sensitive=False),
        help="auto is Gurobi with a full licence, else HiGHS.  [default: auto]",
    ),
    click.option(
        "--ga-template",
        type=click.Choice(GA_TEMPLATES, case_sensitive=False),
        help="The last four also give a Pareto front.  [default: ega]",
    ),
    click.option("--ga-population", type=int, metavar="N", help="[default: 100]"),
    click.option(
        "--ga-seeding/--no-ga-seeding",
        default=None,
        help="Whether the nearest rule's plan joins the first generation.  [default: it does]",
    ),
    click.option("--ga-crossover-rate", type=_RATE, metavar="P", help="[default: the paper's]"),
    click.option("--ga-mutation-rate", type=_RATE, metavar="P", help="[default: the paper's]"),
)


def take_solver_options(values: dict[str, Any], solvers: list[str]) -> dict[str, object]:
    """Move the values of `solver_options` out of a command's keywords, by solver."""
    options: dict[str, object] = {}
    for solver, kind in (("ilp", IlpOptions), ("ga", GaOptions)):
        taken = {name: values.pop(name) for name in list(values) if name.startswith(f"{solver}_")}
        given = {name: value for name, value in taken.items() if value is not None}
        if given and solver not in solvers:
            flag = next(iter(given)).replace("_", "-")
            raise click.UsageError(f"--{flag} needs --solver {solver}.")
        if given:
            options[solver] = kind(**{name.partition("_")[2]: given[name] for name in given})
    return options


def solve_in_view(
    problem: "Problem", solver: str, goal: dict[str, Any], options: Any, stop: threading.Event
) -> "Plan":
    """Solve with a progress bar. Ctrl-C sets `stop`, and the best plan so far is returned."""

    def load(name: str) -> None:
        run_in_view(lambda: _load(problem, name), f"Loading {name} (compiled on first use)")

    # Compiled code is loaded before the time limit starts to run; first the nearest rule's,
    # so that there is a plan to give while the rest compiles.
    load("nearest")
    if "traffic" in goal:
        load_planner()
    try:
        load(solver)
    except KeyboardInterrupt:
        stop.set()
        return library.solve(problem, "nearest", **goal)
    first_plan = FirstPlan()
    plan = run_in_view(
        lambda: library.solve(
            problem, solver, **goal, options=options, interrupt=stop.is_set, progress=first_plan
        ),
        f"Solving with {solver}",
        goal["time_limit"],
        stop,
        first_plan,
    )
    if plan.note:
        log.warning("%s", plan.note)
    return plan


def solve_with_front(problem: "Problem", goal: dict[str, Any], stop: threading.Event) -> "Plan":
    """The best plan for the goal, with the Pareto front, both within the goal's time limit."""
    from opmatsp_allocator.solvers.contract import nondominated

    seconds = goal["time_limit"]
    first = goal | {"time_limit": seconds and _OBJECTIVE_SHARE * seconds}
    plan = solve_in_view(problem, "auto", first, None, stop)
    if stop.is_set():
        return replace(plan, front=(plan,))
    began, left = time.perf_counter(), seconds and max(0.0, seconds - plan.seconds)
    rest = {name: goal[name] for name in goal.keys() - {"objective", "weights", "time_limit"}}
    front = run_in_view(
        lambda: library.pareto_front(problem, **rest, time_limit=left, interrupt=stop.is_set),
        "Tracing the front",
        left and round(left, 1),
        stop,
    )
    weights = goal["weights"] or ((1, 0) if goal["objective"] == "soc" else (0, 1))
    kept = nondominated([plan, *front], lambda other: (other.sum_of_cost, other.makespan))
    plans = [_judged(other, weights, plan.lower_bound) for other in kept]
    best = min(plans, key=lambda other: other.objective)
    return replace(best, front=tuple(plans), seconds=plan.seconds + time.perf_counter() - began)


def _load(problem: "Problem", solver: str) -> None:
    from opmatsp_allocator.solvers.loading import warm_up_distances

    library.warm_up(solver)
    warm_up_distances(problem)


def _judged(plan: "Plan", weights: tuple[float, float], lower_bound: float) -> "Plan":
    """The plan by these weights, for which `lower_bound` holds."""
    from opmatsp_allocator.solvers.contract import is_proof

    objective = weights[0] * plan.sum_of_cost + weights[1] * plan.makespan
    optimal = is_proof(lower_bound, objective)
    bound = objective if optimal else lower_bound
    return replace(plan, objective=objective, lower_bound=bound, optimal=optimal, front=())
