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


class Legs(NamedTuple):
    """Leg lengths, in a form that compiled kernels take and that stays small.

    Tasks share places, so `table` has a row for each distinct origin and a column for each
    distinct pod place. On an open floor it is empty, and lengths come from the coordinates.
    """

    table: Floats
    row: NDArray[np.int32]
    column: NDArray[np.int32]
    origins: Floats
    pods: Floats

    def between(self, nodes: NDArray[np.integer], tasks: NDArray[np.integer]) -> Floats:
        """The leg from each node to the task at the same index."""
        if self.table.size:
            return self.table[self.row[nodes], self.column[tasks]]
        return Manhattan().pairs(self.origins[nodes], self.pods[tasks])

    def dense(self) -> Floats:
        """A new matrix with a row for each node and a column for each task."""
        if self.table.size:
            return self.table[np.ix_(self.row, self.column)]
        return Manhattan().table(self.origins, self.pods)


@dataclass(frozen=True, eq=False)
class Costs:
    """Robot r's cost is ready[r] + the sum over its tasks of pace[r] * (leg + carry) + handling.

    Every task is allowed to some robot. A leg is infinite only between parts of a map that are
    not connected, so a route of allowed tasks never holds one. Legs are directed. Under speed
    limits, lengths and paces are those of `speed_limits.py`.
    """

    legs: Legs
    carry: Floats
    handling: Floats
    ready: Floats
    pace: Floats
    allowed: NDArray[np.bool_]
    """A row for each robot, a column for each task."""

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
