"""Legs on a large map, measured only where a plan may use them.

A good plan drives from each task to one of the few nearest pods, so those legs are measured first.
Every other leg counts as a lower bound on its length until it is asked for. So the `costs` are a
relaxation: no plan costs more in them than in truth, and a bound on them is a true bound. A plan
whose legs are all measured costs exactly what it does in truth.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model.costs import Costs, Legs, OwnCosts, Routes, SparseTable
from opmatsp_allocator.model.successors import successors_of
from opmatsp_allocator.travel.distance import Floats, SparseDistance

Progress = Callable[[str, float], object]
"""Is told what is being worked out, and which share of that is done."""

NEAREST_PODS = 24
# Up to this size the bounds are written out as a table, which kernels read faster.
_MAX_ENTRIES_WRITTEN_OUT = 2_000_000
# A share of the largest potential. It covers the rounding of their differences.
_ROUNDING = 1e-14


class Survey:
    """One run's knowledge of the legs. It only grows, and `costs` handed out never change."""

    def __init__(
        self, distance: SparseDistance, own: OwnCosts, legs: Legs, progress: Progress
    ) -> None:
        """`legs` gives the places, and their rows and columns."""
        self._distance, self._own = distance, own
        self._origins, self._pods = legs.distinct_places()
        rows, columns = len(self._origins), len(self._pods)
        keys, lengths, reach = self._nearest_pods(progress)
        potentials = distance.potentials(np.concatenate([self._origins, self._pods]))
        sparse = SparseTable(
            rows=np.column_stack([potentials[:rows], reach]),
            columns=potentials[rows:] - _ROUNDING * np.abs(potentials).max(),
            keys=np.array([rows * columns], np.int64),
            lengths=np.array([np.inf]),
            first=np.zeros(rows + 1, np.int64),
        )
        self.legs = legs._replace(sparse=sparse)
        """Always sparse, and as of the last call of `costs`."""
        self._table = _bounds(sparse) if rows * columns <= _MAX_ENTRIES_WRITTEN_OUT else None
        self._new = [(keys, lengths)]
        self._take_in()

    def costs(self) -> Costs:
        """The relaxation, with all that is measured so far."""
        self._take_in()
        if self._table is None:
            return self._own.with_legs(self.legs)
        return self._own.with_legs(Legs(self._table, *self.legs[1:5]))

    def measure(self, nodes: NDArray[np.integer], tasks: NDArray[np.integer]) -> Floats:
        """The true leg from each node to the task at the same index."""
        rows, columns = self.legs.row[nodes], self.legs.column[tasks]
        slots, known = self.legs.sparse.find(rows, columns)
        lengths = self.legs.sparse.lengths[slots]
        if not known.all():
            rows, columns = rows[~known], columns[~known]
            lengths[~known] = new = self._distance.pairs(self._origins[rows], self._pods[columns])
            self._new.append((rows.astype(np.int64) * len(self._pods) + columns, new))
        return lengths

    def measure_routes(self, routes: Routes) -> None:
        successors = successors_of(routes, len(self.legs.column))
        nodes = np.flatnonzero(successors >= 0)
        self.measure(nodes, successors[nodes])

    def _nearest_pods(self, progress: Progress) -> tuple[NDArray[np.int64], Floats, Floats]:
        keys, lengths, reach, done = [], [], [], 0
        progress("distances between tasks", 0.0)
        for near in self._distance.nearest(self._origins, self._pods, NEAREST_PODS):
            listed = near.targets >= 0
            keys.append((done + np.nonzero(listed)[0]) * len(self._pods) + near.targets[listed])
            lengths.append(near.lengths[listed])
            reach.append(near.reach)
            done += len(near.reach)
            progress("distances between tasks", done / len(self._origins))
        return np.concatenate(keys), np.concatenate(lengths), np.concatenate(reach)

    def _take_in(self) -> None:
        if not self._new:
            return
        keys, lengths = map(np.concatenate, zip(*self._new, strict=True))
        self._new = []
        keys, index = np.unique(keys, return_index=True)
        if self._table is not None:
            self._table = self._table.copy()
            self._table.ravel()[keys] = lengths[index]
        sparse = self.legs.sparse
        slots = np.searchsorted(sparse.keys, keys)
        keys = np.insert(sparse.keys, slots, keys)
        first = np.searchsorted(keys, np.arange(len(self._origins) + 1) * len(self._pods))
        lengths = np.insert(sparse.lengths, slots, lengths[index])
        sparse = sparse._replace(keys=keys, lengths=lengths, first=first)
        self.legs = self.legs._replace(sparse=sparse)


def _bounds(sparse: SparseTable) -> Floats:
    table = np.empty((len(sparse.rows), len(sparse.columns)))
    by_potential = np.ascontiguousarray(sparse.columns.T)
    for entries, row in zip(table, sparse.rows, strict=True):
        (by_potential - row[:-1, None]).max(axis=0, initial=row[-1], out=entries)
    return table
