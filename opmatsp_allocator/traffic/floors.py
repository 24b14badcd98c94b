"""Makes a roadmap from a distance model: lanes, an occupancy map or an open floor.

No drive on the roadmap is shorter than the model's distance, so the solvers' bounds still hold.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.model import Point
from opmatsp_allocator.solvers.kernels import Flags, Floats, Ints, kernel
from opmatsp_allocator.traffic.geometry import distance_to_segments
from opmatsp_allocator.traffic.roadmap import Roadmap
from opmatsp_allocator.travel import Distance, Manhattan, PlaceError
from opmatsp_allocator.travel.grid import OccupancyMap
from opmatsp_allocator.travel.lanes import LaneGraph

_OPEN_FLOOR_PITCH = 1.0
_MIN_MAP_PITCH = 0.5
# Lattices grow coarser to stay near this size.
_MAX_LATTICE_NODES = 12_000


def roadmap_of(distance: Distance, places: Sequence[Point], radius: float) -> Roadmap:
    """The model's roadmap, with a node for each of the places, which a `Problem` would accept."""
    if isinstance(distance, OccupancyMap):
        return _on_map(distance, places, radius)
    if isinstance(distance, LaneGraph):
        return _on_lanes(distance, places, radius)
    if type(distance) is Manhattan:
        return _on_open_floor(np.unique(np.reshape(places, (-1, 2)), axis=0), radius)
    raise InputError(
        f"traffic needs lanes, a map or an open floor, not distances by {type(distance).__name__}"
    )


def _on_lanes(lanes: LaneGraph, places: Sequence[Point], radius: float) -> Roadmap:
    """The graph's nodes under their own numbers, then the bends of its curves.

    Last come the places between nodes, where a robot may start; it drives on from there.
    """

    def snap(place: Point) -> Point:
        try:
            return lanes.snap(place)
        except PlaceError:
            return place

    points: list[Point] = [(x, y) for x, y in lanes.places.tolist()]
    levels = np.unique([node.level for node in lanes.nodes], return_inverse=True)[1].tolist()
    edges: list[tuple[int, int, float, int]] = []
    for number, lane in enumerate(lanes.lanes):
        start, end = int(lanes.starts[number]), int(lanes.ends[number])
        chain = [start, *range(len(points), len(points) + len(lane.bends)), end]
        points += lane.bends
        levels += [levels[start]] * len(lane.bends)
        pieces = [math.dist(points[tail], points[head]) for tail, head in pairwise(chain)]
        for (tail, head), piece in zip(pairwise(chain), pieces, strict=True):
            share = piece / sum(pieces) if any(pieces) else 1 / len(pieces)
            edges.append((tail, head, share * lanes.lengths[number], number))

    ends = np.array([(points[tail], points[head]) for tail, head, _, _ in edges]).reshape(-1, 2, 2)
    for place in sorted(set(map(snap, places)) - set(points[: len(lanes.nodes)])):
        away = distance_to_segments(np.array([place]), ends[:, 0], ends[:, 1])
        for edge in np.flatnonzero(away <= away.min() + 1e-6).tolist():
            _, head, length, number = edges[edge]
            along, ahead = ends[edge, 1] - ends[edge, 0], ends[edge, 1] - place
            share = np.clip(ahead @ along / max(along @ along, 1e-30), 0, 1)
            edges.append((len(points), head, share * length, number))
        points.append(place)
        levels.append(levels[edges[-1][1]])

    tails, heads, lengths, numbers = np.reshape(edges, (-1, 4)).T
    used = [lanes.lanes[int(number)] for number in numbers]
    return Roadmap(
        points,
        tails,
        heads,
        lengths,
        [lane.speed_limit for lane in used],
        speed_shares=[lane.speed_share for lane in used],
        lanes=numbers,
        levels=levels,
        radius=radius,
        snap=snap,
    )


def _on_open_floor(places: Floats, radius: float) -> Roadmap:
    """A square lattice round the places. One that is off it joins the corners of its square."""
    places = places if len(places) else np.zeros((1, 2))
    low, span = places.min(axis=0), np.ptp(places, axis=0)
    coarsest = max(math.sqrt(span.prod() / _MAX_LATTICE_NODES), span.max() / _MAX_LATTICE_NODES)
    pitch = max(2 * radius, _OPEN_FLOOR_PITCH * max(1, math.ceil(coarsest / _OPEN_FLOOR_PITCH)))
    # One more line on each side lets robots pass each other at the outermost places.
    shape = np.ceil(span / pitch - 1e-9).astype(np.int64) + 3
    number = np.arange(shape.prod()).reshape(shape)
    points = low + pitch * (np.indices(tuple(shape)).reshape(2, -1).T - 1.0)
    links = [_pairs(number[:-1], number[1:]), _pairs(number[:, :-1], number[:, 1:])]

    steps = (places - low) / pitch + 1
    on_line = np.abs(steps - steps.round()) < 1e-9
    below = np.where(on_line, steps.round(), np.floor(steps)).astype(np.int64)
    above, off = below + ~on_line, ~on_line.all(axis=1)
    points[number[below[~off, 0], below[~off, 1]]] = places[~off]
    extra = len(points) + np.arange(off.sum())
    for across in (below[off, 0], above[off, 0]):
        links += [_pairs(extra, number[across, up]) for up in (below[off, 1], above[off, 1])]
    points = np.concatenate([points, places[off]])
    tails, heads = _both_ways(np.concatenate(links))
    lengths = Manhattan().pairs(points[tails], points[heads])
    return Roadmap(points, tails, heads, lengths, radius=radius)


def _on_map(floor: OccupancyMap, places: Sequence[Point], radius: float) -> Roadmap:
    """The free cells; or, where they are narrower than a robot, a sample of them.

    Each free cell belongs to the node that is nearest by driving, and nodes whose cells touch are
    joined. So the roadmap connects whatever the map does, however narrow the way.
    """
    free, resolution = np.pad(floor.free, 1), floor.resolution
    corner = np.array(floor.origin) - 0.5 * resolution

    def cells_of(points: Floats) -> NDArray[np.int64]:
        return ((points - corner) / resolution).round().astype(np.int64)[:, ::-1]

    pitch = math.ceil(max(2 * radius, _MIN_MAP_PITCH) / resolution - 1e-9)
    if pitch > 1:
        pitch = max(pitch, math.ceil(math.sqrt(free.sum() / _MAX_LATTICE_NODES)))
    wanted = cells_of(np.reshape([floor.snap(place) for place in set(places)], (-1, 2)))
    cells = np.unique(np.concatenate([_block_centres(free, pitch), wanted]), axis=0)
    links = _touching(_nearest_nodes(free, cells), floor.connectivity == 8)

    # A link is straight if the box round it is free. The others take the map's own way.
    blocked = np.pad((~free).cumsum(axis=0, dtype=np.int32).cumsum(axis=1, dtype=np.int32), (1, 0))
    (bottom, left), (top, right) = cells[links].min(axis=1).T, cells[links].max(axis=1).T + 1
    bent = blocked[top, right] + blocked[bottom, left] > blocked[top, left] + blocked[bottom, right]
    number = {(row, column): node for node, (row, column) in enumerate(cells.tolist())}
    pieces: list[tuple[int, int]] = []
    for origin, target in (corner + resolution * cells[links[bent]][..., ::-1]).tolist():
        bends = cells_of(floor.path(tuple(origin), tuple(target))).tolist()
        pieces += pairwise(number.setdefault((row, column), len(number)) for row, column in bends)

    cells = np.array(list(number), np.int64).reshape(-1, 2)
    tails, heads = _both_ways(np.concatenate([links[~bent], np.reshape(pieces, (-1, 2))]))
    short, long = np.sort(np.abs(cells[tails] - cells[heads]), axis=1).T
    lengths = resolution * (long + short * (math.sqrt(2) - 1 if floor.connectivity == 8 else 1))
    points = (cells[:, ::-1] - 0.5) * resolution + floor.origin
    return Roadmap(points, tails, heads, lengths, radius=radius, snap=floor.snap)


def _block_centres(free: Flags, pitch: int) -> NDArray[np.int64]:
    """In each square block of cells, the free cell nearest to its middle."""
    padded = np.pad(free, [(0, -size % pitch) for size in free.shape])
    blocks = padded.reshape(len(padded) // pitch, pitch, -1, pitch).transpose(0, 2, 1, 3)
    offsets = np.indices((pitch, pitch)).reshape(2, -1).T
    order = np.argsort(((offsets - pitch // 2) ** 2).sum(axis=1), kind="stable")
    inward = blocks.reshape(*blocks.shape[:2], -1)[..., order]
    used = inward.any(axis=2)
    return pitch * np.argwhere(used) + offsets[order[inward.argmax(axis=2)[used]]]


@kernel
def _nearest_nodes(free: Flags, cells: NDArray[np.int64]) -> Ints:
    """For each cell of a grid with a blocked border, the nearest of `cells` by driving, or -1."""
    width, open_cells = free.shape[1], free.ravel()
    owner = np.full(free.size, -1, np.int32)
    queue = np.empty(free.size, np.int32)
    for node in range(len(cells)):
        queue[node] = cells[node, 0] * width + cells[node, 1]
        owner[queue[node]] = node
    taken, count = 0, len(cells)
    while taken < count:
        cell = queue[taken]
        taken += 1
        for beside in (cell - 1, cell + 1, cell - width, cell + width):
            if open_cells[beside] and owner[beside] < 0:
                owner[beside], queue[count] = owner[cell], beside
                count += 1
    return owner.reshape(free.shape)


def _touching(owner: Ints, diagonals: bool) -> NDArray[np.int64]:
    """The pairs of nodes that own neighbouring cells. Diagonals cut no corners."""
    sides = [(owner[:-1], owner[1:], np.True_), (owner[:, :-1], owner[:, 1:], np.True_)]
    if diagonals:
        corners = owner[:-1, :-1], owner[1:, 1:], owner[1:, :-1], owner[:-1, 1:]
        whole = np.logical_and.reduce([corner >= 0 for corner in corners])
        sides += [(corners[0], corners[1], whole), (corners[2], corners[3], whole)]
    links = []
    for one, other, allowed in sides:
        apart = (one != other) & (one >= 0) & (other >= 0) & allowed
        links.append(_pairs(one[apart], other[apart]))
    return _distinct(np.sort(np.concatenate(links), axis=1))


def _pairs(one: NDArray[np.integer], other: NDArray[np.integer]) -> NDArray[np.int64]:
    return np.column_stack([one.ravel(), other.ravel()]).astype(np.int64)


def _both_ways(links: NDArray[np.int64]) -> NDArray[np.int64]:
    """The tails and the heads."""
    return _distinct(np.concatenate([links, links[:, ::-1]]).astype(np.int64)).T


def _distinct(pairs: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.column_stack(np.divmod(np.unique(pairs[:, 0] << 32 | pairs[:, 1]), 1 << 32))
