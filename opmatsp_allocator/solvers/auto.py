"""The default solver: proofs and search side by side, sharing the best plan and the best bound."""

from dataclasses import replace
from functools import partial

from opmatsp_allocator.model import Costs
from opmatsp_allocator.solvers import exact
from opmatsp_allocator.solvers.contract import Outcome, Run
from opmatsp_allocator.solvers.search import Search
from opmatsp_allocator.solvers.search.cooling import makespan_share
from opmatsp_allocator.solvers.threads import side_by_side, thread_count

_GLANCE_MOVES_A_TASK = 500


def solve(costs: Costs, run: Run) -> Outcome:
    search = Search(costs, run)

    def work(stream: int, run: Run) -> None:
        # Stream 0 proves. The others help it where they can, and otherwise come straight back.
        exact.improve(costs, run, search.incumbent, stream)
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
    search.terrain(run)
    brief = run.share(0.05)
    moves = _GLANCE_MOVES_A_TASK * costs.task_count
    if brief.iterations is not None:
        moves = min(moves, brief.iterations)
    search.improve(replace(brief, iterations=moves))
    run = run.after(moves)
    proving = run.share(for_proofs)
    exact.improve(costs, proving, search.incumbent)
    search.improve(run.after(proving.iterations or 0), stream=1)
