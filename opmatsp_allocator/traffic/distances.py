"""Exact distances from every node to the goals, which guide the searches."""

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.errors import SolverError
from opmatsp_allocator.solvers.kernels import Floats, Ints, kernel
from opmatsp_allocator.traffic.integers import as_int
from opmatsp_allocator.traffic.roadmap import Roadmap

Distances = NDArray[np.float32]
"""By goal and node: [SHORTEST] is the distance, and [TOLLS] what tolls add to the cheapest way."""
SHORTEST, TOLLS = 0, 1

_MAX_BYTES = 4 << 30


def distances_to(roadmap: Roadmap, goals: Ints, speed: float) -> Distances:
    """A row for each goal node, without tolls. It is infinite where there is no way.

    Slow lanes count for more, as they do for a robot of this speed. Give the slowest robot's: then
    no robot drives a distance in less than that over its own speed.
    """
    if (size := 8 * len(goals) * roadmap.node_count) > _MAX_BYTES:
        raise SolverError(
            f"traffic among {len(goals):,} places on {roadmap.node_count:,} nodes needs "
            f"{size / 2**30:.0f} GB; use a smaller map or fewer tasks at a time"
        )
    table = np.zeros((len(goals), roadmap.node_count, 2), np.float32)
    lengths = speed * roadmap.drive_times(speed)
    _fill(*edges_into(roadmap), roadmap.tails, lengths, goals, table, SHORTEST)
    return table


def add_tolls(table: Distances, roadmap: Roadmap, goals: Ints, costs: Floats) -> None:
    """Fill in the tolls, from each edge's length with its toll."""
    _fill(*edges_into(roadmap), roadmap.tails, costs, goals, table, TOLLS)


def edges_into(roadmap: Roadmap) -> tuple[Ints, Ints]:
    """`edges[first[v] : first[v + 1]]` end at node v."""
    edges = np.argsort(roadmap.heads, kind="stable").astype(np.int32)
    first = np.searchsorted(roadmap.heads[edges], np.arange(roadmap.node_count + 1))
    return first.astype(np.int32), edges


@kernel
def shortest_tree(
    first: Ints, edges: Ints, tails: Ints, costs: Floats, goal: int
) -> tuple[Floats, Ints]:
    """Each node's cost to the goal, and the edge that leads there, or -1.

    This is Moore's label-correcting search, which beats Dijkstra's on edges of similar length.
    """
    count = len(first) - 1
    away, onward = np.full(count, np.inf), np.full(count, -1, np.int32)
    ring, queued = np.empty(count + 1, np.int32), np.zeros(count, np.bool_)
    away[goal], ring[0], front, back = 0.0, goal, 0, 1
    while front != back:
        node = ring[front]
        front = front + 1 if front < count else 0
        queued[node] = False
        for slot in range(first[node], first[node + 1]):
            edge = edges[slot]
            tail, cost = tails[edge], away[node] + costs[edge]
            if cost < away[tail] - 1e-9:
                away[tail], onward[tail] = cost, edge
                if not queued[tail]:
                    queued[tail], ring[back] = True, tail
                    back = back + 1 if back < count else 0
    return away, onward


@kernel
def _fill(
    first: Ints, edges: Ints, tails: Ints, costs: Floats, goals: Ints, table: Distances, plane: int
) -> None:
    for row in range(len(goals)):
        away, _ = shortest_tree(first, edges, tails, costs, as_int(goals[row]))
        for node in range(len(away)):
            if plane == SHORTEST:
                table[row, node, SHORTEST] = away[node]
            elif away[node] < np.inf:
                table[row, node, TOLLS] = away[node] - table[row, node, SHORTEST]
