"""The public `solve`: checks the request, runs a solver, and scores what it returns."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from opmatsp_allocator.cores import usable_cores
from opmatsp_allocator.errors import InputError
from opmatsp_allocator.model import Costs, Plan, Problem, Routes, costs_of
from opmatsp_allocator.model.problem import fit_of, survey_of
from opmatsp_allocator.model.survey import Progress
from opmatsp_allocator.solvers import mixed_speeds, request
from opmatsp_allocator.solvers.contract import Outcome, Run
from opmatsp_allocator.solvers.loading import module_of, start_clock
from opmatsp_allocator.solvers.options import GaOptions, IlpOptions
from opmatsp_allocator.solvers.plans import plan_of

_SHARE_FOR_SOLVING = 0.98
_SHARE_ON_FITTED_PACES = 0.8
_SHARE_FOR_A_TABLE = 0.2
_SECONDS_FOR_ANY_TABLE = 0.05
# A first plan that takes less of the limit than this is not why a solver found nothing better.
_SHARE_WORTH_A_NOTE = 0.1
_RESTARTABLE = ("auto", "exact", "search")


def solve(
    problem: Problem,
    solver: str = "auto",
    *,
    objective: str | None = None,
    weights: tuple[float, float] | None = None,
    time_limit: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
    warm_start: request.WarmStart | None = None,
    interrupt: Callable[[], bool] | None = None,
    require_all_robots: bool = False,
    workers: int | None = None,
    options: IlpOptions | GaOptions | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Allocate the problem's tasks to its robots.

    Parameters
    ----------
    solver
        `auto`, `exact`, `search`, `ilp`, `ga` or `nearest`.
    objective
        `makespan`, the default, with ties broken by sum-of-cost; or `soc`.
    weights
        Instead of `objective`: the weights of the sum-of-cost and of the makespan.
    time_limit
        In seconds, distances included; 1 unless `iterations` is given. A proof ends the run early.
        If it is too short for the solver to start, the plan's `note` says so.
    iterations
        A limit on work, with which a seed gives the same plan again.
    warm_start
        An earlier plan, or routes by id. What no longer fits is dropped and new tasks are put in.
        With `iterations=0`, that is the plan returned.
    interrupt
        Asked often, from any thread. Once it returns True, the best plan so far is returned.
    require_all_robots
        Give every robot a task, as the paper's model does.
    workers
        How many threads to use; by default one a core, up to 8.
    options
        Settings of `ilp` or `ga`.
    progress
        Until there is a first plan, it is told what is being worked out and the share that is done.
    """
    aim = request.weights_of(objective, weights)
    run = request.run_of(aim, iterations, seed, interrupt, require_all_robots, workers)
    if options is not None and solver not in ("ilp", "ga"):
        raise InputError(f"options are for the solvers ilp and ga, not for {solver!r}")
    seconds = request.seconds_of(time_limit, iterations)
    began = start_clock(problem, solver, seconds)
    run = replace(run, options=options)
    return _plan(problem, solver, run, began, seconds, warm_start, request.progress_of(progress))


def pareto_front(
    problem: Problem,
    *,
    time_limit: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
    interrupt: Callable[[], bool] | None = None,
    require_all_robots: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> tuple[Plan, ...]:
    """Plans that trade sum-of-cost against makespan, by rising sum-of-cost.

    The arguments are those of `solve`. Each plan's objective and bound are for the makespan.
    """
    aim = request.weights_of("makespan", None)
    run = request.run_of(aim, iterations, seed, interrupt, require_all_robots, workers)
    seconds = request.seconds_of(time_limit, iterations)
    began = start_clock(problem, "auto", seconds)
    plan = _plan(problem, "pareto", run, began, seconds, None, request.progress_of(progress))
    return tuple(replace(each, note=plan.note) for each in plan.front or [plan])


def _plan(
    problem: Problem,
    solver: str,
    run: Run,
    began: float,
    seconds: float,
    warm_start: request.WarmStart | None,
    progress: Progress,
) -> Plan:
    run = replace(run, deadline=began + _SHARE_FOR_SOLVING * seconds)
    for_a_table = max(_SECONDS_FOR_ANY_TABLE, _SHARE_FOR_A_TABLE * seconds * usable_cores())
    survey = survey_of(problem, for_a_table, progress)
    if survey:
        nearest = module_of("surveyed.first_plan").nearest_routes(survey, progress)
        costs = replace(survey.costs(), nearest=nearest)
    else:
        progress("distances between tasks", 0.0)
        costs = costs_of(problem)
    if warm_start is not None and solver != "nearest":
        start = _whole_plan(costs, run, request.kept_routes(problem, costs, warm_start))
        run = replace(run, start=start)
    only_scored = run.iterations == 0 and run.start is not None
    if not (survey or only_scored):
        costs = replace(costs, nearest=module_of("nearest").nearest_routes(costs))
    progress("a first plan", 1.0)
    first_plan_seconds = time.perf_counter() - began

    if not survey:
        outcome = _true_outcome(problem, costs, run, solver)
    elif only_scored:
        outcome = _outcome(costs, run, solver)
        survey.measure_routes(outcome.routes)
    else:
        rounds = module_of("surveyed.rounds")
        scheme = rounds.in_rounds if solver in _RESTARTABLE else rounds.at_once
        outcome = scheme(survey, costs, run, partial(_outcome, solver=solver))
    label = "auto" if solver == "pareto" else solver
    plan = plan_of(problem, outcome, run.weights, label, began, survey.costs() if survey else costs)
    if only_scored or plan.optimal or first_plan_seconds < _SHARE_WORTH_A_NOTE * seconds:
        return plan
    return replace(plan, note=_note(costs, run, outcome.routes, label, first_plan_seconds, seconds))


def _note(costs: Costs, run: Run, routes: Routes, solver: str, took: float, limit: float) -> str:
    cause = f"the distances and a first plan took {took:.2g} s, and the time limit is {limit:g} s"
    if solver != "nearest" and not run.interrupt():
        if routes == module_of("nearest").nearest_routes(costs, run.require_all_robots):
            return f"{cause}: this is the nearest rule's plan, as {solver} had no time to better it"
        if routes == run.start:
            return f"{cause}: this is the warm start, as {solver} had no time to better it"
    return cause if took > limit else ""


def _whole_plan(costs: Costs, run: Run, routes: Routes) -> Routes:
    routes = module_of("search.insertion").completed(costs, run.weights, routes)
    if run.require_all_robots:
        routes = module_of("nearest").employ_all_robots(costs, routes)
    return routes


def _true_outcome(problem: Problem, costs: Costs, run: Run, solver: str) -> Outcome:
    """The solver's outcome, made good for speed limits that slow only some of the robots."""
    fit = fit_of(problem)
    if fit.exact:
        return _outcome(costs, run, solver)
    improves = solver in ("auto", "exact", "search") and run.iterations != 0
    first = run.within(_SHARE_ON_FITTED_PACES * run.seconds_left()) if improves else run
    outcome = _outcome(costs, first, solver)
    outcome = replace(outcome, lower_bound=outcome.lower_bound * fit.least_ratio)
    return mixed_speeds.improved(problem, outcome, run, solver != "search") if improves else outcome


def _outcome(costs: Costs, run: Run, solver: str) -> Outcome:
    if not costs.task_count:
        # The only plan there is, so any bound holds.
        return Outcome(_whole_plan(costs, run, [[] for _ in costs.ready]), math.inf)
    if run.iterations == 0 and run.start is not None:
        outcome = Outcome(run.start)
    else:
        outcome = module_of(solver).solve(costs, run)
    if outcome.lower_bound > 0:
        return outcome
    return replace(outcome, lower_bound=module_of("bounds").quick_bound(costs, run.weights))
