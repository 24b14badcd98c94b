"""The model on HiGHS, which has no lazy constraints: cut at the root, then solve in rounds."""

import math

import highspy
import numpy as np
from highspy import HighsModelStatus as Status

from opmatsp_allocator.solvers.ilp.attempt import Attempt
from opmatsp_allocator.solvers.ilp.cuts import Cut, violated_cuts
from opmatsp_allocator.solvers.ilp.model import Model

_MAX_ROOT_ROUNDS = 50
_MAX_OPTION = 2**31 - 1
_LIMITS = (Status.kTimeLimit, Status.kInterrupt, Status.kSolutionLimit)
_OPTIONS: dict[str, float] = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    # Nodes are cheap in this model, so plain branching gets to a makespan's proof twice as fast.
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
}


def solve(attempt: Attempt) -> None:
    highs = _loaded(attempt.model)
    highs.setOptionValue("random_seed", attempt.run.seed % _MAX_OPTION)
    _cut_at_root(highs, attempt)
    binaries = np.arange(attempt.model.size - 1, dtype=np.int32)
    highs.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), np.uint8))
    while not attempt.is_over() and (cuts := _branch(highs, attempt)):
        _add(highs, cuts)


def _loaded(model: Model) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    nothing = np.empty(0, np.int32)
    zeros = np.zeros(model.size)
    highs.addCols(model.size, model.cost, zeros, model.upper, 0, nothing, nothing, np.empty(0))
    matrix, lower, upper = model.rows
    highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    return highs


def _add(highs: highspy.Highs, cuts: list[Cut]) -> None:
    sizes = [len(cut.columns) for cut in cuts]
    highs.addRows(
        len(cuts),
        np.full(len(cuts), -np.inf),
        np.array([cut.limit for cut in cuts], float),
        sum(sizes),
        np.cumsum([0, *sizes[:-1]], dtype=np.int32),
        np.concatenate([cut.columns for cut in cuts]).astype(np.int32),
        np.concatenate([cut.coefficients for cut in cuts]),
    )


def _run(highs: highspy.Highs, attempt: Attempt) -> None:
    """Presolve calls nothing back, but heeds the limit, which counts the earlier runs too."""
    highs.setOptionValue("time_limit", highs.getRunTime() + attempt.run.seconds_left())
    highs.run()


def _cut_at_root(highs: highspy.Highs, attempt: Attempt) -> None:
    """Add the subtour cuts that the relaxation breaks, until it breaks none."""

    def poll(event: highspy.HighsCallbackEvent) -> None:
        event.interrupt(attempt.is_stopped())

    highs.cbSimplexInterrupt.subscribe(poll)
    for _ in range(_MAX_ROOT_ROUNDS):
        _run(highs, attempt)
        if highs.getModelStatus() != Status.kOptimal:
            break
        attempt.note_bound(highs.getObjectiveValue())
        values = np.array(highs.getSolution().col_value)
        cuts = violated_cuts(attempt.model, values, attempt.is_over)
        if not cuts:
            break
        _add(highs, cuts)
    highs.cbSimplexInterrupt.unsubscribe(poll)


def _branch(highs: highspy.Highs, attempt: Attempt) -> list[Cut]:
    """One round of branch and bound. Returns cuts against all the solutions that it met."""
    cuts: list[Cut] = []

    def review(event: highspy.HighsCallbackEvent) -> None:
        cuts.extend(attempt.note_solution(np.array(event.data_out.mip_solution))[1])

    def poll(event: highspy.HighsCallbackEvent) -> None:
        attempt.note_bound(event.data_out.mip_dual_bound)
        event.interrupt(attempt.is_over())

    highs.clearSolver()
    highs.setOptionValue("objective_bound", attempt.cutoff)
    highs.setOptionValue("mip_abs_gap", attempt.closing_gap)
    highs.setOptionValue("mip_max_nodes", int(min(attempt.budget.nodes, _MAX_OPTION)))
    highs.cbMipSolution.subscribe(review)
    highs.cbMipInterrupt.subscribe(poll)
    _run(highs, attempt)
    highs.cbMipSolution.unsubscribe(review)
    highs.cbMipInterrupt.unsubscribe(poll)

    status, info = highs.getModelStatus(), highs.getInfo()
    attempt.budget.spend(info.mip_node_count)
    if status == Status.kOptimal:
        # A model that presolve finishes calls nothing back.
        cuts.extend(attempt.note_solution(np.array(highs.getSolution().col_value))[1])
    if status == Status.kInfeasible:
        attempt.note_bound(math.inf)
    elif status == Status.kOptimal or (status in _LIMITS and math.isfinite(info.mip_dual_bound)):
        attempt.note_bound(info.mip_dual_bound)
    return list({(cut.plus.tobytes(), cut.minus.tobytes()): cut for cut in cuts}.values())
