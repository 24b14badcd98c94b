"""Runs a back end until the best plan is proved, and keeps it to the time limit."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace

from opmatsp_allocator.model import Costs, Routes, Weights
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.ilp.attempt import Attempt, Budget
from opmatsp_allocator.solvers.incumbent import Incumbent

Backend = Callable[[Attempt], None]

_POLL_SECONDS = 0.005


def prove(costs: Costs, run: Run, best: Incumbent, backend: Backend) -> None:
    """Improve the plan and the bound until they meet.

    A back end can be deaf for seconds on a large model. So it has a thread of its own, which is
    left to wind down by itself when the time is up.
    """
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(1, "opmatsp-ilp")
    work = pool.submit(_work, costs, replace(run, interrupt=abandoned.is_set), best, backend)
    try:
        while not work.done() and not run.should_stop():
            wait([work], min(_POLL_SECONDS, run.seconds_left()))
        if work.done():
            work.result()
    finally:
        abandoned.set()
        pool.shutdown(wait=False)


def _work(costs: Costs, run: Run, best: Incumbent, backend: Backend) -> None:
    budget = Budget(math.inf if run.iterations is None else run.iterations)
    _close_gap(costs, run, best, backend, budget)
    if best.proved and not run.weights.sum_of_cost:
        # Among the plans with this makespan, seek the least sum-of-cost.
        run = replace(run, weights=Weights(1.0, 0.0))
        cheapest = _TieBreaker(costs, run.weights, best)
        _close_gap(costs, run, cheapest, backend, budget, best.score.makespan)


def _close_gap(
    costs: Costs,
    run: Run,
    best: Incumbent,
    backend: Backend,
    budget: Budget,
    longest: float = math.inf,
) -> None:
    while not best.proved and budget.nodes > 0 and not run.should_stop():
        attempt = Attempt(costs, run, best, budget, longest)
        if not attempt.is_stopped():
            backend(attempt)
        if not attempt.outgrown:
            return


class _TieBreaker(Incumbent):
    """An incumbent for other weights, which passes each plan on to the main one at once."""

    def __init__(self, costs: Costs, weights: Weights, main: Incumbent) -> None:
        super().__init__(costs, weights, main.routes)
        self._main = main

    def offer(self, routes: Routes) -> bool:
        self._main.offer(routes)
        return super().offer(routes)
