"""The nearest rule on a survey. Its plan is the one that a table of all legs would give.

A robot's nearest task is nearly always among the measured legs inside its row's reach. Where it is
not, the kernel pauses, and legs are measured by rising bound until no bound is below the best.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model import Costs, Routes, costs_of
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.model.survey import Progress, Survey
from opmatsp_allocator.solvers.kernels import (
    Flags,
    Floats,
    Indices,
    ProblemData,
    hot_kernel,
    inner,
    leg,
)
from opmatsp_allocator.solvers.nearest import routes_in_order

_FIRST_MEASURED = 2


class _Dispatch(NamedTuple):
    first: Indices
    by_column: Indices
    free_at: Floats
    at: NDArray[np.int64]
    waiting: Flags
    order: NDArray[np.int64]
    owners: NDArray[np.int64]
    candidates: NDArray[np.int64]
    bounds: Floats


def nearest_routes(survey: Survey, progress: Progress) -> Routes:
    costs = replace(survey.costs(), legs=survey.legs)
    data, state = ProblemData.of(costs), _new_dispatch(costs)
    taken, task, length = 0, -1, 0.0
    while True:
        taken, node, count = _dispatch(data, state, taken, task, length)
        if taken == costs.task_count:
            return routes_in_order(costs, state.order, state.owners)
        progress("a first plan", taken / costs.task_count)
        task, length = _nearest(survey, node, state.candidates[:count], state.bounds[:count])


def warm_up() -> None:
    costs = costs_of(uniform_problem(1, 0))
    _dispatch(ProblemData.of(costs), _new_dispatch(costs), 0, -1, 0.0)


def _new_dispatch(costs: Costs) -> _Dispatch:
    n, m = costs.task_count, costs.robot_count
    order, owners, candidates = np.empty((3, n), np.int64)
    first, by_column = costs.legs.tasks_by_column()
    free_at, at, waiting = costs.ready.copy(), np.arange(n, n + m), np.ones(n, np.bool_)
    return _Dispatch(first, by_column, free_at, at, waiting, order, owners, candidates, np.empty(n))


def _nearest(
    survey: Survey, node: int, tasks: NDArray[np.int64], bounds: Floats
) -> tuple[int, float]:
    """The nearest of the tasks, and its leg."""
    best, count = (np.inf, -1), _FIRST_MEASURED
    while len(tasks):
        chosen = np.argpartition(bounds, min(count, len(tasks)) - 1)[:count]
        lengths = survey.measure(np.full(len(chosen), node), tasks[chosen])
        best = min(best, *zip(lengths.tolist(), tasks[chosen].tolist(), strict=True))
        still_open = bounds <= best[0]
        still_open[chosen] = False
        tasks, bounds, count = tasks[still_open], bounds[still_open], 4 * count
    return best[1], best[0]


@hot_kernel
def _dispatch(
    data: ProblemData, state: _Dispatch, taken: int, task: int, length: float
) -> tuple[int, int, int]:
    """Give `task`, if any, to the first free robot, and go on until legs must be measured.

    Returns how many tasks are taken, the node to measure from, and the number of its candidates.
    """
    n = len(data.carry)
    while taken < n:
        robot = 0
        for other in range(len(state.free_at)):
            if state.free_at[other] < state.free_at[robot]:
                robot = other
        node = state.at[robot]
        if task < 0:
            task, length = _nearest_within_reach(data, state, robot)
        if task < 0:
            count = 0
            for other in range(n):
                if state.waiting[other] and data.allowed[robot, other]:
                    state.candidates[count] = other
                    state.bounds[count] = leg(data.legs, node, other)
                    count += 1
            if count:
                return taken, node, count
            state.free_at[robot] = np.inf
            continue
        state.free_at[robot] += data.pace[robot] * (length + data.carry[task]) + data.handling[task]
        state.at[robot], state.waiting[task] = task, False
        state.order[taken], state.owners[taken] = task, robot
        taken, task = taken + 1, -1
    return taken, 0, 0


@inner
def _nearest_within_reach(data: ProblemData, state: _Dispatch, robot: int) -> tuple[int, float]:
    table, row = data.legs.sparse, data.legs.row[state.at[robot]]
    best, shortest = -1, table.rows[row, -1]
    for slot in range(table.first[row], table.first[row + 1]):
        length, column = table.lengths[slot], table.keys[slot] - row * len(table.columns)
        if length > shortest:
            continue
        for task in state.by_column[state.first[column] : state.first[column + 1]]:
            if state.waiting[task] and data.allowed[robot, task]:
                if length < shortest or task < best:
                    best, shortest = task, length
                break
    return best, shortest
