"""Branch and bound on the assignment relaxation (Carpaneto and Toth, Management Science 26, 1980).

Every plan lacks some arc of a given cycle. So branch k bans the cycle's k-th arc and locks those
before it, and one shortest path restores the best assignment. That is far quicker than a linear
program, and wins where cuts add little, as in matrices with no geometry.

The search is depth first, up to a limit on travel that rises in steps. Each limit that it exhausts
is a lower bound, capped by the least reduced cost of the arcs that were not listed.
"""

from typing import NamedTuple

import numpy as np

from opmatsp_allocator.solvers.bounds.pricing import Duals, cheapest_arrivals
from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_STEP, LEGS_PER_UNIT, Steps
from opmatsp_allocator.solvers.bounds.surrogate import EPSILON
from opmatsp_allocator.solvers.exact.flow.travel_incumbent import TravelIncumbent
from opmatsp_allocator.solvers.exact.linear_program import sum_below
from opmatsp_allocator.solvers.kernels import Floats, Indices, Ints, hot_kernel, inner

_NEAR = 16
_MAX_DEPTH = 200
_WIDENING = 1.25
_DRIFT = 1 + 1e-9
"""Covers the rounding of the sums along one branch."""
_DONE, _PAUSED, _FOUND, _TOO_DEEP = range(4)
_LENGTH, _TRIED = range(2)


class _Graph(NamedTuple):
    """Arcs by head. The last head stands for the end of a route, and takes several nodes."""

    first: Indices
    tails: Indices
    heads: Indices
    costs: Floats
    """Reduced costs at the root, and infinite while an arc is banned."""


class _Stack(NamedTuple):
    """A row for each depth."""

    arcs: Indices
    """Each node's arc out."""
    prices: Floats
    excess: Floats
    """Over the root's bound; and the cost of the arc that is banned below this depth."""
    cycles: Indices
    """The nodes whose arcs are branched on."""
    progress: Indices


def branch_and_bound(best: TravelIncumbent, node_duals: Floats, matching: Ints) -> Steps[None]:
    """Search all plans up to a travel that rises from the assignment's, until one is found."""
    n, nodes = len(best.legs.column), len(matching)
    matched, task_duals = np.flatnonzero(matching >= 0), np.zeros(n)
    tasks = matching[matched]
    task_duals[tasks] = best.legs.between(matched, tasks) - node_duals[matched]
    duals = Duals.without_sets(node_duals, task_duals)
    near, reduced = yield from cheapest_arrivals(best.legs, duals, _NEAR)
    unlisted = reduced[:, -1].min() if near.shape[1] < nodes - 1 else np.inf
    own = np.where(matching < 0, n, matching)
    tails: Indices = np.append(near.astype(np.intp), np.arange(nodes))
    heads = np.append(np.arange(n).repeat(near.shape[1]), np.full(nodes, n))
    costs = np.maximum(np.append(reduced, best.idle - duals.nodes), 0.0)
    others = own[tails] != heads
    tails, heads = np.append(np.arange(nodes), tails[others]), np.append(own, heads[others])
    costs = np.append(np.zeros(nodes), costs[others])
    terms = np.concatenate([node_duals, task_duals, np.minimum(reduced[:, 0], 0.0)])
    root_bound = sum_below(terms) - 4 * EPSILON * float(np.abs(terms).sum())

    reach = max(best.travel_bound - root_bound, 1e-3 * (best.cutoff - root_bound))
    while root_bound < best.cutoff:
        reach = min(_WIDENING * reach, best.cutoff - root_bound)
        kept = np.flatnonzero(costs <= reach * _DRIFT)
        kept = kept[np.argsort(heads[kept], kind="stable")]
        first = np.searchsorted(heads[kept], np.arange(n + 2))
        graph = _Graph(first, tails[kept], heads[kept], costs[kept])
        if not (yield from _explore(best, graph, np.argsort(kept)[:nodes], root_bound, reach)):
            return
        best.raise_bound(min(root_bound + min(reach, unlisted), best.cutoff))
        if reach >= best.cutoff - root_bound:
            return


def _explore(
    best: TravelIncumbent, graph: _Graph, arcs: Indices, root_bound: float, reach: float
) -> Steps[bool]:
    """Offer the best plan within reach of the root's bound, if any. False if cut short."""
    nodes, end = len(arcs), len(graph.first) - 2
    stack = _Stack(
        arcs=np.empty((_MAX_DEPTH, nodes), np.intp),
        prices=np.empty((_MAX_DEPTH, nodes)),
        excess=np.zeros((_MAX_DEPTH, 2)),
        cycles=np.empty((_MAX_DEPTH, nodes), np.intp),
        progress=np.zeros((_MAX_DEPTH, 2), np.intp),
    )
    stack.arcs[0], stack.prices[0], stack.progress[0, _TRIED] = arcs, 0.0, -1
    marks, distances = np.zeros((4, nodes), np.intp), np.zeros(nodes)
    depth, status = 0, _PAUSED
    while status in (_PAUSED, _FOUND):
        limit = min(reach, best.cutoff - root_bound) * _DRIFT
        status, depth, work = _descend(graph, stack, depth, limit, marks, distances)
        if status == _FOUND:
            heads = graph.heads[stack.arcs[depth]]
            if not best.offer(np.where(heads == end, -1, heads).astype(np.int32)):
                return False
        yield 100 + work / LEGS_PER_UNIT
    return status == _DONE


@hot_kernel
def _descend(
    graph: _Graph, stack: _Stack, depth: int, limit: float, marks: Indices, distances: Floats
) -> tuple[int, int, int]:
    """Search depth first for a while. Branch k bans a cycle's k-th arc and locks those before."""
    arcs, prices, excess, cycles, progress = stack
    locked, work = marks[0], 0
    while depth >= 0 and work < LEGS_PER_STEP:
        tried = progress[depth, _TRIED]
        if tried < 0:
            length = _shortest_cycle(graph, arcs[depth], locked, marks[1], cycles[depth])
            progress[depth, _LENGTH], progress[depth, _TRIED] = length, 0
            work += 4 * len(locked)
            if length < 0:
                return _FOUND, depth, work
            continue
        if tried:
            graph.costs[arcs[depth, cycles[depth, tried - 1]]] = excess[depth, 1]
            locked[cycles[depth, tried - 1]] = 1
        if tried >= progress[depth, _LENGTH] or excess[depth, 0] > limit:
            for place in range(tried):
                locked[cycles[depth, place]] = 0
            depth -= 1
            continue
        if depth + 1 == len(arcs):
            return _TOO_DEEP, depth, work
        node = cycles[depth, tried]
        progress[depth, _TRIED] += 1
        excess[depth, 1] = graph.costs[arcs[depth, node]]
        for other in range(len(locked)):
            arcs[depth + 1, other] = arcs[depth, other]
            prices[depth + 1, other] = prices[depth, other]
        room = limit - excess[depth, 0]
        added, read = _rematch(
            graph, arcs[depth + 1], prices[depth + 1], node, room, marks, distances
        )
        work += 2 * len(locked) + read
        if added <= room:
            depth += 1
            excess[depth, 0], progress[depth, _TRIED] = excess[depth - 1, 0] + added, -1
    return _PAUSED if depth >= 0 else _DONE, depth, work


@inner
def _shortest_cycle(
    graph: _Graph, arcs: Indices, locked: Indices, walked: Indices, cycle: Indices
) -> int:
    """List the unlocked nodes of the cycle that has the fewest, and count them; -1 if no cycle."""
    end, best, fewest = len(graph.first) - 2, -1, -1
    for node in range(len(walked)):
        walked[node] = 0
    # Robots come first, so every later walk goes round a cycle.
    for start in range(len(walked) - 1, -1, -1):
        if not walked[start]:
            node, size = start, 0
            while not walked[node] and (node != end or node == start):
                walked[node], size = 1, size + 1 - locked[node]
                node = graph.heads[arcs[node]]
            if start < end and (best < 0 or size < fewest):
                best, fewest = start, size
    for place in range(fewest):
        while locked[best]:
            best = graph.heads[arcs[best]]
        cycle[place], best = best, graph.heads[arcs[best]]
    return fewest


@inner
def _rematch(
    graph: _Graph,
    arcs: Indices,
    prices: Floats,
    freed: int,
    room: float,
    marks: Indices,
    distances: Floats,
) -> tuple[float, int]:
    """Ban the node's arc and rematch by Dijkstra's search. Gives the cost added, and the work."""
    first, tails, heads, costs = graph
    locked, reached, via, displaced = marks[0], marks[1], marks[2], marks[3]
    for node in range(len(distances)):
        distances[node] = np.inf
    node, offset = freed, prices[freed] - costs[arcs[freed]]
    costs[arcs[freed]] = np.inf
    settled, size, work, ends_read = 0, 0, 0, False
    while True:
        head = heads[arcs[node]]
        if head != len(first) - 2 or not ends_read:
            ends_read |= head == len(first) - 2
            for arc in range(first[head], first[head + 1]):
                tail = tails[arc]
                distance = offset + costs[arc] - prices[tail]
                if distance <= room and distance < distances[tail] and not locked[tail]:
                    if distances[tail] == np.inf:
                        reached[size], size = tail, size + 1
                    distances[tail], via[tail], displaced[tail] = distance, arc, node
        if settled == size:
            return np.inf, work
        nearest = settled
        for slot in range(settled, size):
            nearest = slot if distances[reached[slot]] < distances[reached[nearest]] else nearest
        work += 30 + size - settled
        node, reached[nearest] = reached[nearest], reached[settled]
        if node == freed:
            break
        reached[settled], settled = node, settled + 1
        offset = distances[node] + prices[node] - costs[arcs[node]]
        # Settled for good, whatever the rounding; its price is put right once the path is known.
        prices[node], distances[node] = prices[node] + distances[node], -np.inf
    for slot in range(settled):
        prices[reached[slot]] -= distances[freed]
    while True:
        arcs[node], node = via[node], displaced[node]
        if node == freed:
            return distances[freed], work
