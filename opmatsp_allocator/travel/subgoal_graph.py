"""Exact shortest paths on a grid by a subgoal graph (Uras, Koenig and Hernández, ICAPS 2013).

A shortest path makes a detour only round an obstacle's corner, at a *subgoal*: a free cell with a
blocked diagonal neighbour and free cells on both sides of that neighbour. Two cells *see* each
other (are direct-h-reachable, in the paper) when all the direct paths between them (a rectangle of
cells; a parallelogram with diagonal moves) are free of obstacles and of other subgoals. Any
shortest path can be pushed against the obstacles until each of its pieces joins two cells that see
each other. So a search of the graph of subgoals that see each other gives the same lengths as a
search of all cells, for a small part of the work.

Cells are numbered row by row, in a grid with a blocked border. Lengths are integers, so that a
distance is the same to the last bit from whichever end it was searched. A *field* holds one cell's
distances to all subgoals.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.jit import hot_kernel, inner, outlined

Cells = NDArray[np.int64]
Lengths = NDArray[np.int64]

STRAIGHT = 1 << 32
DIAGONAL = round(math.sqrt(2) * STRAIGHT)
NO_WAY = 1 << 62

_BLOCKED, _PLAIN = -2, -1
_EAST, _WEST, _NORTH, _SOUTH = range(4)


class Grid(NamedTuple):
    """The grid, prepared for looking around."""

    kind: NDArray[np.int32]
    """For each cell: its number as a subgoal, or _PLAIN, or _BLOCKED."""
    clear: NDArray[np.uint16]
    """For each cell and compass direction, how many plain cells follow."""
    width: int
    height: int
    diagonals: bool


class Links(NamedTuple):
    """For each of some cells, the subgoals that it sees: entries first[i] to first[i + 1]."""

    first: NDArray[np.int64]
    subgoal: NDArray[np.int32]
    length: Lengths


class View(NamedTuple):
    """Room for what one cell sees.

    The view is cut into *fans*. Each has a spine, which leaves the cell east or west (or
    diagonally), and a ray from each step of the spine; no ray is longer than the one before.
    """

    steps: NDArray[np.int64]
    """For each fan, the length of its spine."""
    reach: NDArray[np.int64]
    """For each fan and step, the length of the ray."""
    subgoal: NDArray[np.int32]
    length: Lengths


class Queries(NamedTuple):
    """From sources[i] to targets[first[i]:last[i]]; target j's answer goes to offset[i] + j."""

    sources: Cells
    first: NDArray[np.int64]
    last: NDArray[np.int64]
    offset: NDArray[np.int64]
    target_x: NDArray[np.int64]
    target_y: NDArray[np.int64]
    target_links: Links


def prepare(free: NDArray[np.bool_], diagonals: bool) -> tuple[Grid, Cells, Links]:
    """The prepared grid, its subgoals' cells, and their graph. The border must be blocked."""
    is_subgoal = np.zeros_like(free)
    inner = slice(1, -1)
    for rows in (slice(2, None), slice(None, -2)):
        for columns in (slice(2, None), slice(None, -2)):
            is_subgoal[inner, inner] |= (
                ~free[rows, columns] & free[rows, inner] & free[inner, columns]
            )
    subgoals = np.flatnonzero(is_subgoal & free)
    kind = np.where(free.ravel(), np.int32(_PLAIN), np.int32(_BLOCKED))
    kind[subgoals] = np.arange(len(subgoals))
    height, width = free.shape
    grid = Grid(kind, np.zeros((free.size, 4), np.uint16), width, height, diagonals)
    _count_clear_cells(grid)
    return grid, subgoals, links_of(grid, subgoals, as_edges=True)


def new_view(grid: Grid) -> View:
    side = max(grid.width, grid.height)
    return View(
        np.empty(8, np.int64),
        np.empty((8, side), np.int64),
        np.empty(8 * side, np.int32),
        np.empty(8 * side, np.int64),
    )


def links_of(grid: Grid, cells: Cells, as_edges: bool = False) -> Links:
    """What each cell sees. A subgoal needs no link but to itself, unless it is for the graph."""
    view = new_view(grid)
    first = np.zeros(len(cells) + 1, np.int64)
    room = 32 * len(cells)
    while True:
        links = Links(first, np.empty(room, np.int32), np.empty(room, np.int64))
        _fill_links(grid, cells, as_edges, view, links)
        if first[-1] <= room:
            return links
        room = first[-1]


@hot_kernel
def _count_clear_cells(grid: Grid) -> None:
    kind, clear, width = grid.kind, grid.clear, grid.width
    for cell in range(width, len(kind)):
        if kind[cell - 1] == _PLAIN:
            clear[cell, _WEST] = clear[cell - 1, _WEST] + 1
        if kind[cell - width] == _PLAIN:
            clear[cell, _SOUTH] = clear[cell - width, _SOUTH] + 1
    for cell in range(len(kind) - width - 1, -1, -1):
        if kind[cell + 1] == _PLAIN:
            clear[cell, _EAST] = clear[cell + 1, _EAST] + 1
        if kind[cell + width] == _PLAIN:
            clear[cell, _NORTH] = clear[cell + width, _NORTH] + 1


@outlined
def look_around(
    grid: Grid, cell: int, as_edges: bool | np.bool_, max_steps: int, view: View
) -> int:
    """Fill `view` with the view from the cell, and return the number of subgoals in it.

    The view is whole for at least `max_steps` cells' lengths.
    """
    if grid.kind[cell] >= 0 and not as_edges:
        for fan in range(8):
            view.steps[fan] = 0
        view.subgoal[0], view.length[0] = grid.kind[cell], 0
        return 1
    count = np.int64(0)
    for fan in range(8 if grid.diagonals else 4):
        count = look_along(grid, cell, fan, max_steps, view, count)
    return int(count)


@outlined
def look_along(grid: Grid, cell: int, fan: int, max_steps: int, view: View, count: Any) -> Any:
    """Fill one fan, and add its subgoals to the `count` that the view has. Returns the new one."""
    kind = grid.kind
    west, south, upright = fan & 1, (fan >> 1) & 1, fan >> 2 if grid.diagonals else 1
    across, along = 1 - 2 * west, (1 - 2 * south) * grid.width
    spine, spine_length = (along + across, DIAGONAL) if grid.diagonals else (across, STRAIGHT)
    ray, compass = (along, _NORTH + south) if upright else (across, _EAST + west)
    # Neighbouring fans share a spine or a first ray; only one of them reports its subgoal.
    owns_first_ray = (west if upright else south) == 0
    owns_spine = (upright if grid.diagonals else south) == 0
    at, step, reach = cell, 0, len(kind)
    while step <= max_steps:
        clear = np.int64(grid.clear[at, compass])
        if clear < reach:
            reach = int(clear)
            stop = kind[at + (clear + 1) * ray]
            if stop >= 0 and (step > 0 or owns_first_ray):
                view.subgoal[count] = stop
                view.length[count] = step * spine_length + (clear + 1) * STRAIGHT
                count += 1
        view.reach[fan, step] = reach
        step += 1
        if grid.diagonals and min(kind[at + across], kind[at + along]) == _BLOCKED:
            break
        at += spine
        if kind[at] != _PLAIN:
            if kind[at] >= 0 and owns_spine:
                view.subgoal[count], view.length[count] = kind[at], step * spine_length
                count += 1
            break
    view.steps[fan] = step
    return count


@inner
def bearing(grid: Grid, east: int, north: int) -> tuple[int, int, int]:
    """Where a cell lies in a view: its fan, the step of the spine, and how far along the ray."""
    fan, step, ray = (east < 0) + 2 * (north < 0), abs(east), abs(north)
    if grid.diagonals:
        return fan + 4 * (ray > step), min(step, ray), abs(step - ray)
    return fan, step, ray


@inner
def direct_length(grid: Grid, east: int, north: int) -> int:
    """The distance if nothing is in the way."""
    _, step, ray = bearing(grid, east, north)
    return step * (DIAGONAL if grid.diagonals else STRAIGHT) + ray * STRAIGHT


@inner
def in_sight(grid: Grid, view: View, east: int, north: int) -> bool:
    fan, step, ray = bearing(grid, east, north)
    return step < view.steps[fan] and ray <= view.reach[fan, step]


@inner
def by_links(links: Links, target: int, field: Lengths) -> int:
    """The distance from the field's source to a target that it does not see."""
    best = NO_WAY
    for link in range(links.first[target], links.first[target + 1]):
        best = min(best, field[np.uint32(links.subgoal[link])] + links.length[link])
    return best


@hot_kernel
def _fill_links(grid: Grid, cells: Cells, as_edges: bool, view: View, links: Links) -> None:
    """Links that find no room are only counted."""
    total = 0
    for index in range(len(cells)):
        for seen in range(look_around(grid, cells[index], as_edges, len(grid.kind), view)):
            if total < len(links.subgoal):
                links.subgoal[total], links.length[total] = view.subgoal[seen], view.length[seen]
            total += 1
        links.first[index + 1] = total


@outlined
def _search(graph: Links, view: View, count: int, field: Lengths, queue: NDArray[np.int32]) -> None:
    """Dijkstra's search from the subgoals in sight; `field` gets the distance to each subgoal.

    The queue is Dial's ring of buckets, one cell's length wide. No edge is shorter than that, so a
    bucket's subgoals are final in any order. Each bucket is a doubly linked list, with a head
    numbered after the subgoals; a subgoal that is in no bucket is linked to itself.
    """
    subgoals = len(field)
    last_bucket = len(queue) - subgoals - 1
    for node in range(len(queue)):
        queue[node, 0] = queue[node, 1] = node
    for node in range(subgoals):
        field[node] = NO_WAY
    ends, lengths, first, last, distance = view.subgoal, view.length, 0, count, 0
    bucket = farthest = 0
    while True:
        for edge in range(first, last):
            end = np.uint32(ends[edge])
            length = distance + lengths[edge]
            if length < field[end]:
                field[end] = length
                farthest = max(farthest, length // STRAIGHT)
                before, after = queue[end, 0], queue[end, 1]
                queue[before, 1], queue[after, 0] = after, before
                head = subgoals + ((length // STRAIGHT) & last_bucket)
                after = queue[head, 1]
                queue[end, 0], queue[end, 1] = head, after
                queue[head, 1] = queue[after, 0] = end
        head = subgoals + (bucket & last_bucket)
        while queue[head, 1] == head:
            bucket += 1
            if bucket > farthest:
                return
            head = subgoals + (bucket & last_bucket)
        nearest = queue[head, 1]
        after = queue[nearest, 1]
        queue[head, 1], queue[after, 0] = after, head
        ends, lengths, distance = graph.subgoal, graph.length, field[nearest]
        first, last = graph.first[nearest], graph.first[nearest + 1]


def answer(
    grid: Grid,
    graph: Links,
    queries: Queries,
    fields: Lengths,
    slots: NDArray[np.int64],
    known: NDArray[np.bool_],
    share: slice,
    out: NDArray[np.float64],
) -> None:
    """Answer a share of the sources, in cells' lengths.

    Source i's distances to all subgoals go in fields[slots[i]], or are there already if known[i].
    A slot of -1 means that they are not kept.
    """
    subgoals = len(graph.first) - 1
    buckets = 1 << (grid.width + grid.height).bit_length()
    queue = np.empty((subgoals + buckets, 2), np.int32)
    indices = np.arange(*share.indices(len(slots)))
    spare = np.empty(subgoals, np.int64)
    _answer(grid, graph, queries, fields, slots, known, indices, new_view(grid), queue, spare, out)


@hot_kernel
def _answer(
    grid: Grid,
    graph: Links,
    queries: Queries,
    fields: Lengths,
    slots: NDArray[np.int64],
    known: NDArray[np.bool_],
    indices: NDArray[np.int64],
    view: View,
    queue: NDArray[np.int32],
    spare: Lengths,
    out: NDArray[np.float64],
) -> None:
    links = queries.target_links
    for index in indices:
        source = queries.sources[index]
        count = look_around(grid, source, np.bool_(False), len(grid.kind), view)
        field = fields[slots[index]] if slots[index] >= 0 else spare
        if not known[index]:
            _search(graph, view, count, field, queue)
        y, x = divmod(source, grid.width)
        for target in range(queries.first[index], queries.last[index]):
            east, north = queries.target_x[target] - x, queries.target_y[target] - y
            if in_sight(grid, view, east, north):
                best = direct_length(grid, east, north)
            else:
                best = by_links(links, target, field)
            out[queries.offset[index] + target] = best / STRAIGHT if best < NO_WAY else np.inf
