"""Spends a run's time on ever longer annealing walks, each from the best plan of any thread.

The incumbent starts as the nearest rule's plan or the warm start, so there is an answer at any
time. If only the makespan counts, a last walk holds it and lowers the sum-of-cost.
"""

import threading
import time
from dataclasses import replace

from opmatsp_allocator.model import Costs
from opmatsp_allocator.solvers.bounds import quick_bound
from opmatsp_allocator.solvers.bounds.matching import Matchings
from opmatsp_allocator.solvers.contract import Outcome, Run, is_proof
from opmatsp_allocator.solvers.incumbent import Incumbent
from opmatsp_allocator.solvers.nearest import nearest_routes
from opmatsp_allocator.solvers.search.rng import Rng, new_rng
from opmatsp_allocator.solvers.search.search_data import SearchData, prepare
from opmatsp_allocator.solvers.search.walk import COOL, HOT, Walk

_OPENING_MOVES_PER_TASK = 500
_FIRST_WALK_MOVES_PER_TASK = 100
_MAX_WALK_MOVES_PER_TASK = 20_000
_TIE_BREAK_MOVES_PER_TASK = 2_000
_TIE_BREAK_SHARE = 0.04
_GUESSED_MOVES_PER_SECOND = 2e6


class Search:
    """A search of one problem. Several threads may call `improve`, each with its own stream."""

    def __init__(self, costs: Costs, run: Run) -> None:
        self._costs = costs
        self._greedy = nearest_routes(costs, run.require_all_robots)
        self.incumbent = Incumbent(costs, run.weights, self._greedy)
        if run.start is not None:
            self.incumbent.offer(run.start)
        self.incumbent.raise_bound(quick_bound(costs, run.weights))
        self.matchings = Matchings()
        self._data: SearchData | None = None
        self._preparing = threading.Lock()

    def outcome(self) -> Outcome:
        return Outcome(self.incumbent.routes, self.incumbent.lower_bound)

    def search_data(self, run: Run) -> SearchData | None:
        """Made on first use; None if the run ends before that is done."""
        with self._preparing:
            if self._data is None and not run.should_stop():
                self._data = prepare(self._costs, run, self.incumbent, self._greedy, self.matchings)
        return self._data

    def opening(self, run: Run, share: float) -> Run:
        """Search briefly, within that share of the run, for a plan to beat. Returns the rest."""
        brief, moves = run.share(share), _OPENING_MOVES_PER_TASK * self._costs.task_count
        if brief.iterations is not None:
            moves = min(moves, brief.iterations)
        self.improve(replace(brief, iterations=moves))
        return run.after(moves)

    def improve(self, run: Run, stream: int = 0) -> None:
        """Search until the run ends or the incumbent is proved, and then break its ties."""
        has_ties = run.weights.sum_of_cost == 0 and self._costs.robot_count > 1
        if self.incumbent.proved and not has_ties:
            return
        search_data = self.search_data(run)
        if search_data is None:
            return
        rng = new_rng(run.seed, stream)
        spent = self._walk_ever_longer(search_data, run.share(1 - _TIE_BREAK_SHARE * has_ties), rng)
        if has_ties:
            self._break_ties(search_data, run.after(spent), rng)

    def _walk_ever_longer(self, search_data: SearchData, run: Run, rng: Rng) -> int:
        """Short walks give good plans early; the last has most of the time. Returns the moves."""
        n, best = self._costs.task_count, self.incumbent
        longest = _MAX_WALK_MOVES_PER_TASK * n
        moves, begin = _FIRST_WALK_MOVES_PER_TASK * n, HOT if run.start is None else COOL
        spent, began = 0, time.perf_counter()
        while not best.proved and not run.should_stop() and spent != run.iterations:
            rest = run.after(spent)
            pace = spent / (time.perf_counter() - began) if spent else _GUESSED_MOVES_PER_SECOND
            moves_left = pace * run.seconds_left() if rest.iterations is None else rest.iterations
            if moves_left < 6 * moves:
                moves = longest
            if run.start is not None and moves_left < longest / 20:
                # Too little is left to reheat the given plan and to make it as good again.
                begin = COOL
            walk = Walk(search_data.rescaled(spent // longest), rng, best.routes, run.weights)
            for call, _ in enumerate(walk.cool(rest, moves, begin)):
                if best.proved or is_proof(best.lower_bound, walk.best_objective):
                    break
                # Scoring a large plan takes as long as several calls.
                if call % (1 + n // 200) == 0 and walk.best_objective < best.objective:
                    best.offer(walk.best_routes)
            best.offer(walk.best_routes)
            spent += walk.moves
            moves, begin = min(5 * moves, longest), HOT
        return spent

    def _break_ties(self, search_data: SearchData, run: Run, rng: Rng) -> None:
        """Lower the sum-of-cost under the best makespan. After a proof there is time to reheat."""
        n, best = self._costs.task_count, self.incumbent
        walk = Walk(search_data, rng, best.routes, run.weights, cap=best.score.makespan)
        moves = n * min(_TIE_BREAK_MOVES_PER_TASK, 30 * n)
        for _ in walk.cool(run, moves, HOT if best.proved else COOL):
            pass
        best.offer(walk.best_routes)
