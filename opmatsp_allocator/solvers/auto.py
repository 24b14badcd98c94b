"""The default solver: `exact` and `search` side by side, sharing one incumbent.

With several threads, stream 0 tries for a proof while the others search. With one thread, the two
take turns. Either way a proof ends the run.
"""

from functools import partial

from opmatsp_allocator.model import Costs
from opmatsp_allocator.solvers import exact
from opmatsp_allocator.solvers.contract import Outcome, Run
from opmatsp_allocator.solvers.search import Search
from opmatsp_allocator.solvers.search.energy import makespan_share
from opmatsp_allocator.solvers.threads import side_by_side, thread_count

warm_up = exact.warm_up


def solve(costs: Costs, run: Run) -> Outcome:
    search = Search(costs, run)

    def work(stream: int, run: Run) -> None:
        # Stream 0 proves. The others help it where they can, and otherwise come straight back.
        exact.improve(costs, run, search.incumbent, stream, search.matchings)
        if stream or not search.incumbent.proved:
            search.improve(run, stream)

    threads = thread_count(run)
    if threads == 1:
        _take_turns(costs, run, search)
    else:
        side_by_side(run, [partial(work, stream) for stream in reversed(range(threads))])
    return search.outcome()


def _take_turns(costs: Costs, run: Run, search: Search) -> None:
    """Proofs need a good plan to start from; and for the sum-of-cost they find the best plans."""
    for_proofs = 0.4 if makespan_share(costs, run.weights) > 0.5 else 0.8
    search.search_data(run)
    run = search.opening(run, 0.05)
    proving = run.share(for_proofs)
    exact.improve(costs, proving, search.incumbent, 0, search.matchings)
    search.improve(run.after(proving.iterations or 0), stream=1)
