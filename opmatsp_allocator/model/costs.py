"""A problem as arrays: all that a solver sees.

Tasks are numbered 0..n-1 and robots 0..m-1. A *node* is where a robot can come from: node j < n is
the end of task j, and node n + r is robot r's start. A *leg* is the empty drive from a node to a
task's pod.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.travel import Manhattan
from opmatsp_allocator.travel.distance import Floats

Routes = list[list[int]]
"""For each robot, its tasks' numbers in order."""


class SparseTable(NamedTuple):
    """A table of distances of which only some are measured. Each other entry is a lower bound.

    That bound is the row's *reach*, within which all is measured, or the largest rise of a
    potential from the row to the column if that is more.
    """

    rows: Floats
    """For each row, its potentials and then its reach."""
    columns: Floats
    """For each column, its potentials."""
    keys: NDArray[np.int64]
    """The measured entries as row * len(columns) + column, in order, and one key beyond them."""
    lengths: Floats
    first: NDArray[np.int64]
    """Where each row's keys begin, and where the last one's end."""

    def find(
        self, rows: NDArray[np.integer], columns: NDArray[np.integer]
    ) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """Each entry's place among the keys, and whether it is there."""
        keys = np.asarray(rows, np.int64) * len(self.columns) + columns
        slots = np.searchsorted(self.keys, keys)
        return slots, self.keys[slots] == keys

    def between(self, rows: NDArray[np.integer], columns: NDArray[np.integer]) -> Floats:
        slots, measured = self.find(rows, columns)
        rise = (self.columns[columns] - self.rows[rows, :-1]).max(axis=-1)
        return np.where(measured, self.lengths[slots], np.maximum(rise, self.rows[rows, -1]))


_NO_KEYS = np.empty(0, np.int64)


class Legs(NamedTuple):
    """Leg lengths, in a form that compiled kernels take and that stays small.

    Tasks share places, so `table` has a row for each distinct origin and a column for each
    distinct pod place. Where that would be too large, `sparse` stands in for it. On an open floor
    both are empty, and lengths come from the coordinates.
    """

    table: Floats
    row: NDArray[np.int32]
    column: NDArray[np.int32]
    origins: Floats
    pods: Floats
    sparse: SparseTable = SparseTable(
        np.empty((0, 0)), np.empty((0, 0)), _NO_KEYS, np.empty(0), _NO_KEYS
    )

    @property
    def is_sparse(self) -> bool:
        return bool(self.sparse.keys.size)

    @property
    def is_manhattan(self) -> bool:
        return not (self.table.size or self.is_sparse)

    def among(self, nodes: NDArray[np.integer], tasks: NDArray[np.integer]) -> "Legs":
        """The legs from these nodes to these tasks, which are numbered anew."""
        rows, columns = self.row[nodes], self.column[tasks]
        return Legs(self.table, rows, columns, self.origins[nodes], self.pods[tasks], self.sparse)

    def tasks_by_column(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Where each column's tasks begin, and the tasks in that order."""
        first = np.append(0, np.bincount(self.column).cumsum())
        return first, np.argsort(self.column, kind="stable")

    def distinct_places(self) -> tuple[Floats, Floats]:
        """The place of each row, and of each column."""
        first_of = (np.unique(each, return_index=True)[1] for each in (self.row, self.column))
        return self.origins[next(first_of)], self.pods[next(first_of)]

    def between(self, nodes: NDArray[np.integer], tasks: NDArray[np.integer]) -> Floats:
        """The leg from each node to the task at the same index."""
        if self.table.size:
            return self.table[self.row[nodes], self.column[tasks]]
        if self.is_sparse:
            return self.sparse.between(self.row[nodes], self.column[tasks])
        return Manhattan().pairs(self.origins[nodes], self.pods[tasks])

    def dense(self) -> Floats:
        """A new matrix with a row for each node and a column for each task."""
        if self.table.size:
            return self.table[np.ix_(self.row, self.column)]
        if self.is_sparse:
            return np.array([self.sparse.between(row, self.column) for row in self.row])
        return Manhattan().table(self.origins, self.pods)


@dataclass(frozen=True, eq=False)
class OwnCosts:
    """What the tasks cost in any order, and who may do them: all of `Costs` but the legs."""

    carry: Floats
    handling: Floats
    ready: Floats
    pace: Floats
    allowed: NDArray[np.bool_]
    """A row for each robot, a column for each task."""

    def with_legs(self, legs: Legs) -> "Costs":
        return Costs(self.carry, self.handling, self.ready, self.pace, self.allowed, legs)


@dataclass(frozen=True, eq=False)
class Costs(OwnCosts):
    """Robot r's cost is ready[r] + the sum over its tasks of pace[r] * (leg + carry) + handling.

    Every task is allowed to some robot. A leg is infinite only between parts of a map that are
    not connected, so a route of allowed tasks never holds one. Legs are directed. Under speed
    limits, lengths and paces are those of `speed_limits.py`.
    """

    legs: Legs
    nearest: Routes | None = None
    """The nearest rule's plan, if it is known already."""

    @property
    def task_count(self) -> int:
        return len(self.carry)

    @property
    def robot_count(self) -> int:
        return len(self.ready)

    @cached_property
    def travel(self) -> Floats:
        """All legs as one matrix. It takes 8 (n + m) n bytes, so large problems use `legs`."""
        return self.legs.dense()

    @cached_property
    def unrestricted(self) -> bool:
        """Whether any robot may take any task."""
        return bool(self.allowed.all())

    @property
    def homogeneous(self) -> bool:
        """Whether it makes no difference to the sum-of-cost which robot drives a leg."""
        return self.unrestricted and bool(np.ptp(self.pace) == 0)
