"""The graph on which robots drive, and what two of them may not use at once.

Nodes and edges are its *elements*: element v is node v, and element `node_count` + e is edge e. A
robot *holds* a node from when it sets off towards it until it has reached the next one, and an edge
while it drives along it. Two robots never hold one node, or two conflicting elements, at once. That
keeps their centres two radii apart, however fast each of them drives.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from opmatsp_allocator.model import Point
from opmatsp_allocator.solvers.kernels import Floats, Ints
from opmatsp_allocator.traffic.geometry import conflicting_pairs, tight_corners

MIN_LENGTH = 1e-3
"""An edge between two nodes at one place still takes some time, so that robots pass in an order."""


class Graph(NamedTuple):
    """A roadmap, as kernels take it. Node v's edges are `first[v]` to `first[v + 1] - 1`."""

    first: Ints
    head: Ints
    length: Floats
    """For each edge, its length over the share of their speed that robots may use on it."""
    min_time: Floats
    """For each edge, the seconds that it takes at its speed limit."""
    toll: Floats
    """For each edge, what its congestion adds to its length, in metres."""
    exit_length: Floats
    """For each node, its shortest edge out."""
    overlap: Floats
    """For each node, by how many seconds a robot may set off towards it before it is free."""
    first_conflict: Ints
    conflict: Ints


class Roadmap:
    """Nodes at `points`, and straight, directed edges, for robots of one `radius`.

    Edges are kept in the order of their tails, without loops. A length may differ from the straight
    line. `speed_shares` are the parts of its own speed that a robot may use. `lanes` says which
    lane of a `LaneGraph` each edge belongs to. Nodes on different `levels` never conflict. `snap`
    moves a place to the point of the node that stands for it.
    """

    def __init__(
        self,
        points: ArrayLike,
        tails: ArrayLike,
        heads: ArrayLike,
        lengths: ArrayLike,
        speed_limits: ArrayLike = np.inf,
        *,
        speed_shares: ArrayLike = 1.0,
        lanes: ArrayLike = -1,
        levels: ArrayLike = 0,
        radius: float = 0.0,
        snap: Callable[[Point], Point] | None = None,
    ) -> None:
        self.points: Floats = np.array(points, np.float64).reshape(-1, 2)
        starts, ends = np.asarray(tails, np.int32), np.asarray(heads, np.int32)
        kept = np.argsort(starts, kind="stable")
        kept = kept[starts[kept] != ends[kept]]
        self.tails: Ints = starts[kept]
        self.heads: Ints = ends[kept]
        self.lengths: Floats = np.asarray(lengths, np.float64)[kept].clip(MIN_LENGTH)
        self.speed_limits: Floats = np.broadcast_to(speed_limits, starts.shape)[kept].astype(float)
        self.speed_shares: Floats = np.broadcast_to(speed_shares, starts.shape)[kept].astype(float)
        self.lanes: Ints = np.broadcast_to(lanes, starts.shape)[kept].astype(np.int32)
        self.radius = radius
        self.node_count = len(self.points)
        self.first: Ints = _offsets(self.tails, self.node_count)
        self._snap = snap
        self._tree = KDTree(self.points)

        # Robots may touch, and those without a radius still may not meet.
        self._clearance = max(2 * radius - 1e-9, 1e-5)
        pairs = conflicting_pairs(self.points, self.tails, self.heads, self._clearance)
        one, other = self._levels(levels)[pairs].T
        pairs = pairs[(one == other) | (one < 0) | (other < 0)]
        pairs = np.concatenate([pairs, pairs[:, ::-1]])
        elements, others = pairs[np.argsort(pairs[:, 0], kind="stable")].T.astype(np.int32)
        self._first_conflict = _offsets(elements, self.node_count + len(self.tails))
        self._conflict: Ints = np.ascontiguousarray(others)

    def __repr__(self) -> str:
        return f"<Roadmap: {self.node_count} nodes, {len(self.tails)} edges>"

    def node_at(self, place: Point) -> int:
        """The node that stands for the place."""
        return int(self.nodes_at([place])[0])

    def nodes_at(self, places: list[Point]) -> Ints:
        snapped = places if self._snap is None else list(map(self._snap, places))
        return np.asarray(self._tree.query(np.reshape(snapped, (-1, 2)))[1], np.int32)

    def edges_from(self, node: int) -> range:
        return range(self.first[node], self.first[node + 1])

    def conflicts(self, element: int) -> Ints:
        """The elements within two radii, but for those that the ends of an edge already exclude."""
        return self._conflict[self._first_conflict[element] : self._first_conflict[element + 1]]

    def drive_times(self, speed: float) -> Floats:
        """How long each edge takes a robot whose own speed is `speed`."""
        return self.lengths / np.minimum(speed * self.speed_shares, self.speed_limits)

    def graph(self, following_speed: float | None = None) -> Graph:
        """The roadmap for kernels, without tolls.

        With `following_speed`, which no robot may exceed, one may enter a node as another leaves.
        """
        lengths, exits = self.lengths / self.speed_shares, np.full(self.node_count, np.inf)
        np.minimum.at(exits, self.tails, lengths)
        return Graph(
            first=self.first,
            head=self.heads,
            length=lengths,
            min_time=self.lengths / self.speed_limits,
            toll=np.zeros(len(self.heads)),
            exit_length=np.where(np.isfinite(exits), exits, MIN_LENGTH),
            overlap=self._overlaps(following_speed),
            first_conflict=self._first_conflict,
            conflict=self._conflict,
        )

    def _levels(self, levels: ArrayLike) -> Ints:
        """Each element's level; -1 for a way between levels and its ends, which are on all."""
        of_nodes = np.broadcast_to(levels, self.node_count).astype(np.int32)
        between = of_nodes[self.tails] != of_nodes[self.heads]
        of_edges = np.where(between, -1, of_nodes[self.tails])
        of_nodes[self.tails[between]] = of_nodes[self.heads[between]] = -1
        return np.concatenate([of_nodes, of_edges])

    def _overlaps(self, speed: float | None) -> Floats:
        """The quickest drive to or from each node; 0 where a follower could come too near."""
        if speed is None:
            return np.zeros(self.node_count)
        crowded = np.diff(self._first_conflict) > 0
        times = self.drive_times(speed)
        near = crowded[self.node_count :] | crowded[self.tails] | crowded[self.heads]
        times[near] = 0.0
        overlaps = np.full(self.node_count, np.inf)
        for ends in (self.tails, self.heads):
            np.minimum.at(overlaps, ends, times)
        tight = tight_corners(self.points, self.tails, self.heads, self._clearance)
        return np.where(tight | np.isinf(overlaps), 0.0, overlaps)


def _offsets(keys: Ints, count: int) -> Ints:
    """Where each key starts in the sorted `keys`."""
    return np.searchsorted(keys, np.arange(count + 1)).astype(np.int32)
