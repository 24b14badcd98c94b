"""The linear assignment of a predecessor to each task, at the least travel.

The method is shortest augmenting paths (Jonker and Volgenant, Computing 38, 1987). It runs between
*origins* (nodes at one place) and *pods* (tasks at one place), so that equal places are searched
once, and it holds no matrix of all legs. Each pod lists its cheapest origins, with a lower bound on
all others. Origins' duals only fall, so that bound stays true, and a search reads all origins again
only when it gets as far as the bound.

Invariant: at every pause, no leg is shorter than the sum of its two duals. The duals therefore
bound the travel even if the run is stopped.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model import Legs
from opmatsp_allocator.solvers.bounds.pricing import pick_least
from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_STEP, LEGS_PER_UNIT, Steps
from opmatsp_allocator.solvers.bounds.surrogate import EPSILON
from opmatsp_allocator.solvers.kernels import Floats, Ints, hot_kernel, inner, leg

_LISTED = 16
_SETTLED = -np.inf


class _State(NamedTuple):
    """The matching so far, and its duals."""

    places: Legs
    """Legs from origins to pods."""
    pod_of: Ints
    barred: Ints
    """For a pod with one task, that task's own end if no other node is there; otherwise -1."""
    origin_of: Ints
    members: Ints
    """The nodes, by origin. Within an origin, those that have a successor come first."""
    first: Ints
    taken: Ints
    """For each origin, where it begins in `members`, and how many of its nodes are matched."""
    successor: Ints
    dual: Floats
    """For each origin."""
    listed: Ints
    """A row for each pod: its cheapest origins."""
    listed_legs: Floats
    unlisted_bound: Floats


class _Dijkstra(NamedTuple):
    """One search for a path. Its items are the origins, then each pod's unlisted ones."""

    distance: Floats
    frontier: Ints
    touched: Ints
    via: Ints
    """For an origin, the pod that reached it; for a pod, the slot in `members` that did."""
    offset: Floats
    """For a pod, what turns an origin's price into its distance."""
    settled_at: Floats
    reads: Ints
    """For a pod, one more than how often it has read all origins; 0 until it is reached."""
    prices: Floats
    best_prices: Floats
    counts: Ints


_MATCHED, _OPEN, _TOUCHED, _SINK, _WORK = range(5)


class Matching:
    """Several threads may `solve` it at once: each goes on from where the last one paused."""

    def __init__(self, legs: Legs, idle: Floats) -> None:
        n, nodes = len(legs.column), len(legs.row)
        row, column = legs.row, legs.column
        if legs.is_manhattan:
            row, column = _groups(*legs.origins.T)[1], _groups(*legs.pods.T)[1]
        origins, self._origin_of = _groups(row, idle)
        pods, pod_of = _groups(column, np.zeros(n))
        sizes = np.bincount(self._origin_of)
        alone = (np.bincount(pod_of) == 1) & (sizes[self._origin_of[pods]] == 1)
        width = min(_LISTED, len(origins))
        self._state = _State(
            places=legs.among(origins, pods),
            pod_of=pod_of,
            barred=np.where(alone, self._origin_of[pods], -1).astype(np.int32),
            origin_of=self._origin_of,
            members=np.argsort(self._origin_of, kind="stable").astype(np.int32),
            first=np.append(0, sizes.cumsum()).astype(np.int32),
            taken=np.zeros(len(origins), np.int32),
            successor=np.full(nodes, -1, np.int32),
            dual=idle[origins],
            listed=np.zeros((len(pods), width), np.int32),
            listed_legs=np.full((len(pods), width), np.inf),
            unlisted_bound=np.full(len(pods), -np.inf),
        )
        items = len(origins) + len(pods)
        self._search = _Dijkstra(
            distance=np.full(items, np.inf),
            frontier=np.zeros(items, np.int32),
            touched=np.zeros(items, np.int32),
            via=np.zeros(items, np.int32),
            offset=np.zeros(len(pods)),
            settled_at=np.zeros(len(origins)),
            reads=np.zeros(len(pods), np.int32),
            prices=np.zeros(len(origins)),
            best_prices=np.zeros(width),
            counts=np.zeros(5, np.int32),
        )
        # In a random order, the tasks matched so far bound the whole evenly if time runs out.
        self._tasks = np.random.default_rng(0).permutation(n)
        self._lock, self._next_in_line = threading.Lock(), threading.Lock()

    def solve(self) -> Steps[None]:
        while True:
            with self._turn():
                if not _match_some(self._state, self._search, self._tasks):
                    return
                work = self._search.counts[_WORK] / LEGS_PER_UNIT
            yield work

    @property
    def successors(self) -> Ints:
        """Each node's task, or -1. A task may follow itself."""
        return self._state.successor

    def duals(self) -> tuple[Floats, Floats]:
        """For nodes and for tasks. No leg is shorter than the sum of its two duals."""
        state = self._state
        with self._turn():
            listed = (state.listed_legs - state.dual[state.listed]).min(axis=1)
            pods = np.maximum(np.minimum(listed, state.unlisted_bound), -state.dual.max())
            return state.dual[self._origin_of], pods[state.pod_of]

    def travel_bound(self) -> float:
        nodes, tasks = self.duals()
        travel = math.fsum(np.concatenate([nodes, tasks]).tolist())
        return travel - EPSILON * (float(np.abs(tasks).sum()) + abs(travel))

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """With one lock alone, its holder would take it again and keep others past their limits."""
        with self._next_in_line:
            self._lock.acquire()
        try:
            yield
        finally:
            self._lock.release()


class Matchings:
    """The matchings of one run, so that its methods and threads solve each only once."""

    def __init__(self) -> None:
        self._by_idle: dict[bytes, Matching] = {}

    def of(self, legs: Legs, idle: Floats) -> Matching:
        """The legs are the problem's, whole or presolved; the length of `idle` tells which."""
        key = idle.tobytes()
        return self._by_idle.get(key) or self._by_idle.setdefault(key, Matching(legs, idle))


def _groups(first: NDArray[np.number], second: NDArray[np.number]) -> tuple[NDArray[np.intp], Ints]:
    """One member of each group of equal pairs, and each pair's group."""
    _, members, groups = np.unique(first + 1j * second, return_index=True, return_inverse=True)
    return members, groups.astype(np.int32)


@hot_kernel
def _match_some(state: _State, search: _Dijkstra, tasks: NDArray[np.int64]) -> bool:
    """Go on matching the tasks for a while, even within a search. False once all are matched."""
    counts, origins = search.counts, len(state.dual)
    counts[_WORK] = 0
    while counts[_MATCHED] < len(tasks):
        if counts[_WORK] > LEGS_PER_STEP:
            return True
        task = tasks[counts[_MATCHED]]
        if not counts[_TOUCHED]:
            counts[_SINK] = -1
            _reach(state, search, state.pod_of[task], -1, 0.0)
        item = _pop_nearest(search)
        if item < 0:
            _augment(state, search, task)
            counts[_MATCHED] += 1
        elif item >= origins:
            _read_all(state, search, item - origins)
        else:
            distance = search.settled_at[item] = search.distance[item]
            search.distance[item] = _SETTLED
            for slot in range(state.first[item], state.first[item + 1]):
                pod = state.pod_of[state.successor[state.members[slot]]]
                if not search.reads[pod]:
                    price = leg(state.places, item, pod) - state.dual[item]
                    _reach(state, search, pod, slot, distance - price)
    return False


@inner
def _limit(search: _Dijkstra) -> float:
    """The distance to the nearest free node so far."""
    return search.distance[search.counts[_SINK]] if search.counts[_SINK] >= 0 else np.inf


@inner
def _push(items: Ints, counts: Ints, which: int, item: int) -> None:
    items[counts[which]] = item
    counts[which] += 1


@inner
def _pop_nearest(search: _Dijkstra) -> int:
    """Take the nearest item off the frontier, or give -1 if a free node is as near."""
    best, nearest = -1, _limit(search)
    for slot in range(search.counts[_OPEN]):
        if search.distance[search.frontier[slot]] < nearest:
            best, nearest = slot, search.distance[search.frontier[slot]]
    search.counts[_WORK] += search.counts[_OPEN] + 50
    if best < 0:
        return -1
    item = search.frontier[best]
    search.counts[_OPEN] -= 1
    search.frontier[best] = search.frontier[search.counts[_OPEN]]
    return item


@inner
def _relax(state: _State, search: _Dijkstra, origin: int, pod: int, distance: float) -> None:
    if distance < search.distance[origin] and distance < _limit(search):
        free = state.first[origin] + state.taken[origin] < state.first[origin + 1]
        if search.distance[origin] == np.inf:
            _push(search.touched, search.counts, _TOUCHED, origin)
            if not free:
                _push(search.frontier, search.counts, _OPEN, origin)
        search.distance[origin], search.via[origin] = distance, pod
        if free:
            search.counts[_SINK] = origin


@inner
def _relax_listed(state: _State, search: _Dijkstra, pod: int) -> None:
    """Step from the pod to its listed origins, and queue its bound on the others."""
    for slot in range(state.listed.shape[1]):
        origin = state.listed[pod, slot]
        price = state.listed_legs[pod, slot] - state.dual[origin]
        _relax(state, search, origin, pod, search.offset[pod] + price)
    item = len(state.dual) + pod
    search.distance[item] = search.offset[pod] + state.unlisted_bound[pod]
    if search.distance[item] < _limit(search):
        _push(search.frontier, search.counts, _OPEN, item)


@inner
def _reach(state: _State, search: _Dijkstra, pod: int, slot: int, offset: float) -> None:
    item = len(state.dual) + pod
    _push(search.touched, search.counts, _TOUCHED, item)
    search.via[item], search.offset[pod], search.reads[pod] = slot, offset, 1
    _relax_listed(state, search, pod)


@inner
def _read_all(state: _State, search: _Dijkstra, pod: int) -> None:
    """List the pod's cheapest origins anew; the second time in one search, step to all."""
    prices, places, dual = search.prices, state.places, state.dual
    for origin in range(len(prices)):
        prices[origin] = leg(places, origin, pod) - dual[origin]
    if state.barred[pod] >= 0:
        prices[state.barred[pod]] = np.inf
    search.counts[_WORK] += 2 * len(prices)
    search.reads[pod] += 1
    if search.reads[pod] > 2:
        for origin in range(len(prices)):
            _relax(state, search, origin, pod, search.offset[pod] + prices[origin])
        return
    listed, best = state.listed[pod], search.best_prices
    pick_least(prices, pod, listed, best)
    for slot in range(len(listed)):
        found = best[slot] < np.inf
        state.listed_legs[pod, slot] = leg(places, listed[slot], pod) if found else np.inf
    state.unlisted_bound[pod] = best[-1] if len(listed) < len(prices) else np.inf
    _relax_listed(state, search, pod)


@inner
def _augment(state: _State, search: _Dijkstra, task: int) -> None:
    """Shift the tasks along the path found, update the settled origins' duals, and reset."""
    origins, origin, limit = len(state.dual), search.counts[_SINK], _limit(search)
    slot = state.first[origin] + state.taken[origin]
    state.taken[origin] += 1
    while slot >= 0:
        node = state.members[slot]
        slot = search.via[origins + search.via[state.origin_of[node]]]
        state.successor[node] = state.successor[state.members[slot]] if slot >= 0 else task
    for item in search.touched[: search.counts[_TOUCHED]]:
        if item >= origins:
            search.reads[item - origins] = 0
        elif search.distance[item] == _SETTLED:
            state.dual[item] -= max(limit - search.settled_at[item], 0.0)
        search.distance[item] = np.inf
    search.counts[_TOUCHED] = search.counts[_OPEN] = 0
