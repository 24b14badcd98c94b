"""Enumerates every route that a plan within given limits can hold, each in its best order.

This is a labelling algorithm with pruning by reduced cost, as in Baldacci, Christofides and
Mingozzi (Mathematical Programming 115, 2008). Routes grow from their last task backwards, so that
all robots share them. A *label* is the shortest way through a set of tasks from one of them, which
dominates every other order. It is dropped when no robot could finish it within the cap, or when its
reduced cost takes the sum-of-cost over its limit. No cost is negative, so nothing that grows from
it could do better, and no triangle inequality is needed.

The k labels of a set of k tasks lie side by side, and a hash table finds the set. `work` has shape
(4, n): each task's least own cost, earliest start, loaded distance and handling time. `fleet` has
shape (2, m): each robot's ready time and pace.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model import Costs
from opmatsp_allocator.solvers.bounds.quick import earliest_ends
from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_STEP, LEGS_PER_UNIT, OutOfReach, Steps
from opmatsp_allocator.solvers.bounds.surrogate import min_own_costs
from opmatsp_allocator.solvers.exact.routes.epsilon_constraint import ROUNDING
from opmatsp_allocator.solvers.kernels import Flags, Floats, Indices, Ints, hot_kernel, inner

Members = NDArray[np.int16]

_MAX_LABELS = 8_000_000
_MAX_SETS_OF_A_SIZE = 1 << 20
_MAX_ROUTES = 1_500_000
_SLOTS_PER_STEP = 1 << 18
_READ, _WRITTEN, _WORK = range(3)


class ReducedCosts(NamedTuple):
    """A plan's sum-of-cost is at least `lp_bound` plus the entries of its legs and ends.

    None is negative. `legs` has shape (n + m, n), and `ends` (n + m,).
    """

    lp_bound: float
    legs: Floats
    ends: Floats


class RoutePool(NamedTuple):
    """A plan's sum-of-cost is at least `lp_bound` plus its routes' reduced costs."""

    members: Members
    """For each route: its robot's node, its tasks in order, and -1 to fill the row."""
    costs: Floats
    reduced: Floats
    lp_bound: float

    def only(self, chosen: Indices) -> "RoutePool":
        members = self.members.take(chosen, axis=0)
        return RoutePool(members, self.costs[chosen], self.reduced[chosen], self.lp_bound)

    def within(self, cap: float, max_total: float, robots: int) -> Steps["RoutePool"]:
        """The routes that a plan within both limits can hold."""
        room = np.minimum(max_total, self.costs + (robots - 1) * cap) * ROUNDING - self.lp_bound
        chosen = np.flatnonzero((self.costs <= cap) & (self.reduced <= room))
        yield 20 + len(self.costs) / 100
        return self.only(chosen)


class _Labels(NamedTuple):
    first: Members
    rest: Ints
    """The label that follows the first task."""
    length: Floats
    """Infinite if the label is of no use."""
    reduced_cost: Floats


class _Limits(NamedTuple):
    cap: float
    reduced_cost: float
    with_slack: float
    """The most that a route's reduced cost, less its cost, may be if the others keep the cap."""


def enumerate_routes(
    costs: Costs, reduced: ReducedCosts, cap: float, max_total: float, require_all_robots: bool
) -> Steps[RoutePool]:
    """Raises OutOfReach if there are too many."""
    n, m, travel = costs.task_count, costs.robot_count, costs.travel
    own = min_own_costs(costs, np.ones(m))
    setting_out = earliest_ends(costs, own)[1] / ROUNDING - own
    spare = (m - 1) * cap * ROUNDING + cap * (ROUNDING - 1) - reduced.lp_bound
    limits = _Limits(cap, max_total * ROUNDING - reduced.lp_bound, spare)
    labels = _Labels(*(np.empty(_MAX_LABELS, kind) for kind in ("i2", "i4", "f8", "f8")))
    labels.first[:n], labels.length[:n] = np.arange(n), 0.0
    labels.reduced_cost[:n] = reduced.ends[:n]
    keys = np.random.default_rng(0).integers(2**50, size=n)
    fleet = np.array([costs.ready, costs.pace])
    work = np.array([own, setting_out, costs.carry, costs.handling])
    by_own, marks = np.argsort(own, kind="stable"), np.zeros(n, np.bool_)

    idle = np.arange(n, n if require_all_robots else n + m)
    parts = [
        RoutePool(idle[:, None].astype(np.int16), costs.ready[idle - n], reduced.ends[idle], 0.0)
    ]
    begin, end, size, listed = 0, n, 1, 0
    while begin < end:
        sets = min((end - begin) // size * n // 2 + 1, _MAX_SETS_OF_A_SIZE)
        table = yield from _empty_table(2 << sets.bit_length())
        stop = min(_MAX_LABELS, end + sets * (size + 1) * 3 // 2 + n)
        counts = np.array([begin, end, 0])
        while counts[_READ] < end:
            counts[_WORK], start = 0, int(counts[_READ])
            last = min(end, start + size * max(1, LEGS_PER_STEP // (m * size * 10)))
            if not _extend_labels(
                travel, reduced.legs, work, by_own, costs.pace.min(), limits,
                labels, size, last, end, stop, keys, table, marks, counts,
            ):  # fmt: skip
                raise OutOfReach
            room = (counts[_READ] - start) // size * m
            part = _empty_pool(room, size + 1)
            found = _complete_routes(
                travel, reduced.legs, work, fleet, costs.allowed, limits,
                labels, size, start, counts[_READ], part.members, part.costs, part.reduced,
            )  # fmt: skip
            if found:
                parts.append(part.only(np.arange(found)))
            if (listed := listed + found) > _MAX_ROUTES:
                raise OutOfReach
            yield 50 + (counts[_WORK] + 3 * room * size) / LEGS_PER_UNIT
        # The next size will grow by less than this one did, but seldom by under half as much.
        grown = counts[_WRITTEN] - end
        if counts[_WRITTEN] + grown * grown / (end - begin) / 2 > _MAX_LABELS:
            raise OutOfReach
        begin, end, size = end, int(counts[_WRITTEN]), size + 1
    return (yield from _joined(parts, reduced.lp_bound))


def _empty_pool(count: int, width: int, lp_bound: float = 0.0) -> RoutePool:
    return RoutePool(np.empty((count, width), np.int16), np.empty(count), np.empty(count), lp_bound)


def _empty_table(size: int) -> Steps[Ints]:
    """Written in steps, as the first touch of so much memory is slow."""
    table = np.empty(size, np.int32)
    for first in range(0, size, _SLOTS_PER_STEP):
        table[first : first + _SLOTS_PER_STEP] = 0
        yield min(size, _SLOTS_PER_STEP) / 500
    return table


def _joined(parts: list[RoutePool], lp_bound: float) -> Steps[RoutePool]:
    count, width = sum(len(part.costs) for part in parts), parts[-1].members.shape[1]
    pool = _empty_pool(count, width + 1, lp_bound)
    done = 0
    for members, costs, reduced, _ in parts:
        span = slice(done, done := done + len(costs))
        pool.members[span] = -1
        pool.members[span, : members.shape[1]] = members
        pool.costs[span], pool.reduced[span] = costs, reduced
        yield 10 + len(costs) / 50
    return pool


@hot_kernel
def _extend_labels(
    travel: Floats,
    reduced: Floats,
    work: Floats,
    by_own: Indices,
    pace: float,
    limits: _Limits,
    labels: _Labels,
    size: int,
    last: int,
    end: int,
    stop: int,
    keys: Indices,
    table: Ints,
    marks: Flags,
    counts: Indices,
) -> bool:
    """For a while, put each other task before each set. False if the room runs out at `stop`."""
    first, rest, length, reduced_cost = labels
    cap = limits.cap * ROUNDING
    while counts[_READ] < last and counts[_WORK] < LEGS_PER_STEP:
        start = counts[_READ]
        key, own, shortest = 0, 0.0, np.inf
        for label in range(start, start + size):
            marks[first[label]] = True
            key, own = key + keys[first[label]], own + work[0, first[label]]
            shortest = length[label] if length[label] < shortest else shortest
        for task in by_own:
            if own + work[0, task] + pace * shortest > cap:
                break
            counts[_WORK] += 2 * size
            best, least = start, np.inf
            for label in range(start, start + size):
                if travel[task, first[label]] + length[label] < least:
                    best, least = label, travel[task, first[label]] + length[label]
            route_reduced = reduced[task, first[best]] + reduced_cost[best]
            soonest = work[1, task] + work[0, task] + own + pace * least
            if marks[task] or soonest > cap or route_reduced > limits.reduced_cost:
                continue
            marks[task] = True
            slot = _slot_of(first, size + 1, marks, table, key + keys[task])
            marks[task] = False
            if not table[slot]:
                place = table[slot] = counts[_WRITTEN]
                counts[_WRITTEN] += size + 1
                if counts[_WRITTEN] > stop:
                    return False
                for offset in range(size + 1):
                    first[place + offset] = first[start + offset] if offset < size else task
                    length[place + offset] = np.inf
            place = table[slot]
            while first[place] != task:
                place += 1
            rest[place], length[place], reduced_cost[place] = best, least, route_reduced
            counts[_WORK] += 100
        for label in range(start, start + size):
            marks[first[label]] = False
        counts[_READ] += size
    return True


@inner
def _slot_of(first: Members, size: int, marks: Flags, table: Ints, key: int) -> int:
    """Where the hash table holds, or would hold, the place of the set of marked tasks."""
    slot = key & len(table) - 1
    while table[slot]:
        matched = 0
        while matched < size and marks[first[table[slot] + matched]]:
            matched += 1
        if matched == size:
            break
        slot = slot + 1 & len(table) - 1
    return slot


@hot_kernel
def _complete_routes(
    travel: Floats,
    reduced: Floats,
    work: Floats,
    fleet: Floats,
    allowed: Flags,
    limits: _Limits,
    labels: _Labels,
    size: int,
    begin: int,
    end: int,
    members: Members,
    costs: Floats,
    route_reduced: Floats,
) -> int:
    """Write each robot's best route through each set, if it is within the limits; count them."""
    first, rest, length, reduced_cost = labels
    count = 0
    for start in range(begin, end, size):
        carry = handling = 0.0
        for label in range(start, start + size):
            carry, handling = carry + work[2, first[label]], handling + work[3, first[label]]
        for robot in range(len(allowed)):
            node, best, least, able = travel.shape[1] + robot, start, np.inf, True
            for label in range(start, start + size):
                able &= allowed[robot, first[label]]
                if travel[node, first[label]] + length[label] < least:
                    best, least = label, travel[node, first[label]] + length[label]
            cost = costs[count] = fleet[0, robot] + fleet[1, robot] * (least + carry) + handling
            due = route_reduced[count] = reduced[node, first[best]] + reduced_cost[best]
            able &= cost <= limits.cap and due <= limits.reduced_cost
            if able and due - cost <= limits.with_slack:
                members[count, 0] = node
                for place in range(size):
                    members[count, place + 1], best = first[best], rest[best]
                count += 1
    return count
