"""What all of the solvers' compiled kernels share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.jit import hot_kernel, inner, kernel, outlined
from opmatsp_allocator.model import Costs, Legs
from opmatsp_allocator.model.costs import SparseTable

__all__ = [
    "Flags", "Floats", "Indices", "Ints", "ProblemData", "hot_kernel", "inner", "kernel", "leg"
]  # fmt: skip

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


class ProblemData(NamedTuple):
    """The costs, as kernels take them."""

    legs: Legs
    carry: Floats
    handling: Floats
    ready: Floats
    pace: Floats
    allowed: Flags
    restricted: bool
    require_all_robots: bool

    @classmethod
    def of(cls, costs: Costs, require_all_robots: bool = False) -> "ProblemData":
        arrays = costs.carry, costs.handling, costs.ready, costs.pace, costs.allowed
        return cls(costs.legs, *arrays, not costs.unrestricted, bool(require_all_robots))


@inner
def leg(legs: Legs, node: int, task: int) -> float:
    """The empty drive from a node to a task's pod."""
    if legs.table.shape[0]:
        return legs.table[legs.row[node], legs.column[task]]
    if len(legs.sparse.keys):
        return _sparse_entry(legs.sparse, legs.row[node], legs.column[task])
    across = abs(legs.origins[node, 0] - legs.pods[task, 0])
    return across + abs(legs.origins[node, 1] - legs.pods[task, 1])


@outlined
def _sparse_entry(table: SparseTable, row: int, column: int) -> float:
    """`SparseTable.between` for one entry."""
    key = np.int64(row) * len(table.columns) + column
    slot = table.first[row]
    size = table.first[row + 1] - slot
    while size > 1:
        half = size >> 1
        slot += half * (table.keys[slot + half] <= key)
        size -= half
    if table.keys[slot] == key:
        return table.lengths[slot]
    bound = table.rows[row, table.columns.shape[1]]
    for landmark in range(table.columns.shape[1]):
        rise = table.columns[column, landmark] - table.rows[row, landmark]
        bound = rise if rise > bound else bound
    return bound
