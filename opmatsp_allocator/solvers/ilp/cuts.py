"""Constraints that are added once a solution breaks them.

The paper's subtour constraints say that a set S of tasks holds at most |S| - 1 arcs. We use their
stronger form for each robot r and a task k of S: the arcs of r within S number at most the tasks
of S, other than k, that r does. It holds because a path has fewer arcs than tasks within any set
that it touches. Summed over the robots, it gives the paper's constraint.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from opmatsp_allocator.model import Routes
from opmatsp_allocator.solvers.ilp.model import Columns, Model
from opmatsp_allocator.travel.distance import Floats

_FLOW_SCALE = 100_000  # SciPy's flows are whole numbers.
_MIN_VIOLATION = 0.02


class Cut(NamedTuple):
    """The variables `plus`, less the variables `minus`, add up to `limit` at most."""

    plus: Columns
    minus: Columns
    limit: int

    @property
    def columns(self) -> Columns:
        return np.concatenate([self.plus, self.minus])

    @property
    def coefficients(self) -> Floats:
        return np.repeat([1.0, -1.0], [len(self.plus), len(self.minus)])


def subtour_cuts(model: Model, tasks: Sequence[int], anchor: int) -> list[Cut]:
    """A cut for every robot, or the subtour would only move to the next one."""
    others = [task for task in tasks if task != anchor]
    cuts = []
    for x, y in zip(model.x, model.y, strict=True):
        inside, done = x[np.ix_(tasks, tasks)], y[others]
        if (inside >= 0).any():
            cuts.append(Cut(inside[inside >= 0], done[done >= 0], 0))
    return cuts


def exclusion(model: Model, routes: Routes) -> Cut:
    """Rules out the plans in which every robot's route begins like the given one."""
    arcs = [
        model.x[robot, origin, task]
        for robot, route in enumerate(routes)
        for origin, task in zip([model.task_count, *route], route, strict=False)
    ]
    return Cut(np.array(arcs, np.int32), np.empty(0, np.int32), len(arcs) - 1)


def violated_cuts(model: Model, values: Floats, stop: Callable[[], bool]) -> list[Cut]:
    """Subtour cuts that a fractional solution breaks.

    The cut for (r, S, k) says that at least y[r, k] of r's flow enters S. So it is broken for
    some S exactly if less than that can flow from r's start to k, and a least cut gives the S.
    """
    n = model.task_count
    used = np.flatnonzero(values[: model.arc_count] > 1 / _FLOW_SCALE)
    found: dict[tuple[int, ...], int] = {}
    for robot in np.unique(model.robot[used]):
        arcs = used[model.robot[used] == robot]
        capacities = np.rint(values[arcs] * _FLOW_SCALE).astype(np.int32)
        # Reversed, so that the tasks on k's side of the least cut are those that k reaches.
        ends = (model.task[arcs].astype(np.int32), model.origin[arcs].astype(np.int32))
        graph = csr_matrix((capacities, ends), shape=(n + 1, n + 1))
        shares = np.where(model.y[robot] >= 0, values[model.y[robot]], 0.0)
        for anchor in np.argsort(-shares, kind="stable").tolist():
            if shares[anchor] < _MIN_VIOLATION or stop():
                continue
            flow = maximum_flow(graph, anchor, n)
            if flow.flow_value / _FLOW_SCALE < shares[anchor] - _MIN_VIOLATION:
                tasks = breadth_first_order(graph - flow.flow > 0, anchor, True, False)
                found.setdefault(tuple(sorted(tasks.tolist())), anchor)
                shares[tasks] = 0.0
    return [cut for tasks, anchor in found.items() for cut in subtour_cuts(model, tasks, anchor)]
