"""The incumbent, as the methods that minimise travel see it."""

from opmatsp_allocator.model import Costs
from opmatsp_allocator.model.successors import routes_of, successors_of
from opmatsp_allocator.solvers.bounds.assignment import is_allowed
from opmatsp_allocator.solvers.bounds.scale import TravelScale
from opmatsp_allocator.solvers.bounds.units import just_below, round_up
from opmatsp_allocator.solvers.exact.flow.presolve import Presolve
from opmatsp_allocator.solvers.incumbent import Incumbent
from opmatsp_allocator.solvers.kernels import Ints


class TravelIncumbent:
    """Plans here are successors over the tasks that the presolve kept."""

    def __init__(
        self,
        costs: Costs,
        scale: TravelScale,
        presolve: Presolve,
        incumbent: Incumbent,
        require_all_robots: bool,
    ) -> None:
        self.scale, self.legs, self.idle = scale, presolve.legs, scale.idle[presolve.nodes]
        self.travel_bound = 0.0
        self._costs, self._presolve, self._incumbent = costs, presolve, incumbent
        self._require_all_robots = require_all_robots

    @property
    def plan(self) -> Ints:
        return successors_of(self._presolve.shrink(self._incumbent.routes), len(self.legs.column))

    @property
    def cutoff(self) -> float:
        """The most travel that a plan better than the incumbent can have."""
        return self.scale.max_travel(self._incumbent.objective)

    def offer(self, successors: Ints) -> bool:
        """False if the plan breaks a rule that the relaxation did not know of."""
        routes = self._presolve.expand(routes_of(successors, len(self.legs.column)))
        if allowed := is_allowed(self._costs, routes, self._require_all_robots):
            self._incumbent.offer(routes)
        return allowed

    def raise_bound(self, travel: float) -> None:
        self.travel_bound = max(self.travel_bound, travel)
        self._incumbent.raise_bound(self.scale.bound(travel))
        objective, unit = self._incumbent.objective, self.scale.objective_unit
        if travel >= self.scale.max_travel(objective):
            # Scaling back would round down, and at huge costs lose the proof.
            self._incumbent.raise_bound(round_up(just_below(objective, unit), unit))
