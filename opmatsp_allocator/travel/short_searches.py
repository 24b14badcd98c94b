"""Searches of the subgoal graph that stop early, and so cost far less than a whole field.

`shortest` is A* (Hart, Nilsson and Raphael, 1968) between two cells, guided by the length of the
direct path. Among equal estimates it takes the subgoal nearest to the target, since a grid has
many equally short paths. `nearest` is Dijkstra's search, as far as a cell's few nearest targets.

Between searches a `Frontier` is clean: every distance is NO_WAY, and the heap is empty.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.jit import hot_kernel, inner, outlined
from opmatsp_allocator.travel.subgoal_graph import (
    NO_WAY,
    STRAIGHT,
    Cells,
    Grid,
    Lengths,
    Links,
    View,
    bearing,
    by_links,
    direct_length,
    in_sight,
    look_along,
    look_around,
)

_QUEUED, _REACHED = range(2)
# Numba compiles a step anew for each plain constant, so constants are passed as NumPy's numbers.
_Number = int | np.int64
_FIRST_RADIUS = 8 * STRAIGHT


class Frontier(NamedTuple):
    """One thread's room for a search. The arrays have an entry for each subgoal."""

    x: NDArray[np.int32]
    y: NDArray[np.int32]
    distance: Lengths
    estimate: Lengths
    """The distance plus, for A*, the direct length to the target."""
    heap: NDArray[np.int32]
    slot: NDArray[np.int32]
    """Where the subgoal is in the heap."""
    reached: NDArray[np.int32]
    sees_target: NDArray[np.bool_]
    counts: NDArray[np.int64]


class Targets(NamedTuple):
    """Cells by rising y."""

    x: NDArray[np.int64]
    y: NDArray[np.int64]
    links: Links


def new_frontier(grid: Grid, subgoals: Cells) -> Frontier:
    count = len(subgoals)
    y, x = np.divmod(subgoals.astype(np.int32), np.int32(grid.width))
    distance, estimate = np.full((2, count), NO_WAY, np.int64)
    heap, slot, reached = np.empty((3, count), np.int32)
    marks, counts = np.zeros(count, np.bool_), np.zeros(2, np.int64)
    return Frontier(x, y, distance, estimate, heap, slot, reached, marks, counts)


@hot_kernel
def shortest(
    grid: Grid,
    graph: Links,
    frontier: Frontier,
    view: View,
    other_view: View,
    origins: Cells,
    targets: Cells,
    out: NDArray[np.float64],
) -> None:
    """From each origin to its target, in cells' lengths."""
    whole = len(grid.kind)
    for index in range(len(origins)):
        origin, target = origins[index], targets[index]
        y, x = divmod(target, grid.width)
        east, north = x - origin % grid.width, y - origin // grid.width
        fan, step, _ = bearing(grid, east, north)
        look_along(grid, origin, fan, step, view, np.int64(0))
        if in_sight(grid, view, east, north):
            out[index] = direct_length(grid, east, north) / STRAIGHT
            continue
        exits = look_around(grid, target, np.bool_(False), whole, other_view)
        for link in range(exits):
            frontier.sees_target[other_view.subgoal[link]] = True
        count = look_around(grid, origin, np.bool_(False), whole, view)
        _relax(grid, frontier, view.subgoal[:count], view.length[:count], np.int64(0), x, y)
        out[index] = np.inf
        while frontier.counts[_QUEUED]:
            if frontier.sees_target[frontier.heap[0]]:
                out[index] = frontier.estimate[frontier.heap[0]] / STRAIGHT
                break
            _expand(grid, graph, frontier, x, y)
        for link in range(exits):
            frontier.sees_target[other_view.subgoal[link]] = False
        _clean(frontier)


@hot_kernel
def nearest(
    grid: Grid,
    graph: Links,
    frontier: Frontier,
    view: View,
    origins: Cells,
    targets: Targets,
    max_expansions: int,
    found: NDArray[np.int64],
    lengths: Lengths,
    reach: Lengths,
) -> None:
    """Each origin's nearest targets, padded with -1, and a `reach` that no other is nearer than.

    It searches within a radius, which grows until it holds enough targets. A list is left short
    where that would take more than `max_expansions`. The answer does not depend on the radii tried.
    """
    radius, unguided = _FIRST_RADIUS, np.int64(-1)
    for index in range(len(origins)):
        origin, expansions, last_try = origins[index], 0, False
        while True:
            # What only a wider view shows lies beyond all that is settled, so the search goes on.
            count = look_around(grid, origin, np.bool_(False), radius // STRAIGHT + 1, view)
            seen, away = view.subgoal[:count], view.length[:count]
            _relax(grid, frontier, seen, away, np.int64(0), unguided, unguided)
            while frontier.counts[_QUEUED] and frontier.distance[frontier.heap[0]] < radius:
                if expansions == max_expansions:
                    radius, last_try = frontier.distance[frontier.heap[0]], True
                    break
                _expand(grid, graph, frontier, unguided, unguided)
                expansions += 1
            if not frontier.counts[_QUEUED] and radius > (grid.width + grid.height) * STRAIGHT:
                radius, last_try = NO_WAY, True
            _collect(grid, frontier, view, origin, targets, radius, found[index], lengths[index])
            reach[index] = lengths[index, -1]
            if last_try or reach[index] < radius:
                break
            radius += radius // 6
        _clean(frontier)
        radius = max(_FIRST_RADIUS, reach[index] // 8 * 7 if reach[index] < NO_WAY else 0)


@inner
def _collect(
    grid: Grid,
    frontier: Frontier,
    view: View,
    origin: int,
    targets: Targets,
    radius: int,
    found: NDArray[np.int64],
    lengths: Lengths,
) -> None:
    """The nearest targets inside the radius, in order. Slots left over get the radius."""
    for slot in range(len(found)):
        found[slot], lengths[slot] = -1, radius
    y, x = divmod(origin, grid.width)
    low, high, worst, cells = 0, len(targets.y), radius, radius // STRAIGHT
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if targets.y[middle] < y - cells else (low, middle)
    for target in range(low, len(targets.y)):
        east, north = targets.x[target] - x, targets.y[target] - y
        if north > cells:
            break
        if abs(east) > cells:
            continue
        length = direct_length(grid, east, north)
        if length < worst and not in_sight(grid, view, east, north):
            length = by_links(targets.links, target, frontier.distance)
        if length < worst:
            slot = len(found) - 1
            while slot and lengths[slot - 1] > length:
                found[slot], lengths[slot] = found[slot - 1], lengths[slot - 1]
                slot -= 1
            found[slot], lengths[slot] = target, length
            worst = lengths[-1]


@inner
def _expand(grid: Grid, graph: Links, frontier: Frontier, x: _Number, y: _Number) -> None:
    """Take the first subgoal off the heap, and follow its edges."""
    heap, node = frontier.heap, frontier.heap[0]
    frontier.counts[_QUEUED] -= 1
    size = frontier.counts[_QUEUED]
    moved, at = heap[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and _precedes(frontier, heap[child + 1], heap[child]):
            child += 1
        if not _precedes(frontier, heap[child], moved):
            break
        heap[at], frontier.slot[heap[child]] = heap[child], at
        at = child
    heap[at], frontier.slot[moved] = moved, at
    first, last = graph.first[node], graph.first[node + 1]
    ends, lengths = graph.subgoal[first:last], graph.length[first:last]
    _relax(grid, frontier, ends, lengths, frontier.distance[node], x, y)


@outlined
def _relax(
    grid: Grid,
    frontier: Frontier,
    ends: NDArray[np.int32],
    lengths: Lengths,
    distance: _Number,
    x: _Number,
    y: _Number,
) -> None:
    """Follow edges from that distance on, towards (x, y) unless x is negative.

    The direct length is a consistent estimate, so a subgoal that has left the heap never returns.
    """
    heap, counts = frontier.heap, frontier.counts
    for edge in range(len(ends)):
        end, length = ends[edge], distance + lengths[edge]
        if length >= frontier.distance[end]:
            continue
        if frontier.distance[end] == NO_WAY:
            frontier.reached[counts[_REACHED]], frontier.slot[end] = end, counts[_QUEUED]
            counts[_REACHED] += 1
            counts[_QUEUED] += 1
        left = direct_length(grid, x - frontier.x[end], y - frontier.y[end]) if x >= 0 else 0
        frontier.distance[end], frontier.estimate[end] = length, length + left
        at = np.int64(frontier.slot[end])
        while at and _precedes(frontier, end, heap[(at - 1) >> 1]):
            parent = heap[(at - 1) >> 1]
            heap[at], frontier.slot[parent] = parent, at
            at = (at - 1) >> 1
        heap[at], frontier.slot[end] = end, at


@inner
def _precedes(frontier: Frontier, one: int, other: int) -> bool:
    if frontier.estimate[one] != frontier.estimate[other]:
        return frontier.estimate[one] < frontier.estimate[other]
    return frontier.distance[one] > frontier.distance[other]


@inner
def _clean(frontier: Frontier) -> None:
    for index in range(frontier.counts[_REACHED]):
        frontier.distance[frontier.reached[index]] = NO_WAY
    frontier.counts[_QUEUED] = frontier.counts[_REACHED] = 0
