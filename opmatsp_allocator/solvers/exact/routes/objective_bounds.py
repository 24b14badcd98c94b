"""Lower bounds on the sum-of-cost and the makespan apart, and so on the objective."""

from opmatsp_allocator.model import Costs, Routes, Score, Weights, score
from opmatsp_allocator.solvers.bounds.quick import simple_bounds
from opmatsp_allocator.solvers.bounds.surrogate import EPSILON
from opmatsp_allocator.solvers.bounds.units import just_below, objective_unit, round_up
from opmatsp_allocator.solvers.incumbent import Incumbent


class ObjectiveBounds:
    def __init__(
        self, costs: Costs, weights: Weights, incumbent: Incumbent, leg_unit: float
    ) -> None:
        self._costs, self.weights, self.incumbent = costs, weights, incumbent
        self.unit = objective_unit(costs, Weights(1.0, 0.0), leg_unit)
        """Of the robots' costs."""
        self.objective_unit = objective_unit(costs, weights, leg_unit)
        self.sum_bound = self.makespan_bound = 0.0
        """No plan that is better than the incumbent has less."""
        self._shortest = incumbent.score.makespan
        _, total, makespan = simple_bounds(costs)
        self.raise_bounds(total=total, makespan=makespan)

    @property
    def shortest(self) -> float:
        """The least makespan of the plans seen."""
        return min(self._shortest, self.incumbent.score.makespan)

    def offer(self, routes: Routes) -> Score:
        scored = score(self._costs, routes)
        self._shortest = min(self.shortest, scored.makespan)
        self.incumbent.offer(routes)
        return scored

    def raise_bounds(self, *, total: float = 0.0, makespan: float = 0.0) -> None:
        self.sum_bound = max(self.sum_bound, round_up(total, self.unit))
        self.makespan_bound = max(self.makespan_bound, round_up(makespan, self.unit))
        by_sum, by_makespan = self.weights
        bound = (by_sum * self.sum_bound + by_makespan * self.makespan_bound) * (1 - 4 * EPSILON)
        bound = round_up(bound, self.objective_unit)
        self.incumbent.raise_bound(min(bound, self.incumbent.objective))

    def close(self) -> None:
        """Record that no plan beats the incumbent."""
        cutoff = just_below(self.incumbent.objective, self.objective_unit)
        self.incumbent.raise_bound(round_up(cutoff, self.objective_unit))
