"""Distances and paths between free cells, with the searches kept for later."""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.cores import usable_cores
from opmatsp_allocator.travel.distance import Floats
from opmatsp_allocator.travel.subgoal_graph import (
    STRAIGHT,
    Cells,
    Lengths,
    Links,
    Queries,
    answer,
    links_of,
    prepare,
)

_CACHE_BYTES = 256 << 20
_MAX_KEPT = 20_000
# Edges to relax, or links to follow, that repay the start of another thread.
_WORK_FOR_A_THREAD = 1_000_000
# Targets recur from window to window, while origins are often moving robots. So searches start
# from the targets, unless that takes this many times more of them.
_TARGET_PREFERENCE = 4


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
        """How many searches have been made so far."""

    def table(self, origins: Cells, targets: Cells) -> Floats:
        origins, rows = np.unique(origins, return_inverse=True)
        targets, columns = np.unique(targets, return_inverse=True)
        if self._unknown(origins) * _TARGET_PREFERENCE < self._unknown(targets):
            table = self._all_pairs(origins, targets)
        else:
            table = self._all_pairs(targets, origins).T
        return table[rows[:, None], columns]

    def pairs(self, origins: Cells, targets: Cells) -> Floats:
        at_origin, at_target = self._cache.holds(origins), self._cache.holds(targets)
        new = ~at_origin & ~at_target
        if len(set(origins[new].tolist())) < len(set(targets[new].tolist())):
            at_origin |= new
        starts, ends = np.where(at_origin, origins, targets), np.where(at_origin, targets, origins)
        order = np.argsort(starts)
        sources, first, counts = np.unique(starts[order], return_index=True, return_counts=True)
        queries = self._queries(sources, first, first + counts, np.zeros_like(first), ends[order])
        lengths = np.empty(len(order))
        with self._cache.borrow(sources) as (slots, known):
            lengths[order] = self._answer(queries, len(order), self._cache.fields, slots, known)
        return lengths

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
        return Queries(sources, first, last, offset, x, y, links_of(self._grid, targets))

    def _answer(
        self, queries: Queries, size: int, fields: Lengths, slots: Cells, known: NDArray[np.bool_]
    ) -> Floats:
        out = np.empty(size)
        searches = len(known) - int(known.sum())
        self.searches += searches
        work = searches * int(self._graph.first[-1]) + 8 * size
        threads = min(len(slots), work // _WORK_FOR_A_THREAD)
        threads = min(threads, usable_cores()) if threads > 1 else 1

        def do_share(number: int) -> None:
            share = slice(number, None, threads)
            answer(self._grid, self._graph, queries, fields, slots, known, share, out)

        if threads == 1:
            do_share(0)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(do_share, range(threads)))
        return out
