"""The assignment relaxation: a bound, duals and a plan, for problems of any size.

In a plan each task has one predecessor, and each node at most one successor. Allowing cycles as
well leaves a linear assignment problem, which `matching` solves and `patching` makes into routes.
"""

from dataclasses import dataclass

import numpy as np

from opmatsp_allocator.model import Costs, Routes
from opmatsp_allocator.model.successors import routes_of
from opmatsp_allocator.solvers.bounds.matching import Matchings
from opmatsp_allocator.solvers.bounds.patching import Network, patched
from opmatsp_allocator.solvers.bounds.pricing import Duals, cheapest_arrivals
from opmatsp_allocator.solvers.bounds.quick import quick_bound
from opmatsp_allocator.solvers.bounds.scale import find_scale
from opmatsp_allocator.solvers.bounds.steps import Steps, finish_unless
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.kernels import Floats

_NEIGHBOURS = 12


@dataclass(frozen=True, eq=False)
class Assignment:
    """What the relaxation gave. The bound and the duals are valid even if it was cut short."""

    lower_bound: float
    node_duals: Floats
    task_duals: Floats
    """No leg is shorter than its node's dual plus its task's; the excess is its reduced cost."""
    solved: bool = False
    routes: Routes | None = None
    """Little empty travel, but no balance. None if cut short, or if they would break a rule."""


def assignment_relaxation(costs: Costs, run: Run, matchings: Matchings | None = None) -> Assignment:
    """Solve the relaxation for the run's weights, as far as its time allows."""
    n, m = costs.task_count, costs.robot_count
    steps = find_scale(costs, run.weights, run.require_all_robots)
    scale = finish_unless(run.should_stop, steps) if n else None
    if scale is None:
        return Assignment(quick_bound(costs, run.weights), np.zeros(n + m), np.zeros(n))
    matching = (matchings or Matchings()).of(costs.legs, scale.idle)

    def solve() -> Steps[Routes]:
        yield from matching.solve()
        duals = Duals.without_sets(*matching.duals())
        near = (yield from cheapest_arrivals(costs.legs, duals, _NEIGHBOURS)).nodes
        after = yield from patched(Network(costs.legs, scale.idle, near), matching.successors)
        return routes_of(after, n)

    routes = finish_unless(run.should_stop, solve())
    solved = routes is not None
    if routes is not None and not is_allowed(costs, routes, run.require_all_robots):
        routes = None
    return Assignment(scale.bound(matching.travel_bound()), *matching.duals(), solved, routes)


def is_allowed(costs: Costs, routes: Routes, require_all_robots: bool) -> bool:
    """Whether each robot may do its tasks, and has one if it must."""
    if require_all_robots and not all(routes):
        return False
    pairs = (costs.allowed[robot, route].all() for robot, route in enumerate(routes))
    return costs.unrestricted or all(pairs)
