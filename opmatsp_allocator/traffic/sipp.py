"""One robot's quickest way over its stops, round the holds of the others.

This is A* over safe intervals: Phillips and Likhachev, "SIPP: Safe Interval Path Planning for
Dynamic Environments", ICRA 2011. Time is continuous. A label is an arrival at a node, within one
gap between its holds, with some stops done; waiting needs no labels. The cost is the time plus the
tolls. The robot's own holds are no obstacle to it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.solvers.kernels import Flags, Floats, Ints, hot_kernel, inner
from opmatsp_allocator.solvers.search.rng import Rng, new_rng, uniform
from opmatsp_allocator.traffic.distances import SHORTEST, TOLLS, Distances
from opmatsp_allocator.traffic.reservations import Records, Reservations
from opmatsp_allocator.traffic.roadmap import Graph

EPSILON = 1e-7
"""Times that differ by less count as equal."""
NO_WAY, NO_ROOM = -1, -2

STOP = np.dtype(
    [("node", "i4"), ("goal", "i4"), ("dwell", "f8"), ("time_left", "f8"), ("tolls_left", "f8")]
)
"""`goal` is the node's row in the distances. The search fills in the last two fields."""

_LABEL = np.dtype(
    [
        *[(name, "f8") for name in ("begin", "end", "limit", "toll", "cost")],
        *[(name, "i4") for name in ("node", "edge", "done", "parent", "sibling", "beaten")],
    ]
)
_BUCKETS = 8
# Driving after the last stop costs this share of its time: enough to keep a robot still.
_IDLE_COST = 1e-3


class Query(NamedTuple):
    robot: int
    pace: float
    """Seconds a metre."""
    leave: float
    """When the robot may leave the last of its steps."""
    rest_until: float
    """The path ends where the robot can stay until then. With 0 it need not rest."""
    toll_weight: float
    max_delay: float
    """By how much the cost may exceed that on an empty roadmap."""
    greed: float
    """The weight of the heuristic. Above 1, the search is quicker and the path may be slower."""


class Workspace(NamedTuple):
    """A search's memory, for one thread."""

    labels: Records
    newest: Ints
    """By node and bucket of stops done, the last label made; the others are its siblings."""
    keys: Floats
    heap: Ints
    no_rest: Flags
    """The nodes where no robot may rest."""
    rng: Rng
    work: NDArray[np.int64]
    """Its one number counts the labels made so far."""


def new_workspace(graph: Graph, seed: int = 0, stream: int = 0) -> Workspace:
    nodes = len(graph.first) - 1
    size = 20_000 + 40 * nodes
    return Workspace(
        labels=np.zeros(size, _LABEL),
        newest=np.full((nodes, _BUCKETS), -1, np.int32),
        keys=np.zeros(size),
        heap=np.zeros(size, np.int32),
        no_rest=np.zeros(nodes, np.bool_),
        rng=new_rng(seed, stream),
        work=np.zeros(16, np.int64),
    )


@hot_kernel
def find_path(
    graph: Graph,
    table: Reservations,
    distances: Distances,
    space: Workspace,
    query: Query,
    stops: Records,
    steps: Records,
    count: int,
) -> int:
    """Add steps over the stops to the first `count`, and return how many there are then.

    Returns NO_WAY if there is no path within the delay, and NO_ROOM if `steps` is too short.
    """
    labels, holds = space.labels, table.holds
    robot, pace, toll_pace = query.robot, query.pace, query.toll_weight * query.pace
    start = steps[count - 1]["node"]
    free_cost, earliest_end = _look_ahead(table, distances, query, stops, start)
    max_cost = free_cost + query.max_delay + 1e-5
    limit = _held_from(table, start, query.leave, robot)
    if not (free_cost < np.inf and earliest_end < np.inf and limit >= query.leave):
        return NO_WAY

    _write(labels[0], query.leave, query.leave, limit, 0.0, query.leave, start, -1, 0, -1)
    made, queued, found = 1, _push(space, 0, 0.0, 0), -1
    while queued and made + holds.shape[1] + 2 < len(labels):
        index = space.heap[0]
        queued = _pop(space, queued)
        label = labels[index]
        if label["beaten"]:
            continue
        node, done, time, limit = label["node"], label["done"], label["end"], label["limit"]
        leaving = graph.exit_length[node] * pace - EPSILON
        working = done < len(stops)
        if not working:
            barred = query.rest_until > 0 and space.no_rest[node]
            if limit >= max(time, query.rest_until) + leaving and not barred:
                found = index
                break
        elif node == stops[done]["node"] and time + stops[done]["dwell"] + leaving <= limit:
            end, cost = time + stops[done]["dwell"], label["cost"] + stops[done]["dwell"]
            _write(labels[made], time, end, limit, label["toll"], cost, node, -1, done + 1, index)
            left, tolls = stops[done]["time_left"], stops[done]["tolls_left"]
            total = cost + max(left, earliest_end - end) + tolls
            if _enter(space, made):
                queued = _push(space, queued, total + (query.greed - 1) * (left + tolls), made)
                made += 1

        for edge in range(graph.first[node], graph.first[node + 1]):
            drive = max(graph.length[edge] * pace, graph.min_time[edge])
            if time + drive > limit + EPSILON or made + holds.shape[1] + 2 >= len(labels):
                continue
            head = graph.head[edge]
            toll, left, tolls = 0.0, 0.0, 0.0
            if working:
                stop, toll = stops[done], graph.toll[edge]
                left = pace * distances[stop["goal"], head, SHORTEST]
                left += stop["dwell"] + stop["time_left"]
                tolls = toll_pace * distances[stop["goal"], head, TOLLS] + stop["tolls_left"]
                if not label["cost"] + drive + toll_pace * toll + left + tolls < max_cost:
                    continue

            # Each gap between the head's holds runs from `opens` to `closes`.
            overlap, holders = graph.overlap[head], table.sizes[head]
            leaving = graph.exit_length[head] * pace - EPSILON
            opens, onward = -np.inf, -1
            for slot in range(holders + 1):
                closes = np.inf
                if slot < holders:
                    if holds[head, slot]["robot"] == robot:
                        continue
                    closes = holds[head, slot]["begin"]
                begin = max(time, opens - overlap)
                if begin + drive > limit + EPSILON or begin == np.inf:
                    break
                swaps = onward == node and begin < opens - EPSILON
                if begin + drive + leaving <= closes and not swaps:
                    begin = _free_from(table, len(graph.overlap) + edge, begin, drive, robot)
                    end = begin + drive
                    spent = end - time + toll_pace * toll
                    cost = label["cost"] + (spent if working else _IDLE_COST * drive)
                    total = cost + max(left, earliest_end - end) + tolls
                    if end <= min(limit + EPSILON, closes - leaving, 1e300) and total < max_cost:
                        paid = label["toll"] + toll
                        _write(
                            labels[made], begin, end, closes, paid, cost, head, edge, done, index
                        )
                        if _enter(space, made):
                            # A little noise picks among equal paths.
                            ahead = left + tolls + drive * uniform(space.rng)
                            key = total + (query.greed - 1) * (ahead if working else 0.0)
                            queued = _push(space, queued, key, made)
                            made += 1
                if slot < holders and holds[head, slot]["end"] > opens:
                    opens, onward = holds[head, slot]["end"], holds[head, slot]["onward"]

    space.work[0] += made
    for index in range(made):
        space.newest[labels[index]["node"], labels[index]["done"] % _BUCKETS] = -1
    return NO_WAY if found < 0 else _trace(labels, found, steps, count)


@inner
def _look_ahead(
    table: Reservations, distances: Distances, query: Query, stops: Records, start: int
) -> tuple[float, float]:
    """The cost on an empty roadmap, and the earliest end that the holds on the stops allow.

    Without the latter, a search for a busy station would flood the roadmap until it is free.
    """
    left, tolls = 0.0, 0.0
    for index in range(len(stops) - 1, -1, -1):
        stop = stops[index]
        stop["time_left"], stop["tolls_left"] = left, tolls
        node = stops[index - 1]["node"] if index else start
        left += query.pace * distances[stop["goal"], node, SHORTEST] + stop["dwell"]
        tolls += query.pace * query.toll_weight * distances[stop["goal"], node, TOLLS]
    time, node = query.leave, start
    for index in range(len(stops)):
        stop = stops[index]
        time += query.pace * distances[stop["goal"], node, SHORTEST] * (1 - 1e-6)
        node = stop["node"]
        time = _free_from(table, node, time, stop["dwell"], query.robot) + stop["dwell"]
    return query.leave + (left + tolls) * (1 + 1e-6), time


@inner
def _free_from(
    table: Reservations, element: int, time: float, duration: float, robot: int
) -> float:
    """The first moment from `time` on at which the element is free for so long."""
    for slot in range(table.sizes[element]):
        hold = table.holds[element, slot]
        if hold["begin"] >= time + duration - EPSILON:
            break
        if hold["robot"] != robot:
            time = max(time, hold["end"])
    return time


@inner
def _held_from(table: Reservations, node: int, time: float, robot: int) -> float:
    """When the first of the others' holds that last beyond `time` begins."""
    for slot in range(table.sizes[node]):
        hold = table.holds[node, slot]
        if hold["robot"] != robot and hold["end"] > time + EPSILON:
            return hold["begin"]
    return np.inf


@inner
def _write(
    label: np.void,
    begin: float,
    end: float,
    limit: float,
    toll: float,
    cost: float,
    node: int,
    edge: int,
    done: int,
    parent: int,
) -> None:
    label["begin"], label["end"], label["limit"] = begin, end, limit
    label["toll"], label["cost"], label["node"], label["edge"] = toll, cost, node, edge
    label["done"], label["parent"], label["beaten"] = done, parent, 0


@inner
def _enter(space: Workspace, index: int) -> bool:
    """Keep the label, unless another in its gap is as early and as cheap."""
    new = space.labels[index]
    node, bucket = new["node"], new["done"] % _BUCKETS
    other = space.newest[node, bucket]
    while other >= 0:
        old = space.labels[other]
        if old["limit"] == new["limit"] and old["done"] == new["done"]:
            if old["end"] <= new["end"] + EPSILON and old["cost"] <= new["cost"] + EPSILON:
                return False
            if new["end"] <= old["end"] and new["cost"] <= old["cost"]:
                old["beaten"] = 1
        other = old["sibling"]
    new["sibling"], space.newest[node, bucket] = space.newest[node, bucket], index
    return True


@inner
def _push(space: Workspace, size: int, key: float, label: int) -> int:
    keys, heap, slot = space.keys, space.heap, size
    while slot and keys[(slot - 1) >> 1] > key:
        parent = (slot - 1) >> 1
        keys[slot], heap[slot], slot = keys[parent], heap[parent], parent
    keys[slot], heap[slot] = key, label
    return size + 1


@inner
def _pop(space: Workspace, size: int) -> int:
    keys, heap, size = space.keys, space.heap, size - 1
    key, slot, child = keys[size], 0, 1
    while child < size:
        child += keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[slot], heap[slot], slot, child = keys[child], heap[child], child, 2 * child + 1
    keys[slot], heap[slot] = key, heap[size]
    return size


@inner
def _trace(labels: Records, last: int, steps: Records, count: int) -> int:
    total, index = count, last
    while index:
        total, index = total + 1, labels[index]["parent"]
    if total > len(steps):
        return NO_ROOM
    before, index = steps[count - 1], last
    for slot in range(total - 1, count - 1, -1):
        step, label = steps[slot], labels[index]
        step["begin"], step["end"] = label["begin"], label["end"]
        step["node"], step["edge"] = label["node"], label["edge"]
        step["toll"], step["done"] = before["toll"] + label["toll"], before["done"] + label["done"]
        index = label["parent"]
    return total
