"""Runs the exact methods within a run's limits."""

import math
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from opmatsp_allocator.model import Costs, Routes, Weights, costs_of, score
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers import search
from opmatsp_allocator.solvers.bounds import quick_bound
from opmatsp_allocator.solvers.bounds.steps import OutOfReach, Steps, finish
from opmatsp_allocator.solvers.bounds.units import find_leg_unit, just_below
from opmatsp_allocator.solvers.contract import Outcome, Run
from opmatsp_allocator.solvers.exact.flow.travel import Travel
from opmatsp_allocator.solvers.exact.routes.standing import Standing
from opmatsp_allocator.solvers.exact.routes.subsets import are_few
from opmatsp_allocator.solvers.exact.routes.weighing import ROUNDING
from opmatsp_allocator.solvers.exact.strategy import can_list, improvement, make_chooser
from opmatsp_allocator.solvers.incumbent import Incumbent
from opmatsp_allocator.solvers.nearest import nearest_routes

_LEAST_WORK = 2_000
"""Granted beyond any limit on iterations, so that a few tasks are always proved."""


class Capped(NamedTuple):
    """With `proved`, no plan under the cap is cheaper than `routes`; or, without routes, exists."""

    routes: Routes | None
    proved: bool


def solve(costs: Costs, run: Run) -> Outcome:
    """The exact methods, and then the search for whatever time they cannot use."""
    incumbent = Incumbent(costs, run.weights, nearest_routes(costs, run.require_all_robots))
    if run.start is not None:
        incumbent.offer(run.start)
    incumbent.raise_bound(quick_bound(costs, run.weights))
    improve(costs, run, incumbent)
    if not incumbent.proved and not run.should_stop():
        incumbent.offer(search.solve(costs, replace(run, start=incumbent.routes)).routes)
    return Outcome(incumbent.routes, incumbent.lower_bound)


def improve(costs: Costs, run: Run, incumbent: Incumbent, stream: int = 0) -> None:
    """Offer plans and raise the bound, until there is a proof or nothing more to be done.

    Further threads may help, each with its own stream. They return at once if they cannot.
    """
    if costs.task_count:
        _perform(run, improvement(costs, run, incumbent, stream))
    else:
        incumbent.raise_bound(incumbent.objective)


def cheapest_within(costs: Costs, run: Run, cap: float, start: Routes | None = None) -> Capped:
    """The least sum-of-cost with a makespan of `cap` or less. The run's weights are ignored.

    `start` is given back if it meets the cap and nothing cheaper is found.
    """
    cap *= ROUNDING
    known = start if start is not None and score(costs, start).makespan <= cap else None
    result = Capped(known, False)

    def steps() -> Steps[None]:
        nonlocal result
        by_sum = Weights(1.0, 0.0)
        routes = start or nearest_routes(costs, run.require_all_robots)
        leg_unit = yield from find_leg_unit(costs.legs)
        standing = Standing(costs, by_sum, Incumbent(costs, by_sum, routes), leg_unit)
        chooser = yield from make_chooser(costs, run, standing)
        best = standing.incumbent.routes if standing.incumbent.score.makespan <= cap else known
        most = just_below(score(costs, best).sum_of_cost, standing.unit) if best else math.inf
        result = Capped(best, False)
        result = Capped((yield from chooser.cheapest(cap, most)) or best, True)

    if costs.task_count and (are_few(costs) or can_list(costs)):
        _perform(run, steps())
    return result


def warm_up() -> None:
    """Load the kernels, compiling them if this is their first use."""
    run = Run(weights=Weights(1.0, 1.0))
    for tasks in (2, 14):
        costs = costs_of(uniform_problem(5, tasks))
        incumbent = Incumbent(costs, run.weights, nearest_routes(costs))
        cheapest_within(costs, run, incumbent.score.makespan)
    travel = Travel(costs, run, incumbent)
    finish(travel.match())
    finish(travel.patch())
    finish(travel.breed(2, 5, 1.0, np.random.default_rng(0)))


def _perform(run: Run, steps: Steps[None]) -> None:
    work_left = math.inf if run.iterations is None else run.iterations + _LEAST_WORK
    with closing(steps), suppress(OutOfReach, StopIteration):
        while work_left > 0 and not run.should_stop():
            work_left -= next(steps)
