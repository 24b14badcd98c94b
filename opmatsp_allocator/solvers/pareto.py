"""The Pareto front of sum-of-cost and makespan, by a heuristic epsilon-constraint method.

`auto` finds the two ends. Each gap between neighbouring points then gets annealing walks that
minimise the sum-of-cost under a cap on the makespan. Unlike a weighted sum, caps also reach the
points inside the front's convex hull. No point dominates another, but the front may be incomplete.
"""

import math
import threading
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from opmatsp_allocator.model import Costs, Routes, Weights, score
from opmatsp_allocator.solvers import auto
from opmatsp_allocator.solvers.contract import Outcome, Run, nondominated
from opmatsp_allocator.solvers.search import Search
from opmatsp_allocator.solvers.search.rng import new_rng
from opmatsp_allocator.solvers.search.search_data import SearchData
from opmatsp_allocator.solvers.search.walk import HOT, Walk
from opmatsp_allocator.solvers.threads import side_by_side, thread_count

_FOR_SUM, _FOR_MAKESPAN = Weights(1.0, 0.0), Weights(0.0, 1.0)
_SHARE_FOR_EACH_END = 0.25
_SHARE_PER_WALK = 0.1
_WALK_MOVES_PER_TASK = 2_000
_MAX_TRIES = 8
_MAX_PLANS = 100


class _Point(NamedTuple):
    makespan: float
    sum_of_cost: float
    routes: Routes


_Gap = tuple[_Point, _Point]


class _Front:
    """The non-dominated plans, by rising makespan. Safe for several threads."""

    def __init__(self, costs: Costs) -> None:
        self._costs = costs
        self._lock = threading.Lock()
        self._tries: Counter[tuple[float, float]] = Counter()
        self.points: list[_Point] = []

    def offer(self, routes: Routes) -> None:
        scored = score(self._costs, routes)
        new = _Point(scored.makespan, scored.sum_of_cost, routes)
        with self._lock:
            self.points = nondominated([*self.points, new], lambda point: point[:2])

    def next_gap(self) -> tuple[_Gap, int] | None:
        """Wide gaps and untried ones go first. Also tells how often this one was tried."""
        with self._lock:
            gaps = [gap for gap in pairwise(self.points) if self._tries[_key(gap)] < _MAX_TRIES]
            if not gaps or len(self.points) >= _MAX_PLANS:
                return None
            gap = max(gaps, key=self._promise)
            self._tries[_key(gap)] += 1
            return gap, self._tries[_key(gap)] - 1

    def _promise(self, gap: _Gap) -> float:
        quick, cheap = gap
        area = (cheap.makespan - quick.makespan) * (quick.sum_of_cost - cheap.sum_of_cost)
        return area * math.pow(0.1, self._tries[_key(gap)])


def _key(gap: _Gap) -> tuple[float, float]:
    return gap[0].makespan, gap[1].makespan


def solve(costs: Costs, run: Run) -> Outcome:
    """The routes and the bound are for the makespan."""
    front = _Front(costs)
    for weights in (_FOR_SUM, _FOR_MAKESPAN):
        part = replace(run, weights=weights).share(_SHARE_FOR_EACH_END)
        end = auto.solve(costs, part)
        front.offer(end.routes)
        run = run.after(part.iterations or 0)
    run = replace(run, weights=_FOR_SUM)
    search_data = Search(costs, run).search_data(run)
    if search_data is not None:
        streams = range(thread_count(run))
        side_by_side(run, [partial(_fill_gaps, search_data, front, stream) for stream in streams])
    plans = [point.routes for point in reversed(front.points)]
    return Outcome(plans[-1], end.lower_bound, plans)


def _fill_gaps(search_data: SearchData, front: _Front, stream: int, run: Run) -> None:
    rng = new_rng(run.seed, stream)
    n = search_data.costs.task_count
    moves = n * min(_WALK_MOVES_PER_TASK, 100 * n)
    seconds = _SHARE_PER_WALK * run.seconds_left()
    while not run.should_stop() and run.iterations != 0 and (chosen := front.next_gap()):
        (quick, cheap), tries = chosen
        # Halving spreads the plans out; a cap just under the neighbour misses none between.
        cap = cheap.makespan * (1 - 1e-9) if tries % 2 else (quick.makespan + cheap.makespan) / 2
        rescaled = search_data.rescaled(tries // 2)
        walk = Walk(rescaled, rng, quick.routes, _FOR_SUM, max(cap, quick.makespan))
        part = run.share(_SHARE_PER_WALK) if run.iterations else run.within(seconds)
        for _ in walk.cool(part, moves, HOT):
            pass
        front.offer(walk.best_routes)
        run = run.after(max(walk.moves, n))
