"""Driving distances along a directed graph of lanes.

Places are (x, y), as in every distance model, and stand for the nearest node. Two nodes at one
spot, such as a rack's levels, get places a micrometre apart, so that a name keeps its own node.

A speed limit makes a lane count for more: a robot at 2 m/s spends as long on 10 m at 0.5 m/s as on
40 m without a limit. `at_speed` gives the graph with such lengths. So a drive takes its length over
the robot's speed, as in the other models, and the shortest way is the quickest.

Searches run backwards from the targets, which recur, while origins are often moving robots.
"""

import copy
import math
import threading
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra
from scipy.spatial import KDTree

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.travel.distance import Course, Floats, PlaceError

Place = tuple[float, float]
Numbers = NDArray[np.int64]

MAX_NODES = 200_000
MAX_LANES = 1_000_000
MAX_METRES = 1e8
MIN_SPEED_LIMIT = 1e-6

_APART = 1e-6
_CACHE_BYTES = 256 << 20
_MAX_SPEEDS_KEPT = 8


class LaneAction(NamedTuple):
    """What a layout lets a vehicle do at a node or on a lane, in VDA 5050's terms."""

    type: str
    required: bool = False
    """Whether every order that passes there must have it."""
    blocking: str = "HARD"
    parameters: tuple[tuple[str, Any], ...] = ()


class Node(NamedTuple):
    """A point of the graph, under its file's own id. `theta` is the heading to have there."""

    id: str
    x: float
    y: float
    name: str = ""
    level: str = ""
    map_id: str = ""
    theta: float | None = None
    actions: tuple[LaneAction, ...] = ()


class Lane(NamedTuple):
    """A directed edge between the nodes with the ids `start` and `end`. Its id may repeat."""

    id: str
    start: str
    end: str
    length: float | None = None
    """In metres, where the file states it. It may be less than the straight line."""
    speed_limit: float = math.inf
    speed_share: float = 1.0
    """The share of its own speed that a robot may use."""
    bends: tuple[Place, ...] = ()
    """The points between the ends of a curved lane."""
    orientation: float | None = None
    """The vehicle's heading from the lane's direction: pi to drive backwards."""
    actions: tuple[LaneAction, ...] = ()


class _Tree(NamedTuple):
    """The shortest ways from all nodes to one."""

    distance: Floats
    next_node: NDArray[np.int32]


class _Entry(NamedTuple):
    """How a robot gets to its first node: it is there, or drives the rest of a lane."""

    node: int
    lane: int = -1
    share_left: float = 0.0
    bends_passed: int = 0


class LaneGraph:
    """The distance model of a site's lanes. Several threads may use it at once.

    `stations` and `chargers` map names to the ids of the nodes from which each is served, and
    `parking` lists node ids. `aliases` maps other names to a station's or a charger's own.

    A place counts as the nearest node within `snap_distance`. An origin may also be between nodes,
    as a robot under way is; it then drives on to the lane's end.

    Nodes and lanes are numbered in the order given, and the arrays are by those numbers.
    """

    def __init__(
        self,
        nodes: Iterable[Node],
        lanes: Iterable[Lane],
        *,
        stations: Mapping[str, Sequence[str]] | None = None,
        chargers: Mapping[str, Sequence[str]] | None = None,
        parking: Iterable[str] = (),
        aliases: Mapping[str, str] | None = None,
        snap_distance: float = 1.0,
        robot_radius: float = 0.0,
        backdrop: Any = None,
    ) -> None:
        self.nodes, self.lanes = tuple(nodes), tuple(lanes)
        self.stations = {name: tuple(ids) for name, ids in (stations or {}).items()}
        self.chargers = {name: tuple(ids) for name, ids in (chargers or {}).items()}
        self.parking = tuple(parking)
        self.aliases = dict(aliases or {})
        self.snap_distance = snap_distance
        self.robot_radius = robot_radius
        """For traffic control. Lanes are taken to be wide enough for it."""
        self.backdrop = backdrop
        """An occupancy map that pictures show under the lanes. It does not affect distances."""
        self.number = {node.id: number for number, node in enumerate(self.nodes)}
        """Each node's number, by its id."""
        self._validate()
        self.starts: Numbers = np.array([self.number[each.start] for each in self.lanes], np.int64)
        self.ends: Numbers = np.array([self.number[each.end] for each in self.lanes], np.int64)
        self.lengths: Floats = np.array([self._length(each) for each in self.lanes], np.float64)
        """In metres, whatever the limits."""
        self._limits = np.array([lane.speed_limit for lane in self.lanes], np.float64)
        self._shares = np.array([lane.speed_share for lane in self.lanes], np.float64)
        self._weigh(self.lengths)
        self.regions: Numbers = connected_components(self._reverse, connection="strong")[1] + 1
        """Nodes share a number if there are ways between them in both directions."""
        self._sizes = np.bincount(self.regions)
        self.main_region = int(self.regions[self._sizes[self.regions].argmax()])
        """The one with the most nodes."""
        self.places = self._distinct_places()
        """Each node's place, as a row."""
        self._nearest = lru_cache(maxsize=1 << 16)(partial(_nearest, KDTree(self.places)))
        self._at_speed = lru_cache(maxsize=_MAX_SPEEDS_KEPT)(self._slowed)
        self._home_of = lru_cache(maxsize=1 << 12)(self._largest_region_from)
        self._entries_at = lru_cache(maxsize=1 << 12)(self._lanes_under)
        self._unlimited, self._speed = self, 0.0
        # By speed and target, since the graphs of `at_speed` share it.
        self._kept: OrderedDict[tuple[float, int], _Tree] = OrderedDict()
        self._lock = threading.Lock()

    def __repr__(self) -> str:
        return f"<LaneGraph: {len(self.nodes)} nodes, {len(self.lanes)} lanes>"

    def __reduce__(self) -> tuple[Any, ...]:
        if self._unlimited is not self:
            return LaneGraph.at_speed, (self._unlimited, self._speed)
        return partial(LaneGraph, **self._options()), (self.nodes, self.lanes)

    def replace(self, **changes: Any) -> "LaneGraph":
        """A graph that differs in these arguments of the constructor."""
        arguments: dict[str, Any] = {"nodes": self.nodes, "lanes": self.lanes, **self._options()}
        return LaneGraph(**arguments | changes)

    def seconds(self, speed: float) -> Floats:
        """How long each lane takes a robot whose own speed is `speed`."""
        return self.lengths / np.minimum(speed * self._shares, self._limits)

    def at_speed(self, speed: float) -> "LaneGraph":
        """The graph whose distances, over `speed`, are such a robot's driving times."""
        return self._at_speed(speed)

    @cached_property
    def locations(self) -> dict[str, Place]:
        """The place of each name. Stations come first, then node ids, aliases and node names."""
        by_id = {
            node.id: (x, y) for node, (x, y) in zip(self.nodes, self.places.tolist(), strict=True)
        }
        alike: dict[str, list[str]] = {}
        for node in self.nodes:
            alike.setdefault(node.name, []).append(node.id)
        # A name that several nodes have would be a guess.
        named = {name: by_id[ids[0]] for name, ids in alike.items() if name and len(ids) == 1}
        nodes = self.chargers | self.stations
        served = {name: self.place_of(*ids) for name, ids in nodes.items() if ids}
        named |= {alias: served[name] for alias, name in self.aliases.items() if name in served}
        return named | by_id | served

    def place_of(self, *ids: str) -> Place:
        """The place of the node with this id; of several, the first in the largest region."""
        x, y = self.places[max((self.number[each] for each in ids), key=self._size_at)].tolist()
        return x, y

    def node_at(self, place: Place) -> int:
        """The number of the node that the place stands for. Raises PlaceError if there is none."""
        node, away = self._nearest(*place)
        if away > self.snap_distance + _APART:
            raise PlaceError(
                f"is off the lanes: the nearest node, {self.label(node)}, is {away:.3g} m away, "
                f"and the snap distance is {self.snap_distance:g} m"
            )
        return node

    def label(self, node: int) -> str:
        """What messages call the node with this number."""
        return repr(self.nodes[node].name or self.nodes[node].id)

    def check(self, place: Place) -> None:
        """Raise PlaceError if no node is within the snap distance."""
        self.node_at(place)

    def check_position(self, place: Place) -> None:
        """As `check`, for a robot, which may be between two nodes."""
        if not self._entries(*place):
            self.check(place)

    def snap(self, place: Place) -> Place:
        """The place of the node that stands for the place."""
        x, y = self.places[self.node_at(place)].tolist()
        return x, y

    def region(self, place: Place) -> int:
        """A number that places share if there are ways there and back; 0 if `check` fails."""
        node = self._node(*place)
        return int(self.regions[node]) if node >= 0 else 0

    def home_region(self, position: Place) -> int:
        """The largest region that a robot can reach, and so work in; 0 off the lanes."""
        homes = [self._home_of(entry.node) for entry in self._entries(*position)]
        return max(homes, key=self._sizes.__getitem__, default=0)

    def cut_off(self, node: int) -> str:
        """How the node with this number is cut off from the main region, if it is."""
        reached, left = (bool(joined[node]) for joined in self._joined_to_main)
        if reached == left:
            return "" if left else "cannot be reached or left"
        return "cannot be left" if reached else "cannot be reached"

    def table(self, origins: Floats, targets: Floats) -> Floats:
        rows, nodes, rest = self._first_nodes(origins)
        table = np.full((len(origins), len(targets)), np.inf)
        if len(rows):
            present, firsts = np.unique(rows, return_index=True)
            for columns, tree in self._trees(targets):
                shortest = np.minimum.reduceat(tree.distance[nodes] + rest, firsts)
                table[present[:, None], columns] = shortest[:, None]
        return table

    def pairs(self, origins: Floats, targets: Floats) -> Floats:
        entries = [self._entries(x, y) for x, y in np.asarray(origins).tolist()]
        lengths = np.full(len(entries), np.inf)
        for rows, tree in self._trees(targets):
            for row in rows:
                lengths[row] = min((self._via(each, tree) for each in entries[row]), default=np.inf)
        return lengths

    def route(self, origin: Place, target: Place) -> list[int]:
        """The numbers of the lanes of a shortest way, the one that the origin is on included."""
        entry, lanes = self._way(origin, target, False)
        return [entry.lane, *lanes] if entry.lane >= 0 else lanes

    def path(self, origin: Place, target: Place) -> Floats:
        """The bends of a shortest way, ends included."""
        return self.course(origin, target).bends

    def course(self, origin: Place, target: Place, under_way: bool = False) -> Course:
        """A shortest way. A robot that is `under_way` does not snap back to a node behind it."""
        entry, lanes = self._way(origin, target, under_way)
        pieces = [(lane, 1.0, self.shape(lane)) for lane in lanes]
        bends = [self.places[entry.node]]
        if entry.lane >= 0:
            rest = np.vstack([origin, self.shape(entry.lane)[entry.bends_passed + 1 :]])
            pieces.insert(0, (entry.lane, entry.share_left, rest))
            bends = [rest[0]]
        metres, weights = [0.0], [0.0]
        for lane, share, shape in pieces:
            along = np.hypot(*np.diff(shape, axis=0).T).cumsum()
            along = share * (along / along[-1] if along[-1] else np.ones_like(along))
            bends.extend(shape[1:])
            metres.extend(metres[-1] + along * self.lengths[lane])
            weights.extend(weights[-1] + along * self._weights[lane])
        twice = 1 if pieces else 2
        return Course(np.array(bends * twice), np.array(metres * twice), np.array(weights * twice))

    def metres(self, origins: Floats, targets: Floats) -> Floats:
        """As `pairs`, along the same ways, but in metres whatever the limits."""
        if self._unlimited is self:
            return self.pairs(origins, targets)
        metres = np.full(len(origins), np.inf)
        for rows, tree in self._trees(targets):
            for row in rows:
                if way := self._descend(self._entries(*origins[row].tolist()), tree):
                    rest = way[0].share_left * self.lengths[way[0].lane]
                    metres[row] = rest + self.lengths[way[1]].sum()
        return metres

    def shape(self, lane: int) -> Floats:
        """The points of the lane with this number, ends included."""
        ends = self.places[self.starts[lane]], self.places[self.ends[lane]]
        return np.array([ends[0], *self.lanes[lane].bends, ends[1]])

    def _options(self) -> dict[str, Any]:
        names = ("stations", "chargers", "parking", "aliases", "snap_distance", "robot_radius")
        return {name: getattr(self, name) for name in (*names, "backdrop")}

    def _validate(self) -> None:
        if not (0 < len(self.nodes) <= MAX_NODES and len(self.lanes) <= MAX_LANES):
            raise InputError(
                f"a lane graph has 1 to {MAX_NODES:,} nodes and at most {MAX_LANES:,} lanes, "
                f"not {len(self.nodes):,} and {len(self.lanes):,}"
            )
        _within("snap_distance", self.snap_distance, 0.0, 1e9)
        _within("robot_radius", self.robot_radius, 0.0, 1e9)
        for number, node in enumerate(self.nodes):
            if self.number[node.id] != number:
                raise InputError(f"node id {node.id!r} is used more than once")
            for value in (node.x, node.y):
                _within(f"node {node.id!r}: a coordinate", value, -MAX_METRES, MAX_METRES)
        users = [(f"lane {lane.id!r}", (lane.start, lane.end)) for lane in self.lanes]
        for (what, _), lane in zip(users, self.lanes, strict=True):
            _within(f"{what}: the length", lane.length or 0.0, 0.0, MAX_METRES)
            _within(f"{what}: the speed limit", lane.speed_limit, MIN_SPEED_LIMIT, math.inf)
            _within(f"{what}: the share of the speed", lane.speed_share, MIN_SPEED_LIMIT, 1.0)
            for value in (value for bend in lane.bends for value in bend):
                _within(f"{what}: a coordinate", value, -MAX_METRES, MAX_METRES)
        served = [*self.stations.items(), *self.chargers.items()]
        others = [(f"station {name!r}", ids) for name, ids in served]
        for what, ids in (*users, *others, ("parking", self.parking)):
            if unknown := [each for each in ids if each not in self.number]:
                raise InputError(f"{what}: there is no node {unknown[0]!r}")

    def _length(self, lane: Lane) -> float:
        if lane.length is not None:
            return lane.length
        start, end = (self.nodes[self.number[each]] for each in (lane.start, lane.end))
        points = ((start.x, start.y), *lane.bends, (end.x, end.y))
        return sum(math.dist(*ends) for ends in pairwise(points))

    def _size_at(self, node: int) -> int:
        return int(self._sizes[self.regions[node]])

    def _distinct_places(self) -> Floats:
        """Of the nodes at one spot, the first in the largest region keeps the spot itself."""
        places = np.array([(node.x, node.y) for node in self.nodes], np.float64)
        taken: dict[Place, int] = {}
        for number in np.argsort(-self._sizes[self.regions], kind="stable").tolist():
            spot = self.nodes[number].x, self.nodes[number].y
            taken[spot] = taken.get(spot, -1) + 1
            places[number, 0] += _APART * taken[spot]
        return places

    def _weigh(self, weights: Floats) -> None:
        """Search by these lengths from now on. Of parallel lanes, the shortest counts."""
        size = len(self.nodes)
        order = np.argsort(weights, kind="stable")
        keys, firsts = np.unique((self.ends * size + self.starts)[order], return_index=True)
        kept = order[firsts]
        rows = np.searchsorted(keys, np.arange(size + 1) * size).astype(np.int32)
        self._weights = weights
        self._reverse = csr_matrix(
            (weights[kept], self.starts[kept].astype(np.int32), rows), (size, size)
        )
        self._lane_between = dict(zip(keys.tolist(), kept.tolist(), strict=True))

    def _slowed(self, speed: float) -> "LaneGraph":
        slowdown = np.maximum(1.0 / self._shares, speed / self._limits)
        if (slowdown == 1.0).all():
            return self
        graph = copy.copy(self)
        graph._weigh(self.lengths * slowdown)
        graph._speed = speed
        return graph

    def __copy__(self) -> "LaneGraph":
        graph = object.__new__(LaneGraph)
        vars(graph).update(vars(self))
        return graph

    def _node(self, x: float, y: float) -> int:
        node, away = self._nearest(x, y)
        return node if away <= self.snap_distance + _APART else -1

    def _entries(self, x: float, y: float, under_way: bool = False) -> Sequence[_Entry]:
        node, away = self._nearest(x, y)
        at_node = [_Entry(node)] if away <= self.snap_distance + _APART else []
        if at_node and (away <= _APART or not under_way):
            return at_node
        return self._entries_at(x, y) or at_node

    @cached_property
    def _segments(self) -> tuple[Floats, Floats, Numbers, Numbers]:
        """The lanes' straight pieces: start, vector, lane, and the bends of the lane before it."""
        shapes = [self.shape(lane) for lane in range(len(self.lanes))]
        counts = [len(shape) - 1 for shape in shapes]
        starts = np.concatenate([shape[:-1] for shape in shapes])
        vectors = np.concatenate([shape[1:] for shape in shapes]) - starts
        lanes = np.repeat(np.arange(len(shapes)), counts)
        return starts, vectors, lanes, np.concatenate([np.arange(count) for count in counts])

    def _lanes_under(self, x: float, y: float) -> list[_Entry]:
        """The nearest lanes within the snap distance: two where traffic goes both ways."""
        if not (self.lanes and abs(x) + abs(y) < 4 * MAX_METRES):
            return []
        starts, vectors, lanes, passed = self._segments
        offsets, squares = (x, y) - starts, (vectors**2).sum(axis=1)
        along = ((offsets * vectors).sum(axis=1) / np.maximum(squares, 1e-30)).clip(0.0, 1.0)
        away = np.hypot(*(offsets - along[:, None] * vectors).T)
        entries = []
        for piece in np.flatnonzero(away <= min(away.min(), self.snap_distance) + _APART).tolist():
            lane, before = int(lanes[piece]), int(passed[piece])
            first = piece - before
            sizes = np.sqrt(squares[first : first + len(self.lanes[lane].bends) + 1])
            left = sizes[before:].sum() - along[piece] * sizes[before]
            entries.append(_Entry(int(self.ends[lane]), lane, left / (sizes.sum() or 1.0), before))
        return entries

    def _rest(self, entry: _Entry) -> float:
        return entry.share_left * float(self._weights[entry.lane]) if entry.lane >= 0 else 0.0

    def _via(self, entry: _Entry, tree: _Tree) -> float:
        return self._rest(entry) + float(tree.distance[entry.node])

    def _first_nodes(self, origins: Floats) -> tuple[Numbers, Numbers, Floats]:
        """For every entry of every origin: the origin's row, the node, and how far that is."""
        found = [
            (row, entry.node, self._rest(entry))
            for row, (x, y) in enumerate(np.asarray(origins).tolist())
            for entry in self._entries(x, y)
        ]
        rows, nodes, rest = np.array(found, np.float64).reshape(-1, 3).T
        return rows.astype(np.int64), nodes.astype(np.int64), rest

    def _trees(self, targets: Floats) -> Iterator[tuple[list[int], _Tree]]:
        """For each node that some targets stand for: their indices, and the ways to it."""
        indices: dict[int, list[int]] = {}
        for index, (x, y) in enumerate(np.asarray(targets).tolist()):
            indices.setdefault(self._node(x, y), []).append(index)
        indices.pop(-1, None)
        kept, speed = self._kept, self._speed
        with self._lock:
            known = {node: kept[speed, node] for node in indices if (speed, node) in kept}
            for node in known:
                kept.move_to_end((speed, node))
        yield from ((indices[node], tree) for node, tree in known.items())
        unknown = [node for node in indices if node not in known]
        capacity = _CACHE_BYTES // (12 * len(self.nodes))
        batch = max(1, capacity // 32)
        for first in range(0, len(unknown), batch):
            nodes = unknown[first : first + batch]
            found = dijkstra(self._reverse, indices=nodes, return_predecessors=True)
            for node, distance, next_node in zip(nodes, *found, strict=True):
                tree = _Tree(distance.copy(), next_node.copy())
                with self._lock:
                    kept[speed, node] = tree
                    if len(kept) > capacity:
                        kept.popitem(last=False)
                yield indices[node], tree

    def _way(self, origin: Place, target: Place, under_way: bool) -> tuple[_Entry, list[int]]:
        self.check_position(origin)
        self.check(target)
        _, tree = next(self._trees(np.array([target])))
        if way := self._descend(self._entries(*origin, under_way), tree):
            return way
        raise PlaceError(f"has no way to ({target[0]:g}, {target[1]:g})")

    def _descend(self, entries: Sequence[_Entry], tree: _Tree) -> tuple[_Entry, list[int]] | None:
        """The best entry, and the lanes from it to the tree's root, if there is a way."""
        entry = min(entries, key=lambda each: self._via(each, tree), default=None)
        if entry is None or math.isinf(tree.distance[entry.node]):
            return None
        lanes, node = [], entry.node
        while (onward := tree.next_node.item(node)) >= 0:
            lanes.append(self._lane_between[onward * len(self.nodes) + node])
            node = onward
        return entry, lanes

    def _largest_region_from(self, node: int) -> int:
        if self._joined_to_main[1][node]:
            return self.main_region
        reached = breadth_first_order(self._reverse.T, node, return_predecessors=False)
        return int(self.regions[reached[self._sizes[self.regions[reached]].argmax()]])

    @cached_property
    def _joined_to_main(self) -> NDArray[np.bool_]:
        """Two rows: whether each node can be reached from the main region, and can reach it."""
        root = int((self.regions == self.main_region).argmax())
        joined = np.zeros((2, len(self.nodes)), np.bool_)
        for row, graph in zip(joined, (self._reverse.T, self._reverse), strict=True):
            row[breadth_first_order(graph, root, return_predecessors=False)] = True
        return joined


def _nearest(tree: KDTree, x: float, y: float) -> tuple[int, float]:
    if not abs(x) + abs(y) < 1e100:
        return 0, math.inf
    away, node = tree.query((x, y))
    return int(node), float(away)


def _within(what: str, value: Any, least: float, most: float) -> None:
    if not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{what} must be between {least:g} and {most:g}, not {value!r}")
