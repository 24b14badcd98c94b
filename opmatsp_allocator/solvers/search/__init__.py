"""Our own local search: ruin-and-recreate and route exchanges, under simulated annealing."""

from functools import partial

from opmatsp_allocator.model import Costs
from opmatsp_allocator.solvers.contract import Outcome, Run
from opmatsp_allocator.solvers.search.rounds import Search
from opmatsp_allocator.solvers.threads import side_by_side, thread_count

__all__ = ["Search", "solve"]


def solve(costs: Costs, run: Run) -> Outcome:
    search = Search(costs, run)
    streams = range(thread_count(run))
    side_by_side(run, [partial(search.improve, stream=stream) for stream in streams])
    return search.outcome()
