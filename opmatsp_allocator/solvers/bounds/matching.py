"""Gives each task a predecessor of its own at the least travel, with cycles allowed.

The method is shortest augmenting paths, between *origins* (nodes at one place) and *pods* (tasks
at one place), so that equal places are searched once. Each pod keeps a short list of its cheapest
origins, and a floor under all others. Origins only get dearer, so the floor stays true, and a
search reads all origins again only when it gets as far as the floor.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model import Legs
from opmatsp_allocator.solvers.bounds.blend import EPSILON
from opmatsp_allocator.solvers.bounds.pricing import Ints, pick_least
from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_STEP, LEGS_PER_UNIT, Steps
from opmatsp_allocator.solvers.kernels import hot_kernel, inner, leg
from opmatsp_allocator.travel.distance import Floats

_LISTED = 16
_SETTLED = -np.inf


class _Market(NamedTuple):
    """The matching so far, and its prices."""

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
    successor: Ints
    dual: Floats
    listed: Ints
    listed_legs: Floats
    floor: Floats


class _Search(NamedTuple):
    """One search for a path. Its items are the origins, and after them the pods' floors."""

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
    """The assignment relaxation. Its duals and its bound are valid at every pause of `solve`."""

    def __init__(self, legs: Legs, idle: Floats) -> None:
        n, nodes = len(legs.column), len(legs.row)
        row, column = legs.row, legs.column
        if not legs.table.size:
            row, column = _groups(*legs.origins.T)[1], _groups(*legs.pods.T)[1]
        origins, self._origin_of = _groups(row, idle)
        pods, pod_of = _groups(column, np.zeros(n))
        sizes = np.bincount(self._origin_of)
        alone = (np.bincount(pod_of) == 1) & (sizes[self._origin_of[pods]] == 1)
        width = min(_LISTED, len(origins))
        self._market = _Market(
            places=Legs(
                legs.table,
                legs.row[origins],
                legs.column[pods],
                legs.origins[origins],
                legs.pods[pods],
            ),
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
            floor=np.full(len(pods), -np.inf),
        )

    def solve(self) -> Steps[None]:
        market = self._market
        origins, pods = len(market.dual), len(market.floor)
        items = origins + pods
        search = _Search(
            distance=np.full(items, np.inf),
            frontier=np.zeros(items, np.int32),
            touched=np.zeros(items, np.int32),
            via=np.zeros(items, np.int32),
            offset=np.zeros(pods),
            settled_at=np.zeros(origins),
            reads=np.zeros(pods, np.int32),
            prices=np.zeros(origins),
            best_prices=np.zeros(market.listed.shape[1]),
            counts=np.zeros(5, np.int32),
        )
        # In a random order, the tasks matched so far bound the whole evenly if time runs out.
        tasks = np.random.default_rng(0).permutation(len(market.pod_of))
        while _match_some(market, search, tasks):
            yield search.counts[_WORK] / LEGS_PER_UNIT

    @property
    def successors(self) -> Ints:
        """Each node's task, or -1. A task may follow itself."""
        return self._market.successor

    def duals(self) -> tuple[Floats, Floats]:
        """For nodes and for tasks. No leg is shorter than the sum of its two duals."""
        market = self._market
        listed = (market.listed_legs - market.dual[market.listed]).min(axis=1)
        pods = np.maximum(np.minimum(listed, market.floor), -market.dual.max())
        return market.dual[self._origin_of], pods[market.pod_of]

    def least_travel(self) -> float:
        nodes, tasks = self.duals()
        travel = math.fsum(np.concatenate([nodes, tasks]).tolist())
        return travel - EPSILON * (float(np.abs(tasks).sum()) + abs(travel))


def _groups(first: NDArray[np.number], second: NDArray[np.number]) -> tuple[NDArray[np.intp], Ints]:
    """One member of each group of equal pairs, and each pair's group."""
    _, members, groups = np.unique(first + 1j * second, return_index=True, return_inverse=True)
    return members, groups.astype(np.int32)


@hot_kernel
def _match_some(market: _Market, search: _Search, tasks: NDArray[np.int64]) -> bool:
    """Go on matching the tasks for a while, even within a search. False once all are matched."""
    counts, origins = search.counts, len(market.dual)
    counts[_WORK] = 0
    while counts[_MATCHED] < len(tasks):
        if counts[_WORK] > LEGS_PER_STEP:
            return True
        task = tasks[counts[_MATCHED]]
        if not counts[_TOUCHED]:
            counts[_SINK] = -1
            _reach(market, search, market.pod_of[task], -1, 0.0)
        item = _pop_nearest(search)
        if item < 0:
            _augment(market, search, task)
            counts[_MATCHED] += 1
        elif item >= origins:
            _read_all(market, search, item - origins)
        else:
            distance = search.settled_at[item] = search.distance[item]
            search.distance[item] = _SETTLED
            for slot in range(market.first[item], market.first[item + 1]):
                pod = market.pod_of[market.successor[market.members[slot]]]
                if not search.reads[pod]:
                    price = leg(market.places, item, pod) - market.dual[item]
                    _reach(market, search, pod, slot, distance - price)
    return False


@inner
def _limit(search: _Search) -> float:
    """The distance to the nearest free node so far."""
    return search.distance[search.counts[_SINK]] if search.counts[_SINK] >= 0 else np.inf


@inner
def _push(items: Ints, counts: Ints, which: int, item: int) -> None:
    items[counts[which]] = item
    counts[which] += 1


@inner
def _pop_nearest(search: _Search) -> int:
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
def _relax(market: _Market, search: _Search, origin: int, pod: int, distance: float) -> None:
    if distance < search.distance[origin] and distance < _limit(search):
        free = market.first[origin] + market.taken[origin] < market.first[origin + 1]
        if search.distance[origin] == np.inf:
            _push(search.touched, search.counts, _TOUCHED, origin)
            if not free:
                _push(search.frontier, search.counts, _OPEN, origin)
        search.distance[origin], search.via[origin] = distance, pod
        if free:
            search.counts[_SINK] = origin


@inner
def _relax_listed(market: _Market, search: _Search, pod: int) -> None:
    """Step from the pod to its listed origins, and queue its floor for the others."""
    for slot in range(market.listed.shape[1]):
        origin = market.listed[pod, slot]
        price = market.listed_legs[pod, slot] - market.dual[origin]
        _relax(market, search, origin, pod, search.offset[pod] + price)
    item = len(market.dual) + pod
    search.distance[item] = search.offset[pod] + market.floor[pod]
    if search.distance[item] < _limit(search):
        _push(search.frontier, search.counts, _OPEN, item)


@inner
def _reach(market: _Market, search: _Search, pod: int, slot: int, offset: float) -> None:
    item = len(market.dual) + pod
    _push(search.touched, search.counts, _TOUCHED, item)
    search.via[item], search.offset[pod], search.reads[pod] = slot, offset, 1
    _relax_listed(market, search, pod)


@inner
def _read_all(market: _Market, search: _Search, pod: int) -> None:
    """List the pod's cheapest origins anew; the second time in one search, step to all."""
    prices, places, dual = search.prices, market.places, market.dual
    for origin in range(len(prices)):
        prices[origin] = leg(places, origin, pod) - dual[origin]
    if market.barred[pod] >= 0:
        prices[market.barred[pod]] = np.inf
    search.counts[_WORK] += 2 * len(prices)
    search.reads[pod] += 1
    if search.reads[pod] > 2:
        for origin in range(len(prices)):
            _relax(market, search, origin, pod, search.offset[pod] + prices[origin])
        return
    listed, best = market.listed[pod], search.best_prices
    pick_least(prices, pod, listed, best)
    for slot in range(len(listed)):
        found = best[slot] < np.inf
        market.listed_legs[pod, slot] = leg(places, listed[slot], pod) if found else np.inf
    market.floor[pod] = best[-1] if len(listed) < len(prices) else np.inf
    _relax_listed(market, search, pod)


@inner
def _augment(market: _Market, search: _Search, task: int) -> None:
    """Shift the tasks along the path found, make the settled origins dearer, and tidy up."""
    origins, origin, limit = len(market.dual), search.counts[_SINK], _limit(search)
    slot = market.first[origin] + market.taken[origin]
    market.taken[origin] += 1
    while slot >= 0:
        node = market.members[slot]
        slot = search.via[origins + search.via[market.origin_of[node]]]
        market.successor[node] = market.successor[market.members[slot]] if slot >= 0 else task
    for item in search.touched[: search.counts[_TOUCHED]]:
        if item >= origins:
            search.reads[item - origins] = 0
        elif search.distance[item] == _SETTLED:
            market.dual[item] -= max(limit - search.settled_at[item], 0.0)
        search.distance[item] = np.inf
    search.counts[_TOUCHED] = search.counts[_OPEN] = 0
