"""What all walks on one problem share, and only read."""

from dataclasses import dataclass, replace

from opmatsp_allocator.model import Costs, Routes
from opmatsp_allocator.solvers.bounds import assignment_relaxation
from opmatsp_allocator.solvers.bounds.matching import Matchings
from opmatsp_allocator.solvers.bounds.pricing import Duals
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.incumbent import Incumbent
from opmatsp_allocator.solvers.kernels import ProblemData
from opmatsp_allocator.solvers.search.cooling import typical_leg
from opmatsp_allocator.solvers.search.energy import makespan_share
from opmatsp_allocator.solvers.search.neighbours import LIST_LENGTH, Neighbours, find_neighbours

_LEGS_RELAXED_PER_SECOND = 2e7
_FACTORS = (1.0, 2.5, 1.6, 8.0, 2.0, 0.4)


@dataclass(frozen=True)
class SearchData:
    costs: Costs
    problem: ProblemData
    near: Neighbours
    scale: float
    """A typical leg's cost, which is the unit of temperature."""

    def rescaled(self, attempt: int) -> "SearchData":
        """The scale is a guess, so repeated attempts try others."""
        return replace(self, scale=self.scale * _FACTORS[attempt % len(_FACTORS)])


def prepare(
    costs: Costs, run: Run, incumbent: Incumbent, greedy: Routes, matchings: Matchings
) -> SearchData | None:
    """None if the run ends first. The incumbent gets the relaxation's bound and plan, if any."""
    duals = None
    if _worth_relaxing(costs, run):
        relaxed = assignment_relaxation(costs, run.share(0.4), matchings)
        incumbent.raise_bound(relaxed.lower_bound)
        if relaxed.routes is not None:
            incumbent.offer(relaxed.routes)
        if relaxed.solved:
            duals = Duals.without_sets(relaxed.node_duals, relaxed.task_duals)
    near = find_neighbours(costs, run.should_stop, duals)
    if near is None:
        return None
    problem = ProblemData.of(costs, run.require_all_robots)
    return SearchData(costs, problem, near, typical_leg(costs, greedy, duals))


def _worth_relaxing(costs: Costs, run: Run) -> bool:
    """The sum-of-cost gains much from the duals, and the makespan only a little."""
    n = costs.task_count
    seconds = run.seconds_left() if run.iterations is None else 1e-6 * run.iterations
    share = 0.1 if makespan_share(costs, run.weights) > 0.5 else 1.0
    legs = n * (n + costs.robot_count)
    return n > LIST_LENGTH and legs < _LEGS_RELAXED_PER_SECOND * share * seconds
