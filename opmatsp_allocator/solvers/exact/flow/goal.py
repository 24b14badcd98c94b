"""The incumbent, as the methods that minimise travel see it."""

from opmatsp_allocator.model import Costs
from opmatsp_allocator.solvers.bounds.assignment import is_allowed
from opmatsp_allocator.solvers.bounds.patching import routes_of, successors_of
from opmatsp_allocator.solvers.bounds.pricing import Ints
from opmatsp_allocator.solvers.bounds.scale import Scale
from opmatsp_allocator.solvers.bounds.units import just_below, round_up
from opmatsp_allocator.solvers.exact.flow.twins import Merger
from opmatsp_allocator.solvers.incumbent import Incumbent


class Goal:
    """Plans here are successors over the tasks that the merger kept."""

    def __init__(
        self,
        costs: Costs,
        scale: Scale,
        merger: Merger,
        incumbent: Incumbent,
        require_all_robots: bool,
    ) -> None:
        self.scale, self.legs, self.idle = scale, merger.legs, scale.idle[merger.nodes]
        self.least_travel = 0.0
        self._costs, self._merger, self._incumbent = costs, merger, incumbent
        self._require_all_robots = require_all_robots

    @property
    def plan(self) -> Ints:
        return successors_of(self._merger.shrink(self._incumbent.routes), len(self.legs.column))

    @property
    def wanted(self) -> float:
        """The most travel that a plan better than the incumbent can have."""
        return self.scale.most_travel(self._incumbent.objective)

    def offer(self, successors: Ints) -> bool:
        """False if the plan breaks a rule that the relaxation did not know of."""
        routes = self._merger.expand(routes_of(successors, len(self.legs.column)))
        if allowed := is_allowed(self._costs, routes, self._require_all_robots):
            self._incumbent.offer(routes)
        return allowed

    def raise_bound(self, travel: float) -> None:
        self.least_travel = max(self.least_travel, travel)
        self._incumbent.raise_bound(self.scale.bound(travel))
        objective, unit = self._incumbent.objective, self.scale.objective_unit
        if travel >= self.scale.most_travel(objective):
            # Scaling back would round down, and at huge costs lose the proof.
            self._incumbent.raise_bound(round_up(just_below(objective, unit), unit))
