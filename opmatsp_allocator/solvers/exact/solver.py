"""Runs the exact methods within a run's limits."""

import math
from contextlib import closing, suppress

import numpy as np

from opmatsp_allocator.model import Costs, Weights, costs_of
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers.bounds.matching import Matchings
from opmatsp_allocator.solvers.bounds.steps import OutOfReach, Steps, finish, for_at_most
from opmatsp_allocator.solvers.contract import Outcome, Run
from opmatsp_allocator.solvers.exact.flow.min_travel import MinTravel, is_sum_of_cost
from opmatsp_allocator.solvers.exact.routes.subset_dp import fits_subset_dp
from opmatsp_allocator.solvers.exact.strategy import can_enumerate, improvement
from opmatsp_allocator.solvers.incumbent import Incumbent
from opmatsp_allocator.solvers.nearest import nearest_routes
from opmatsp_allocator.solvers.search import Search
from opmatsp_allocator.solvers.search import warm_up as warm_up_search

_MIN_WORK = 2_000
"""Granted beyond any limit on iterations, so that a few tasks are always proved."""


def solve(costs: Costs, run: Run) -> Outcome:
    """The exact methods. The search gives them a start, and takes the time they cannot use."""
    search = Search(costs, run)
    incumbent = search.incumbent
    if not is_sum_of_cost(costs, run) and not fits_subset_dp(costs) and can_enumerate(costs, run):
        run = search.opening(run, 0.1)
    run = run.after(_perform(run, improvement(costs, run, incumbent, search.matchings)))
    if not incumbent.proved:
        search.improve(run, stream=1)
    return search.outcome()


def improve(
    costs: Costs,
    run: Run,
    incumbent: Incumbent,
    stream: int = 0,
    matchings: Matchings | None = None,
) -> None:
    """Offer plans and raise the bound, until there is a proof or nothing more to be done.

    Further threads may help, each with its own stream. They return at once if they cannot.
    """
    if costs.task_count:
        _perform(run, improvement(costs, run, incumbent, matchings or Matchings(), stream))
    else:
        incumbent.raise_bound(incumbent.objective)


def warm_up() -> None:
    """Load the kernels, compiling them if this is their first use."""
    warm_up_search()
    run = Run(weights=Weights(1.0, 1.0))
    for tasks in (2, 14):
        costs = costs_of(uniform_problem(5, tasks))
        incumbent = Incumbent(costs, run.weights, nearest_routes(costs))
        improve(costs, run, incumbent)
    travel = MinTravel(costs, run, incumbent, Matchings())
    finish(travel.match())
    finish(travel.patch())
    finish(for_at_most(1_000, travel.branch_and_bound()))
    finish(travel.evolve(2, 5, 1.0, np.random.default_rng(0)))


def _perform(run: Run, steps: Steps[None]) -> int:
    """Take the steps as far as the run allows. Returns the work done, in iterations."""
    work, most = 0.0, math.inf if run.iterations is None else run.iterations + _MIN_WORK
    with closing(steps), suppress(OutOfReach, StopIteration):
        while work < most and not run.should_stop():
            work += next(steps)
    return int(work)
