"""Which method is tried on which problem, and in what order."""

import math
from contextlib import suppress
from dataclasses import replace

from opmatsp_allocator.model import Costs, Weights
from opmatsp_allocator.solvers.bounds.steps import OutOfReach, Steps, for_at_most, until, work_left
from opmatsp_allocator.solvers.bounds.units import find_leg_unit
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.exact.flow.travel import Travel, are_alike, is_summed
from opmatsp_allocator.solvers.exact.routes.listing import Charges
from opmatsp_allocator.solvers.exact.routes.pools import Pools
from opmatsp_allocator.solvers.exact.routes.standing import Standing
from opmatsp_allocator.solvers.exact.routes.subsets import Subsets, are_few
from opmatsp_allocator.solvers.exact.routes.weighing import Chooser, settle
from opmatsp_allocator.solvers.incumbent import Incumbent

_MOST_NODES_TO_LIST = 400
_MOST_SETS = 1e6
_SETS_A_UNIT_OF_WORK = 1.0
_MOST_TASKS_TO_BREAK_TIES = 60
_SHARE_FOR_CUTS = 0.08
_CUTTING_A_TASK = 200


def improvement(costs: Costs, run: Run, incumbent: Incumbent, stream: int = 0) -> Steps[None]:
    """All that is worth trying, from the most useful on."""
    travel, few = Travel(costs, run, incumbent), are_few(costs)
    if stream and (few or not is_summed(costs, run) or not are_alike(costs)):
        return
    if not few:
        first = travel.minimise(stream) if is_summed(costs, run) else _bound(costs, run, travel)
        with suppress(OutOfReach):
            yield from until(lambda: incumbent.proved, first)
        tied = not run.weights.sum_of_cost and costs.robot_count > 1
        has_ties = tied and costs.task_count <= _MOST_TASKS_TO_BREAK_TIES
        if not can_list(costs, run) or (incumbent.proved and not has_ties):
            return
    standing = Standing(costs, run.weights, incumbent, (yield from find_leg_unit(costs.legs)))
    if not run.weights.sum_of_cost:
        standing.raise_bounds(makespan=incumbent.lower_bound / run.weights.makespan * (1 - 1e-15))
    yield from settle((yield from make_chooser(costs, run, standing)), standing)


def can_list(costs: Costs, run: Run) -> bool:
    """Whether listing routes stands a chance, going by the sets of a robot's share of tasks."""
    n, m = costs.task_count, costs.robot_count
    if n + m > _MOST_NODES_TO_LIST:
        return False
    return math.comb(n, -(-n // m)) <= min(_MOST_SETS, _SETS_A_UNIT_OF_WORK * work_left(run))


def make_chooser(costs: Costs, run: Run, standing: Standing) -> Steps[Chooser]:
    if are_few(costs):
        return Subsets(costs, run.require_all_robots)
    by_sum = Weights(1.0, 0.0)
    incumbent = Incumbent(costs, by_sum, standing.incumbent.routes)
    travel = Travel(costs, replace(run, weights=by_sum), incumbent)
    charges = Charges(*(yield from travel.charges()))
    standing.offer(incumbent.routes)
    standing.raise_bounds(
        total=charges.floor, makespan=charges.floor / costs.robot_count * (1 - 1e-15)
    )
    return Pools(costs, charges, standing.unit, run.require_all_robots)


def _bound(costs: Costs, run: Run, travel: Travel) -> Steps[None]:
    """Cuts raise a makespan's bound only a little, so they get only a little of the time."""
    yield from travel.match()
    work = _SHARE_FOR_CUTS * work_left(run)
    if work >= _CUTTING_A_TASK * costs.task_count:
        yield from travel.patch()
        yield from for_at_most(work, travel.relax())
