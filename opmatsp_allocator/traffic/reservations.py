"""Who holds each element of the roadmap, and when.

Each element has a timeline of holds, in the order of their beginnings. A hold is written to its own
element and to all that conflict with it, so a search reads only the elements that it uses. Holds
on one timeline may therefore overlap.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.solvers.kernels import Flags, Ints, hot_kernel, inner
from opmatsp_allocator.traffic.roadmap import Graph

Records = NDArray[np.void]

STEP = np.dtype(
    [("begin", "f8"), ("end", "f8"), ("toll", "f8"), ("node", "i4"), ("edge", "i4"), ("done", "i8")]
)
"""A drive along `edge` to `node`; or, with an edge of -1, a stop at `node`. A robot waits between
its steps. `toll` and `done` count the tolls paid and the stops made by the end of the step."""

_HOLD = np.dtype([("begin", "f8"), ("end", "f8"), ("robot", "i4"), ("onward", "i4")])


class Reservations(NamedTuple):
    holds: Records
    """By element. `onward` is the node to which the robot leaves, or -1."""
    sizes: Ints
    overflow: Flags
    """Its one flag is set once a hold has found no room. The table must then be made anew."""


def new_reservations(graph: Graph, capacity: int = 21) -> Reservations:
    """An empty table, with room for `capacity` holds on each element."""
    # Edges are read and written only if some of them conflict.
    nodes = len(graph.first) - 1
    plain = graph.first_conflict[nodes] == graph.first_conflict[-1]
    holds = np.zeros((nodes if plain else nodes + len(graph.head), capacity), _HOLD)
    return Reservations(holds, np.zeros(nodes + len(graph.head), np.int32), np.zeros(1, np.bool_))


@hot_kernel
def reserve(table: Reservations, graph: Graph, robot: int, steps: Records, until: float) -> None:
    """Hold what the steps use, and their last node until `until`."""
    node, since = steps[0]["node"], steps[0]["begin"]
    if steps[0]["edge"] >= 0:
        since += graph.overlap[node]
    for index in range(1, len(steps)):
        step = steps[index]
        if step["edge"] >= 0:
            _hold(table, graph, node, since, step["end"], robot, step["node"])
            element = len(graph.overlap) + step["edge"]
            _hold_conflicts(table, graph, element, step["begin"], step["end"], robot)
            node = step["node"]
            since = step["begin"] + graph.overlap[node]
    _hold(table, graph, node, since, until, robot, -1)


@hot_kernel
def release(table: Reservations, graph: Graph, robot: int, steps: Records) -> None:
    """Drop all the robot's holds on what the steps use."""
    for index in range(len(steps)):
        node, edge = steps[index]["node"], steps[index]["edge"]
        _drop(table, node, robot)
        if len(graph.conflict):
            _drop_conflicts(table, graph, node, robot)
            if edge >= 0:
                _drop_conflicts(table, graph, len(graph.overlap) + edge, robot)


@inner
def _hold(
    table: Reservations, graph: Graph, node: int, begin: float, end: float, robot: int, onward: int
) -> None:
    _insert(table, node, begin, end, robot, onward)
    _hold_conflicts(table, graph, node, begin, end, robot)


@inner
def _hold_conflicts(
    table: Reservations, graph: Graph, element: int, begin: float, end: float, robot: int
) -> None:
    for slot in range(graph.first_conflict[element], graph.first_conflict[element + 1]):
        _insert(table, graph.conflict[slot], begin, end, robot, -1)


@inner
def _insert(
    table: Reservations, element: int, begin: float, end: float, robot: int, onward: int
) -> None:
    holds, slot = table.holds, table.sizes[element]
    if slot == holds.shape[1]:
        table.overflow[0] = True
        return
    table.sizes[element] += 1
    while slot and holds[element, slot - 1]["begin"] > begin:
        holds[element, slot] = holds[element, slot - 1]
        slot -= 1
    hold = holds[element, slot]
    hold["begin"], hold["end"], hold["robot"], hold["onward"] = begin, end, robot, onward


@inner
def _drop_conflicts(table: Reservations, graph: Graph, element: int, robot: int) -> None:
    for slot in range(graph.first_conflict[element], graph.first_conflict[element + 1]):
        _drop(table, graph.conflict[slot], robot)


@inner
def _drop(table: Reservations, element: int, robot: int) -> None:
    holds, kept = table.holds, 0
    for slot in range(table.sizes[element]):
        if holds[element, slot]["robot"] != robot:
            if kept < slot:
                holds[element, kept] = holds[element, slot]
            kept += 1
    table.sizes[element] = kept
