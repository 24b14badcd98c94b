"""Searches a pool for routes that hold each robot and each task exactly once.

This is Knuth's Algorithm X ("Dancing links", 2000) on bit masks: depth first, always branching on
the node that the fewest routes can still cover. A branch ends when its routes' reduced costs pass
the limit on the sum-of-cost. Of identical robots, only the first unused one is tried. The search's
whole state is in `_Stack`, so that it can pause. `masks` has a row for each route, with a bit for
each node.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model import Routes
from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_STEP, LEGS_PER_UNIT, Steps
from opmatsp_allocator.solvers.bounds.units import just_below
from opmatsp_allocator.solvers.exact.routes.epsilon_constraint import ROUNDING
from opmatsp_allocator.solvers.exact.routes.route_enumeration import Members, RoutePool
from opmatsp_allocator.solvers.kernels import Floats, Indices, Ints, hot_kernel, inner

_END, _CURSOR, _NODE = range(3)
_REDUCED_COST, _WITH_SLACK = range(2)
_DONE, _PAUSED, _FOUND = range(3)


class _Choices(NamedTuple):
    """The routes, by rising reduced cost."""

    members: Members
    masks: NDArray[np.int64]
    prices: Floats
    """Shape (routes, 2): the reduced cost, alone and with the slack up to the cap."""
    same_as: Indices
    """For each node, an earlier robot that is just like it, or -1."""


class _Stack(NamedTuple):
    """Level d has chosen d - 1 routes. Its list holds the routes that still fit."""

    lists: Ints
    levels: Indices
    """Where the level's list ends, how far it has been tried, and the node to be covered."""
    covered: NDArray[np.int64]
    spent: Floats
    counts: Indices


class ExactCover:
    """One depth-first search, which can be asked for ever cheaper plans."""

    def __init__(self, pool: RoutePool, same_as: Indices, robots: int, cap: float) -> None:
        """The pool must be in order of reduced cost."""
        self._pool, self._robots, self._cap = pool, robots, cap
        count, words = len(pool.costs), (len(same_as) + 63) // 64
        prices = np.column_stack([pool.reduced, pool.reduced + (cap - pool.costs)])
        self._choices = _Choices(pool.members, np.zeros((count, words), np.int64), prices, same_as)
        _fill_masks(pool.members, self._choices.masks)
        self._stack = _Stack(
            lists=np.empty(count * (robots + 2), np.int32),
            levels=np.zeros((robots + 2, 3), np.intp),
            covered=np.zeros((robots + 2, words), np.int64),
            spent=np.zeros((robots + 2, 2)),
            counts=np.zeros(len(same_as), np.intp),
        )
        self._stack.lists[:count] = np.arange(count)
        self._stack.levels[0, _END] = count
        self._depth = np.zeros(1, np.intp)

    def best(self, max_total: float, unit: float, any_will_do: bool) -> Steps[Routes | None]:
        """The plan of least sum-of-cost within the limit, or None if there is none."""
        pool, stack, m = self._pool, self._stack, self._robots
        routes, status = None, _PAUSED
        while status != _DONE and not (routes and any_will_do):
            limits = np.array([max_total, m * self._cap]) * ROUNDING - pool.lp_bound
            status, work = _search(self._choices, stack, limits, self._depth)
            yield 20 + work / LEGS_PER_UNIT
            if status == _FOUND:
                chosen = stack.lists[stack.levels[1 : m + 1, _CURSOR] - 1]
                total = math.fsum(pool.costs[chosen])
                if total <= max_total:
                    max_total = just_below(total, unit)
                    rows = sorted(pool.members[chosen].tolist())
                    routes = [row[1 : row.index(-1)] for row in rows]
        return routes


@hot_kernel
def _fill_masks(members: Members, masks: NDArray[np.int64]) -> None:
    for route in range(len(members)):
        for place in range(members.shape[1]):
            node = members[route, place]
            if node >= 0:
                masks[route, node >> 6] |= 1 << (node & 63)


@hot_kernel
def _search(choices: _Choices, stack: _Stack, limits: Floats, at: Indices) -> tuple[int, int]:
    """Go on from the depth `at[0]`, until a plan is found or a while has passed."""
    members, masks, prices, same_as = choices
    lists, levels, covered, spent, _ = stack
    depth, work, status = at[0], 0, _PAUSED
    if not depth:
        depth = 1 if _narrow(choices, stack, limits, depth) == 1 else 0
    while depth and status == _PAUSED and work < LEGS_PER_STEP:
        if levels[depth, _CURSOR] == levels[depth, _END]:
            depth -= 1
            continue
        route, node = lists[levels[depth, _CURSOR]], levels[depth, _NODE]
        levels[depth, _CURSOR] += 1
        work += 2
        same_robot = same_as[members[route, 0]]
        if not masks[route, node >> 6] >> (node & 63) & 1:
            continue
        if same_robot >= 0 and not covered[depth, same_robot >> 6] >> (same_robot & 63) & 1:
            continue
        for word in range(masks.shape[1]):
            covered[depth + 1, word] = covered[depth, word] | masks[route, word]
        for kind in range(2):
            spent[depth + 1, kind] = spent[depth, kind] + prices[route, kind]
        if spent[depth + 1, _REDUCED_COST] <= limits[_REDUCED_COST]:
            work += 2 * len(same_as) + 3 * (levels[depth, _END] - levels[depth - 1, _END])
            left = _narrow(choices, stack, limits, depth)
            depth += left == 1
            status = _FOUND if left == 0 else _PAUSED
    at[0] = depth
    return status if depth else _DONE, work


@inner
def _narrow(choices: _Choices, stack: _Stack, limits: Floats, depth: int) -> int:
    """Make the next level's list, and pick the node that has the fewest routes in it.

    Returns 1 for a node to cover, 0 if all are covered, and -1 if one can no longer be.
    """
    members, masks, prices, same_as = choices
    lists, levels, covered, spent, counts = stack
    reduced_cost = limits[_REDUCED_COST] - spent[depth + 1, _REDUCED_COST]
    with_slack = limits[_WITH_SLACK] - spent[depth + 1, _WITH_SLACK]
    for node in range(len(counts)):
        counts[node] = 0
    end = levels[depth, _END]
    for slot in range(levels[depth - 1, _END] if depth else 0, end):
        route, clash = lists[slot], 0
        if prices[route, _REDUCED_COST] > reduced_cost:
            break
        for word in range(masks.shape[1]):
            clash |= masks[route, word] & covered[depth + 1, word]
        if not clash and prices[route, _WITH_SLACK] <= with_slack:
            lists[end], end, place = route, end + 1, 0
            while members[route, place] >= 0:
                counts[members[route, place]] += 1
                place += 1
    best = -1
    for node in range(len(counts)):
        if not covered[depth + 1, node >> 6] >> (node & 63) & 1:
            if not counts[node]:
                return -1
            # Of robots that are alike, the first comes first.
            if (
                same_as[node] < 0
                or covered[depth + 1, same_as[node] >> 6] >> (same_as[node] & 63) & 1
            ):
                best = node if best < 0 or counts[node] < counts[best] else best
    levels[depth + 1, _END], levels[depth + 1, _CURSOR] = end, levels[depth, _END]
    levels[depth + 1, _NODE] = best
    return 1 if best >= 0 else 0
