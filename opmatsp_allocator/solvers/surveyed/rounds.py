"""Runs a solver on a survey's relaxation, in rounds.

A solver is drawn to legs whose bounds are too hopeful. So after each round its plan is measured,
and the next round starts from the best measured plan, knowing those legs. Plans are only ever
compared once they are measured, and a bound from any round is a true bound.
"""

import time
from collections.abc import Callable
from dataclasses import replace

from opmatsp_allocator.model import Costs, Routes, score
from opmatsp_allocator.model.survey import Survey
from opmatsp_allocator.solvers.contract import Outcome, Run, is_proof, nondominated
from opmatsp_allocator.solvers.nearest import nearest_routes

Solve = Callable[[Costs, Run], Outcome]

_SHARE_OF_A_ROUND = 0.7
_SHARE_OF_THE_LAST = 0.12
_SECONDS_TO_MEASURE_A_TASK = 5e-6
_ROUNDS_WORTH = 4
"""A round is not worth its set-up unless it has this many times the time for measuring."""


def in_rounds(survey: Survey, costs: Costs, run: Run, solve: Solve) -> Outcome:
    """For a solver that goes on from a given plan."""
    plans = [nearest_routes(costs, run.require_all_robots), *filter(None, [run.start])]
    best, bound = _best_measured(survey, run, plans)[0], 0.0
    measuring = _SECONDS_TO_MEASURE_A_TASK * costs.task_count
    little = _SHARE_OF_THE_LAST * _left(run)
    while True:
        rest = replace(run, deadline=run.deadline - measuring)
        last = _left(run) < little or rest.seconds_left() < 4 * _ROUNDS_WORTH * measuring
        part = rest if last else rest.share(_SHARE_OF_A_ROUND)
        outcome = solve(replace(survey.costs(), nearest=costs.nearest), part)
        began = time.perf_counter()
        best, objective = _best_measured(survey, run, [best, outcome.routes])
        measuring = max(measuring, time.perf_counter() - began)
        bound = max(bound, outcome.lower_bound)
        run = replace(run.after(part.iterations or 0), start=best)
        spent = run.iterations == 0 or run.seconds_left() < _ROUNDS_WORTH * measuring
        if last or spent or run.interrupt() or is_proof(bound, objective):
            return Outcome(best, bound)


def at_once(survey: Survey, costs: Costs, run: Run, solve: Solve) -> Outcome:
    """For a solver that cannot be restarted. Its plan competes with those that it began with."""
    given = [*filter(None, [run.start]), nearest_routes(costs, run.require_all_robots)]
    _best_measured(survey, run, given)
    run = replace(run, deadline=run.deadline - _SECONDS_TO_MEASURE_A_TASK * costs.task_count)
    outcome = solve(replace(survey.costs(), nearest=costs.nearest), run)
    known = survey.costs()
    hoped = score(known, outcome.routes).rank(run.weights)
    # Only measuring may hand the win to them: an unseeded GA can be worse in its own right.
    given = [plan for plan in given if score(known, plan).rank(run.weights) >= hoped]
    best = _best_measured(survey, run, [outcome.routes, *outcome.front, *given])[0]
    known = survey.costs()

    def measures(routes: Routes) -> tuple[float, float]:
        scored = score(known, routes)
        return scored.sum_of_cost, scored.makespan

    front = nondominated([best, *outcome.front], measures) if outcome.front else []
    return Outcome(best, outcome.lower_bound, front)


def _left(run: Run) -> float:
    return run.seconds_left() if run.iterations is None else run.iterations


def _best_measured(survey: Survey, run: Run, plans: list[Routes]) -> tuple[Routes, float]:
    """The best of the plans, and its objective."""
    for routes in plans:
        survey.measure_routes(routes)
    costs = survey.costs()
    ranks = [score(costs, routes).rank(run.weights) for routes in plans]
    return plans[ranks.index(min(ranks))], min(ranks)[0]
