"""Turns what a back end reports into plans, bounds and proofs.

A back end works to tolerances, so its word "optimal" is no proof. We ask it for any plan under a
cutoff, and trust its figures only to within `MARGIN`:

- If all objectives are multiples of a step that is well above the margin, the cutoff lies just
  above the next better multiple, and bounds are rounded up to a multiple.
- Otherwise the cutoff lies just above the best plan. Each plan under it is scored by `score`, and
  then excluded, until none is left.

Either way, a model with no solution under the cutoff proves that no plan is better.
"""

import math
from dataclasses import dataclass

from opmatsp_allocator.model import Costs, score
from opmatsp_allocator.solvers.bounds.steps import finish
from opmatsp_allocator.solvers.bounds.units import find_leg_unit, objective_unit, round_up
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.ilp.cuts import Cut, exclusion, subtour_cuts
from opmatsp_allocator.solvers.ilp.model import MARGIN, SPAN, Model
from opmatsp_allocator.solvers.incumbent import Incumbent
from opmatsp_allocator.travel.distance import Floats


@dataclass
class Budget:
    """The branch-and-bound nodes that are left."""

    nodes: float

    def spend(self, nodes: float) -> None:
        self.nodes -= max(1, nodes)


class Attempt:
    """One model, on which a back end tries to beat the best plan. Values are the model's."""

    def __init__(
        self, costs: Costs, run: Run, best: Incumbent, budget: Budget, longest: float = math.inf
    ) -> None:
        self.run, self.budget = run, budget
        self._costs, self._best, self._longest = costs, best, longest
        self.model = Model(costs, run.weights, best.objective, longest, run.require_all_robots)
        step = objective_unit(costs, run.weights, finish(find_leg_unit(costs.legs)))
        self._step = step if step > 10 * MARGIN * self.model.unit else 0.0
        self._first_objective = best.objective

    @property
    def cutoff(self) -> float:
        """Every better plan lies at least the margin below this."""
        return self._value(self._best.objective - self._step) + MARGIN

    @property
    def closing_gap(self) -> float:
        """A bound this close to a plan is rounded up to it."""
        return max(0.0, self._step / self.model.unit - 3 * MARGIN)

    @property
    def outgrown(self) -> bool:
        """Whether the best plan has improved so far that the model's scale no longer suits it."""
        best = self._best.objective
        return best < self._first_objective and self._value(best) < SPAN / 10

    def is_over(self) -> bool:
        return self._best.proved or self.outgrown or self.is_stopped()

    def is_stopped(self) -> bool:
        return self.budget.nodes <= 0 or self.run.should_stop()

    def note_bound(self, value: float) -> None:
        """Take in a bound on the solutions under the cutoff; infinite if there are none."""
        bound = self.model.offset + (value - MARGIN) * self.model.unit
        self._best.raise_bound(min(round_up(bound, self._step), self._best.objective))

    def note_solution(self, values: Floats) -> tuple[bool, list[Cut]]:
        """Whether a whole-numbered solution is a new best plan, and cuts that remove it."""
        routes, subtours = self.model.read(values)
        if subtours:
            return False, [
                cut for tasks in subtours for cut in subtour_cuts(self.model, tasks, tasks[0])
            ]
        scored, before = score(self._costs, routes), self._best.objective
        too_long = scored.makespan > self._longest
        if not too_long:
            self._best.offer(routes)
        if too_long or not self.run.weights.sum_of_cost:
            # The longest route alone keeps a plan from being better, whatever the others are.
            slowest = scored.robot_costs.argmax()
            routes = [route if robot == slowest else [] for robot, route in enumerate(routes)]
        return self._best.objective < before, [exclusion(self.model, routes)]

    def _value(self, objective: float) -> float:
        return (objective - self.model.offset) / self.model.unit
