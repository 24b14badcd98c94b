"""Distances and paths between free cells, with the searches kept for later."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.cores import usable_cores
from opmatsp_allocator.travel import short_searches
from opmatsp_allocator.travel.distance import Floats, Nearest
from opmatsp_allocator.travel.subgoal_graph import (
    NO_WAY,
    STRAIGHT,
    Cells,
    Lengths,
    Links,
    Queries,
    View,
    answer,
    links_of,
    new_view,
    prepare,
)

_Result = TypeVar("_Result")

_CACHE_BYTES = 256 << 20
_MAX_KEPT = 20_000
# Edges to relax, or links to follow, that repay the start of another thread.
_WORK_FOR_A_THREAD = 1_000_000
# Targets recur from window to window, while origins are often moving robots. So searches start
# from the targets, unless that takes this many times more of them.
_TARGET_PREFERENCE = 4
# A cell in this many pairs, such as a station, repays a whole field.
_PAIRS_FOR_A_FIELD = 24
# The search for a cell's nearest targets may go this many times as far as if they lay evenly.
_NEAREST_EFFORT = 6
_ORIGINS_AT_ONCE = 2000
_SECONDS_PER_STEP = 5e-9


class FieldCache:
    """For recently used cells, the distance to every subgoal, in a fixed amount of memory.

    A caller takes its slots out of the cache while it works on them, so the lock is never held
    during a search. Another thread that wants the same cell meanwhile searches again.
    """

    def __init__(self, subgoals: int, max_bytes: int) -> None:
        capacity = min(_MAX_KEPT, max_bytes // (8 * max(subgoals, 1)))
        self.fields: Lengths = np.empty((capacity, subgoals), np.int64)
        self._slot_of: OrderedDict[int, int] = OrderedDict()
        self._unused = list(range(capacity))
        self._lock = threading.Lock()

    def holds(self, cells: Cells) -> NDArray[np.bool_]:
        return np.array([cell in self._slot_of for cell in cells.tolist()], np.bool_)

    @contextmanager
    def borrow(self, cells: Cells) -> Iterator[tuple[NDArray[np.int64], NDArray[np.bool_]]]:
        """A slot for each cell (-1 if there is no room), and whether it is filled already."""
        wanted = cells.tolist()
        with self._lock:
            found = [self._slot_of.pop(cell, -1) for cell in wanted]
            slots = [slot if slot >= 0 else self._vacate() for slot in found]
        filled = False
        try:
            yield np.array(slots, np.int64), np.array(found) >= 0
            filled = True
        finally:
            with self._lock:
                for cell, slot in zip(wanted, slots, strict=True):
                    if slot >= 0 and (not filled or self._slot_of.setdefault(cell, slot) != slot):
                        self._unused.append(slot)

    def _vacate(self) -> int:
        if self._unused:
            return self._unused.pop()
        return self._slot_of.popitem(last=False)[1] if self._slot_of else -1


class Router:
    """Shortest paths on a grid with a blocked border, in cells' lengths."""

    def __init__(
        self, free: NDArray[np.bool_], diagonals: bool, cache_bytes: int = _CACHE_BYTES
    ) -> None:
        self._grid, self._subgoals, self._graph = prepare(free, diagonals)
        self._cache = FieldCache(len(self._subgoals), cache_bytes)
        self.searches = 0
        """How many whole fields have been searched so far."""
        self._edges = int(self._graph.first[-1])
        self._own = threading.local()

    def table(self, origins: Cells, targets: Cells) -> Floats:
        origins, rows = np.unique(origins, return_inverse=True)
        targets, columns = np.unique(targets, return_inverse=True)
        if self._unknown(origins) * _TARGET_PREFERENCE < self._unknown(targets):
            table = self._all_pairs(origins, targets)
        else:
            table = self._all_pairs(targets, origins).T
        return table[rows[:, None], columns]

    def table_seconds(self, origins: int, targets: int) -> float:
        """A rough guess at one core's time for a table of that many new cells."""
        subgoals = len(self._subgoals)
        searches = targets if origins * _TARGET_PREFERENCE >= targets else origins
        steps: float = searches * (self._edges + 16 * subgoals)
        steps += origins * targets * (4 + self._edges / max(subgoals, 1) / 2)
        return steps * _SECONDS_PER_STEP

    def pairs(self, origins: Cells, targets: Cells) -> Floats:
        at_origin, at_target = self._cache.holds(origins), self._cache.holds(targets)
        if len(origins) >= _PAIRS_FOR_A_FIELD:
            new = ~at_origin & ~at_target
            at_target[new] = _is_common(targets[new])
            new &= ~at_target
            at_origin[new] = _is_common(origins[new])
        by_field = at_origin | at_target
        if not by_field.any():
            return self._single_pairs(origins, targets)
        starts, ends = np.where(at_origin, origins, targets), np.where(at_origin, targets, origins)
        lengths = np.empty(len(origins))
        lengths[by_field] = self._pairs_by_fields(starts[by_field], ends[by_field])
        lengths[~by_field] = self._single_pairs(starts[~by_field], ends[~by_field])
        return lengths

    def nearest(self, origins: Cells, targets: Cells, count: int) -> Iterator[Nearest]:
        """For one block of origins after another, their nearest targets."""
        order = np.argsort(targets, kind="stable")
        y, x = np.divmod(targets[order], self._grid.width)
        by_y = short_searches.Targets(x, y, self._links(targets[order]))
        expansions = count + _NEAREST_EFFORT * count * len(self._subgoals) // len(targets)

        def search(cells: Cells) -> tuple[Cells, Lengths, Lengths]:
            found, lengths = np.empty((2, len(cells), count), np.int64)
            reach, (frontier, view, _) = np.empty_like(cells), self._room()
            short_searches.nearest(
                self._grid, self._graph, frontier, view, cells, by_y, expansions,
                found, lengths, reach,
            )  # fmt: skip
            return found, lengths, reach

        for first in range(0, len(origins), _ORIGINS_AT_ONCE):
            block = origins[first : first + _ORIGINS_AT_ONCE]
            shares = np.array_split(block, _threads(len(block), len(block) * 10 * expansions))
            parts = _side_by_side(lambda number: search(shares[number]), len(shares))  # noqa: B023
            found, lengths, reach = map(np.concatenate, zip(*parts, strict=True))
            yield Nearest(
                np.where(found >= 0, order[found], -1),
                lengths / STRAIGHT,
                np.where(reach < NO_WAY, reach / STRAIGHT, np.inf),
            )

    def path(self, origin: int, target: int) -> list[int]:
        """Cells along a shortest path, each in sight of the one before. There must be a way."""
        source, one = np.array([target]), np.ones(1, np.int64)
        queries = self._queries(source, one - 1, one, one - 1, np.array([origin]))
        with self._cache.borrow(source) as (slots, known):
            fields = self._cache.fields
            if slots[0] < 0:
                fields, slots = np.empty((1, len(self._subgoals)), np.int64), one - 1
            length = self._answer(queries, 1, fields, slots, known)[0]
            subgoals = self._descend(
                queries.target_links, round(length * STRAIGHT), fields[slots[0]]
            )
        return [origin, *self._subgoals[subgoals].tolist(), target]

    def _descend(self, links: Links, left: int, field: Lengths) -> list[int]:
        """The subgoals from a cell with these links to the field's source, `left` away.

        Where no link lies on a shortest way, the source itself is in sight.
        """
        subgoals: list[int] = []
        row = 0
        while True:
            span = slice(links.first[row], links.first[row + 1])
            seen = links.subgoal[span]
            onward = seen[field[seen] + links.length[span] == left]
            if not len(onward):
                return subgoals
            row = int(onward[field[onward].argmin()])
            subgoals.append(row)
            links, left = self._graph, field[row]

    def _room(self) -> tuple[short_searches.Frontier, View, View]:
        """This thread's own, kept so that a short search need not set up the whole graph."""
        if not hasattr(self._own, "room"):
            frontier = short_searches.new_frontier(self._grid, self._subgoals)
            self._own.room = frontier, new_view(self._grid), new_view(self._grid)
        return self._own.room

    def _single_pairs(self, origins: Cells, targets: Cells) -> Floats:
        out = np.empty(len(origins))
        threads = _threads(len(out), len(out) * (self._edges // 50 + self._grid.width))

        def do_share(number: int) -> None:
            share = slice(number * len(out) // threads, (number + 1) * len(out) // threads)
            short_searches.shortest(
                self._grid, self._graph, *self._room(), origins[share], targets[share], out[share]
            )

        _side_by_side(do_share, threads)
        return out

    def _pairs_by_fields(self, starts: Cells, ends: Cells) -> Floats:
        order = np.argsort(starts)
        sources, first, counts = np.unique(starts[order], return_index=True, return_counts=True)
        queries = self._queries(sources, first, first + counts, np.zeros_like(first), ends[order])
        lengths = np.empty(len(order))
        with self._cache.borrow(sources) as (slots, known):
            lengths[order] = self._answer(queries, len(order), self._cache.fields, slots, known)
        return lengths

    def _links(self, cells: Cells) -> Links:
        threads = _threads(len(cells), len(cells) * 4 * self._grid.width)
        if threads == 1:
            return links_of(self._grid, cells)
        shares = np.array_split(cells, threads)
        parts = _side_by_side(lambda number: links_of(self._grid, shares[number]), threads)
        return Links(
            np.concatenate([[0], *(np.diff(part.first) for part in parts)]).cumsum(),
            np.concatenate([part.subgoal[: part.first[-1]] for part in parts]),
            np.concatenate([part.length[: part.first[-1]] for part in parts]),
        )

    def _unknown(self, cells: Cells) -> int:
        return len(cells) - int(self._cache.holds(cells).sum())

    def _all_pairs(self, sources: Cells, targets: Cells) -> Floats:
        first = np.zeros_like(sources)
        offset = np.arange(len(sources)) * len(targets)
        queries = self._queries(sources, first, first + len(targets), offset, targets)
        size = len(sources) * len(targets)
        with self._cache.borrow(sources) as (slots, known):
            lengths = self._answer(queries, size, self._cache.fields, slots, known)
        return lengths.reshape(len(sources), len(targets))

    def _queries(
        self, sources: Cells, first: Cells, last: Cells, offset: Cells, targets: Cells
    ) -> Queries:
        y, x = np.divmod(targets, self._grid.width)
        return Queries(sources, first, last, offset, x, y, self._links(targets))

    def _answer(
        self, queries: Queries, size: int, fields: Lengths, slots: Cells, known: NDArray[np.bool_]
    ) -> Floats:
        out = np.empty(size)
        searches = len(known) - int(known.sum())
        self.searches += searches
        threads = _threads(len(slots), searches * self._edges + 8 * size)

        def do_share(number: int) -> None:
            share = slice(number, None, threads)
            answer(self._grid, self._graph, queries, fields, slots, known, share, out)

        _side_by_side(do_share, threads)
        return out


def _is_common(cells: Cells) -> NDArray[np.bool_]:
    _, index, counts = np.unique(cells, return_inverse=True, return_counts=True)
    return counts[index] >= _PAIRS_FOR_A_FIELD


def _threads(jobs: int, work: int) -> int:
    wanted = min(jobs, work // _WORK_FOR_A_THREAD)
    return min(wanted, usable_cores()) if wanted > 1 else 1


def _side_by_side(do_share: Callable[[int], _Result], threads: int) -> list[_Result]:
    if threads == 1:
        return [do_share(0)]
    with ThreadPoolExecutor(threads - 1, "opmatsp-router") as pool:
        others = pool.map(do_share, range(1, threads))
        return [do_share(0), *others]
