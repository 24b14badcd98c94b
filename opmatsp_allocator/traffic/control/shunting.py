"""The last resort in dead ends and corridors: robots shunt, one drive at a time.

It is a best-first search over where all robots stand, until one of them is at its goal. That robot
may go any way, and others are pushed along to the nearest free node (Luna and Bekris, "Push and
Swap", IJCAI 2011). If that fails, every robot may make any drive, which on a small floor misses no
way. The search starts from the ends of the routes, so its drives can simply follow them.
"""

import heapq
from collections import deque
from collections.abc import Collection, Container, Iterator
from functools import cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from opmatsp_allocator.solvers.kernels import Flags
from opmatsp_allocator.traffic.roadmap import Roadmap

Places = tuple[int, frozenset[int]]
"""The node of the robot with the goal, and those of the others that can move."""

_MAX_STATES = 20_000


class Shunting:
    """Robots on `walls` cannot move. No robot but the one with the goal enters the `traps`."""

    def __init__(self, roadmap: Roadmap, goal: int, walls: Collection[int], traps: Flags) -> None:
        self._roadmap, self._goal, self._traps = roadmap, goal, traps
        self._tails, self._heads = roadmap.tails.tolist(), roadmap.heads.tolist()
        self._needs, self._way = cache(self._needs_of), cache(self._way_from)
        closed = np.zeros(roadmap.node_count + len(self._heads), np.bool_)
        for wall in walls:
            closed[wall] = closed[roadmap.conflicts(wall)] = True
        self._open = ~closed[roadmap.node_count :] & ~closed[roadmap.heads]
        ends = roadmap.heads[self._open], roadmap.tails[self._open]
        links = csr_array((np.ones(len(ends[0])), ends), shape=(roadmap.node_count,) * 2)
        hops, onward = dijkstra(links, indices=goal, unweighted=True, return_predecessors=True)
        self._hops, self._onward = hops.tolist(), onward.tolist()

    def drives(self, start: Places) -> list[int] | None:
        """The edges to drive, in order, each by whoever stands at its tail; None if none do."""
        if self._hops[start[0]] == np.inf:
            return None
        found = self._search(start, False)
        return self._search(start, True) if found is None else found

    def _search(self, start: Places, any_drive: bool) -> list[int] | None:
        came_by: dict[Places, tuple[Places, list[int]]] = {start: (start, [])}
        frontier = [(0.0, 0, start)]
        while frontier and len(came_by) < _MAX_STATES:
            places = heapq.heappop(frontier)[2]
            if places[0] == self._goal:
                found: list[int] = []
                while places != start:
                    places, last = came_by[places]
                    found[:0] = last
                return found
            for edges in self._options(places, any_drive):
                if (then := self._driven(places, edges)) and then not in came_by:
                    came_by[then] = places, edges
                    blockers = len(then[1] & self._way(then[0]))
                    heapq.heappush(
                        frontier, (self._hops[then[0]] + 3 * blockers, len(came_by), then)
                    )
        return None

    def _options(self, places: Places, any_drive: bool) -> Iterator[list[int]]:
        own, others = places
        for edge in self._edges(own):
            if self._hops[self._heads[edge]] < np.inf:
                blocker = min(others & self._needs(edge), default=None)
                cleared = [] if blocker is None else self._push(places, blocker, self._needs(edge))
                yield [*cleared, edge]
        for blocker in sorted(others & self._way(own), key=lambda at: (-self._hops[at], at))[:4]:
            yield self._push(places, blocker, self._way(own))
        if any_drive:
            for edge in (edge for node in sorted(others) for edge in self._edges(node)):
                if not self._traps[self._heads[edge]]:
                    yield [edge]

    def _push(self, places: Places, first: int, needed: Container[int]) -> list[int]:
        """Everyone between `first` and the nearest node that is free and not needed moves up."""
        own, others = places
        ways: dict[int, tuple[int, ...]] = {first: ()}
        frontier = deque([first])
        while frontier:
            node = frontier.popleft()
            if not (node in others or node in needed or self._traps[node]):
                drives: list[int] = []
                share: deque[int] = deque()
                for edge in reversed(ways[node]):
                    share.appendleft(edge)
                    if self._tails[edge] in others:
                        drives += share
                        share.clear()
                return drives
            for edge in self._edges(node):
                head, needs = self._heads[edge], self._needs(edge)
                if not (head in ways or own in needs or (needs & others) - {first, node, head}):
                    ways[head] = (*ways[node], edge)
                    frontier.append(head)
        return []

    def _driven(self, places: Places, edges: list[int]) -> Places | None:
        own, everyone = places[0], {places[0], *places[1]}
        for edge in edges:
            everyone.discard(self._tails[edge])
            if not everyone.isdisjoint(self._needs(edge)):
                return None
            everyone.add(self._heads[edge])
            if self._tails[edge] == own:
                own = self._heads[edge]
        return own, frozenset(everyone - {own})

    def _edges(self, node: int) -> list[int]:
        return [edge for edge in self._roadmap.edges_from(node) if self._open[edge]]

    def _needs_of(self, edge: int) -> frozenset[int]:
        """What must be clear for a drive."""
        head, conflicts = self._heads[edge], self._roadmap.conflicts
        beside = conflicts(self._roadmap.node_count + edge).tolist()
        return frozenset([head, *conflicts(head).tolist(), *beside])

    def _way_from(self, node: int) -> frozenset[int]:
        """What must be clear for a shortest way to the goal."""
        needed: set[int] = set()
        while (onward := self._onward[node]) >= 0:
            needed |= self._needs(next(e for e in self._edges(node) if self._heads[e] == onward))
            node = onward
        return frozenset(needed)
