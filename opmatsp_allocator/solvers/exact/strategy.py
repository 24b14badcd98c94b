"""Which method is tried on which problem, and in what order."""

import math
from contextlib import suppress
from dataclasses import replace

from opmatsp_allocator.model import Costs, Weights
from opmatsp_allocator.solvers.bounds.matching import Matchings
from opmatsp_allocator.solvers.bounds.steps import OutOfReach, Steps, for_at_most, until, work_left
from opmatsp_allocator.solvers.bounds.units import find_leg_unit
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.exact.flow.min_travel import MinTravel, is_sum_of_cost
from opmatsp_allocator.solvers.exact.routes.epsilon_constraint import RouteOptimiser, optimise
from opmatsp_allocator.solvers.exact.routes.objective_bounds import ObjectiveBounds
from opmatsp_allocator.solvers.exact.routes.route_enumeration import ReducedCosts
from opmatsp_allocator.solvers.exact.routes.route_pool import PoolOptimiser
from opmatsp_allocator.solvers.exact.routes.subset_dp import SubsetDp, fits_subset_dp
from opmatsp_allocator.solvers.incumbent import Incumbent

_MAX_NODES_TO_ENUMERATE = 400
_MAX_SETS = 1e6
_MAX_TASKS_TO_BREAK_TIES = 60
_SHARE_FOR_CUTS = 0.08
_CUTTING_PER_TASK = 200


def improvement(
    costs: Costs, run: Run, incumbent: Incumbent, matchings: Matchings, stream: int = 0
) -> Steps[None]:
    """All that is worth trying, from the most useful on."""
    travel, few = MinTravel(costs, run, incumbent, matchings), fits_subset_dp(costs)
    summed = is_sum_of_cost(costs, run)
    if stream and (few or not summed or not costs.homogeneous):
        return
    if not few:
        first = travel.minimise(stream) if summed else _bound(costs, run, travel)
        with suppress(OutOfReach):
            yield from until(lambda: incumbent.proved, first)
        tied = not run.weights.sum_of_cost and costs.robot_count > 1
        has_ties = tied and costs.task_count <= _MAX_TASKS_TO_BREAK_TIES
        if not can_enumerate(costs, run) or (incumbent.proved and not has_ties):
            return
    bounds = ObjectiveBounds(costs, run.weights, incumbent, (yield from find_leg_unit(costs.legs)))
    if not run.weights.sum_of_cost:
        bounds.raise_bounds(makespan=incumbent.lower_bound / run.weights.makespan * (1 - 1e-15))
    yield from optimise((yield from make_optimiser(costs, run, bounds, matchings)), bounds)


def can_enumerate(costs: Costs, run: Run) -> bool:
    """Whether enumeration stands a chance, going by the sets of a robot's share of tasks."""
    n, m = costs.task_count, costs.robot_count
    if n + m > _MAX_NODES_TO_ENUMERATE:
        return False
    return math.comb(n, -(-n // m)) <= min(_MAX_SETS, work_left(run))


def make_optimiser(
    costs: Costs, run: Run, bounds: ObjectiveBounds, matchings: Matchings
) -> Steps[RouteOptimiser]:
    if fits_subset_dp(costs):
        return SubsetDp(costs, run.require_all_robots)
    by_sum = Weights(1.0, 0.0)
    incumbent = Incumbent(costs, by_sum, bounds.incumbent.routes)
    travel = MinTravel(costs, replace(run, weights=by_sum), incumbent, matchings)
    reduced = ReducedCosts(*(yield from travel.reduced_costs()))
    bounds.offer(incumbent.routes)
    bounds.raise_bounds(
        total=reduced.lp_bound, makespan=reduced.lp_bound / costs.robot_count * (1 - 1e-15)
    )
    return PoolOptimiser(costs, reduced, bounds.unit, run.require_all_robots)


def _bound(costs: Costs, run: Run, travel: MinTravel) -> Steps[None]:
    """Cuts raise a makespan's bound only a little, so they get only a little of the time."""
    yield from travel.match()
    work = _SHARE_FOR_CUTS * work_left(run)
    if work >= _CUTTING_PER_TASK * costs.task_count:
        yield from travel.patch()
        yield from for_at_most(work, travel.relax())
