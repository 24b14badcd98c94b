"""The local search: ruin and recreate and segment exchanges, under simulated annealing.

From the outside in: `restarts` spends the run's time on walks, a `walk` follows one `cooling`
schedule, and `anneal` tries the moves of `ruin_recreate` and `exchange` on a `linked_plan`, judging
them by their `energy`. No move reverses a segment, as travel between tasks is not symmetric.
"""

from functools import partial

from opmatsp_allocator.model import Costs, Weights, costs_of
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers.bounds import assignment_relaxation
from opmatsp_allocator.solvers.contract import Outcome, Run
from opmatsp_allocator.solvers.search.restarts import Search
from opmatsp_allocator.solvers.threads import side_by_side, thread_count

__all__ = ["Search", "solve", "warm_up"]


def solve(costs: Costs, run: Run) -> Outcome:
    search = Search(costs, run)
    streams = range(thread_count(run))
    side_by_side(run, [partial(search.improve, stream=stream) for stream in streams])
    return search.outcome()


def warm_up() -> None:
    costs, run = costs_of(uniform_problem(3, 30)), Run(weights=Weights(0.0, 1.0), iterations=2000)
    assignment_relaxation(costs, run)
    solve(costs, run)
