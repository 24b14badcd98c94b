"""The best plan and the best bound so far, shared by solvers that run side by side."""

import math
import threading

from opmatsp_allocator.model import Costs, Routes, Score, Weights, score
from opmatsp_allocator.solvers.contract import is_proof

_LAST_BITS = 2e-15


class Incumbent:
    """Safe to use from several threads. `routes` is replaced, never changed in place."""

    def __init__(self, costs: Costs, weights: Weights, routes: Routes) -> None:
        self._costs = costs
        self._weights = weights
        self._lock = threading.Lock()
        self.routes = [list(route) for route in routes]
        self.score = score(costs, routes)
        self.lower_bound = 0.0

    @property
    def objective(self) -> float:
        return self.score.objective(self._weights)

    @property
    def proved(self) -> bool:
        return is_proof(self.lower_bound, self.objective)

    def offer(self, routes: Routes) -> bool:
        """Keep the routes if they are better, or equal and better by the other measure."""
        scored = score(self._costs, routes)
        with self._lock:
            if not self._is_beaten_by(scored):
                return False
            self.routes = [list(route) for route in routes]
            self.score = scored
            return True

    def raise_bound(self, lower_bound: float) -> None:
        with self._lock:
            self.lower_bound = max(self.lower_bound, float(lower_bound))

    def _is_beaten_by(self, scored: Score) -> bool:
        for new, old in zip(
            scored.rank(self._weights), self.score.rank(self._weights), strict=True
        ):
            # Equal sums of decimals differ in their last bits, which must not decide a tie.
            if not math.isclose(new, old, rel_tol=_LAST_BITS):
                return new < old
        return False
