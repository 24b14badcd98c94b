"""One annealing walk: drives the kernel in short calls, so that it can stop on time."""

import math
import time
from collections.abc import Iterator

import numpy as np

from opmatsp_allocator.model import Routes, Weights
from opmatsp_allocator.model.successors import routes_of, successors_of
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.search.anneal import BestPlan, anneal
from opmatsp_allocator.solvers.search.cooling import schedule_for
from opmatsp_allocator.solvers.search.linked_plan import linked_plan
from opmatsp_allocator.solvers.search.rng import Rng
from opmatsp_allocator.solvers.search.ruin_recreate import new_scratch
from opmatsp_allocator.solvers.search.search_data import SearchData

HOT, COOL = 0.0, 0.82
"""Points of the cooling schedule. A walk from the second keeps the shape of its first plan."""

_SECONDS_PER_CALL = 0.02
_FIRST_CALL_MOVES = 512
_COUNTED_CALL_MOVES = 4096


class Walk:
    """From one plan, down the cooling schedule, to the best plan met that is within the cap."""

    def __init__(
        self,
        search_data: SearchData,
        rng: Rng,
        start: Routes,
        weights: Weights,
        cap: float = math.inf,
    ) -> None:
        costs = search_data.costs
        self._search_data, self._rng = search_data, rng
        self._schedule = schedule_for(costs, weights, cap, search_data.scale)
        successors = successors_of(start, costs.task_count)
        self._plan = linked_plan(search_data.problem, successors)
        measures = np.array([self._plan.cost.sum(), self._plan.cost.max()])
        self._best = BestPlan(successors, measures, *map(float, weights))
        self._scratch = new_scratch(costs.robot_count)
        self.moves = 0

    @property
    def best_routes(self) -> Routes:
        return routes_of(self._best.successors, self._search_data.costs.task_count)

    @property
    def best_objective(self) -> float:
        total, makespan = self._best.measures.tolist()
        return self._best.sum_weight * total + self._best.makespan_weight * makespan

    def cool(self, run: Run, moves: int, begin: float) -> Iterator[None]:
        """Go from `begin`, 0 to 1, to the schedule's end, yielding after each call.

        The schedule ends after `moves`, or with the run's time if that is sooner.
        """
        counted = run.iterations is not None
        call = _COUNTED_CALL_MOVES if counted else _FIRST_CALL_MOVES
        if run.iterations is not None:
            moves = min(moves, run.iterations)
        data, near = self._search_data.problem, self._search_data.near
        own = self._plan, self._scratch, self._rng, self._best
        progress, moves_a_second = begin, math.inf
        while self.moves < moves and not run.should_stop():
            call = min(call, moves - self.moves)
            share = call / (moves - self.moves)
            if not counted and moves_a_second < math.inf:
                share = max(share, call / (moves_a_second * run.seconds_left() + call))
            reached = progress + share * (1.0 - progress)
            began = time.perf_counter()
            anneal(data, near, *own, self._schedule, (progress, reached), call)
            self.moves += call
            progress = reached
            yield
            if not counted:
                moves_a_second = call / max(time.perf_counter() - began, 1e-6)
                seconds = min(_SECONDS_PER_CALL, max(run.seconds_left() / 3, 0.0005))
                call = max(16, min(8 * call, int(moves_a_second * seconds)))
