"""What is known of the two measures apart, and what follows from that for the objective."""

from opmatsp_allocator.model import Costs, Routes, Score, Weights, score
from opmatsp_allocator.solvers.bounds.blend import EPSILON
from opmatsp_allocator.solvers.bounds.quick import least_figures
from opmatsp_allocator.solvers.bounds.units import just_below, objective_unit, round_up
from opmatsp_allocator.solvers.incumbent import Incumbent


class Standing:
    def __init__(
        self, costs: Costs, weights: Weights, incumbent: Incumbent, leg_unit: float
    ) -> None:
        self._costs, self.weights, self.incumbent = costs, weights, incumbent
        self.unit = objective_unit(costs, Weights(1.0, 0.0), leg_unit)
        """Of the robots' costs."""
        self.objective_unit = objective_unit(costs, weights, leg_unit)
        self.least_sum = self.least_makespan = 0.0
        """No plan that is better than the incumbent has less."""
        self._shortest = incumbent.score.makespan
        _, total, makespan = least_figures(costs)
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
        self.least_sum = max(self.least_sum, round_up(total, self.unit))
        self.least_makespan = max(self.least_makespan, round_up(makespan, self.unit))
        by_sum, by_makespan = self.weights
        bound = (by_sum * self.least_sum + by_makespan * self.least_makespan) * (1 - 4 * EPSILON)
        bound = round_up(bound, self.objective_unit)
        self.incumbent.raise_bound(min(bound, self.incumbent.objective))

    def close(self) -> None:
        """Record that no plan beats the incumbent."""
        wanted = just_below(self.incumbent.objective, self.objective_unit)
        self.incumbent.raise_bound(round_up(wanted, self.objective_unit))
