"""Lists every route that a plan within given limits can hold, each in its best order.

Routes grow from their last task backwards, so that all robots share them. A *path* is the shortest
way through a set of tasks from one of them. The k paths of a set of k tasks lie side by side.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model import Costs
from opmatsp_allocator.solvers.bounds.blend import least_own_costs
from opmatsp_allocator.solvers.bounds.pricing import Flags, Ints
from opmatsp_allocator.solvers.bounds.quick import earliest_ends
from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_STEP, LEGS_PER_UNIT, OutOfReach, Steps
from opmatsp_allocator.solvers.exact.program import Indices
from opmatsp_allocator.solvers.exact.routes.weighing import ROUNDING
from opmatsp_allocator.solvers.kernels import hot_kernel, inner
from opmatsp_allocator.travel.distance import Floats

Members = NDArray[np.int16]

_MOST_PATHS = 8_000_000
_MOST_SETS_OF_A_SIZE = 1 << 20
_MOST_ROUTES = 1_500_000
_SLOTS_PER_STEP = 1 << 18
_READ, _WRITTEN, _WORK = range(3)


class Charges(NamedTuple):
    """A plan's sum-of-cost is at least `floor` plus its legs' and ends' charges, none negative."""

    floor: float
    legs: Floats
    ends: Floats


class Pool(NamedTuple):
    """Routes. A plan made of them has a sum-of-cost of at least `floor` plus their charges."""

    members: Members
    """For each route: its robot's node, its tasks in order, and -1 to fill the row."""
    costs: Floats
    charges: Floats
    floor: float

    def only(self, chosen: Indices) -> "Pool":
        members = self.members.take(chosen, axis=0)
        return Pool(members, self.costs[chosen], self.charges[chosen], self.floor)

    def within(self, cap: float, most_total: float, robots: int) -> Steps["Pool"]:
        """The routes that a plan within both limits can hold."""
        room = np.minimum(most_total, self.costs + (robots - 1) * cap) * ROUNDING - self.floor
        chosen = np.flatnonzero((self.costs <= cap) & (self.charges <= room))
        yield 20 + len(self.costs) / 100
        return self.only(chosen)


class _Paths(NamedTuple):
    first: Members
    rest: Ints
    """The path that follows the first task."""
    length: Floats
    """Infinite if the path is of no use."""
    charge: Floats


class _Limits(NamedTuple):
    cap: float
    charge: float
    waste: float
    """A route's charge, less its cost, is at most this, or another robot would pass the cap."""


def list_routes(
    costs: Costs, charges: Charges, cap: float, most_total: float, require_all_robots: bool
) -> Steps[Pool]:
    """Raises OutOfReach if there are too many."""
    n, m, travel = costs.task_count, costs.robot_count, costs.travel
    own = least_own_costs(costs, np.ones(m))
    setting_out = earliest_ends(costs, own)[1] / ROUNDING - own
    spare = (m - 1) * cap * ROUNDING + cap * (ROUNDING - 1) - charges.floor
    limits = _Limits(cap, most_total * ROUNDING - charges.floor, spare)
    paths = _Paths(*(np.empty(_MOST_PATHS, kind) for kind in ("i2", "i4", "f8", "f8")))
    paths.first[:n], paths.length[:n], paths.charge[:n] = np.arange(n), 0.0, charges.ends[:n]
    keys = np.random.default_rng(0).integers(2**50, size=n)
    fleet = np.array([costs.ready, costs.pace])
    work = np.array([own, setting_out, costs.carry, costs.handling])
    by_own, marks = np.argsort(own, kind="stable"), np.zeros(n, np.bool_)

    idle = np.arange(n, n if require_all_robots else n + m)
    parts = [Pool(idle[:, None].astype(np.int16), costs.ready[idle - n], charges.ends[idle], 0.0)]
    begin, end, size, listed = 0, n, 1, 0
    while begin < end:
        sets = min((end - begin) // size * n // 2 + 1, _MOST_SETS_OF_A_SIZE)
        table = yield from _empty_table(2 << sets.bit_length())
        stop = min(_MOST_PATHS, end + sets * (size + 1) * 3 // 2 + n)
        counts = np.array([begin, end, 0])
        while counts[_READ] < end:
            counts[_WORK], start = 0, int(counts[_READ])
            last = min(end, start + size * max(1, LEGS_PER_STEP // (m * size * 10)))
            if not _lengthen(
                travel, charges.legs, work, by_own, costs.pace.min(), limits,
                paths, size, last, end, stop, keys, table, marks, counts,
            ):  # fmt: skip
                raise OutOfReach
            room = (counts[_READ] - start) // size * m
            part = Pool(np.empty((room, size + 1), np.int16), np.empty(room), np.empty(room), 0.0)
            found = _hand_out(
                travel, charges.legs, work, fleet, costs.allowed, limits,
                paths, size, start, counts[_READ], part.members, part.costs, part.charges,
            )  # fmt: skip
            if found:
                parts.append(part.only(np.arange(found)))
            if (listed := listed + found) > _MOST_ROUTES:
                raise OutOfReach
            yield 50 + (counts[_WORK] + 3 * room * size) / LEGS_PER_UNIT
        # The next size will grow by less than this one did, but seldom by under half as much.
        grown = counts[_WRITTEN] - end
        if counts[_WRITTEN] + grown * grown / (end - begin) / 2 > _MOST_PATHS:
            raise OutOfReach
        begin, end, size = end, int(counts[_WRITTEN]), size + 1
    return (yield from _joined(parts, charges.floor))


def _empty_table(size: int) -> Steps[Ints]:
    """Written in steps, as the first touch of so much memory is slow."""
    table = np.empty(size, np.int32)
    for first in range(0, size, _SLOTS_PER_STEP):
        table[first : first + _SLOTS_PER_STEP] = 0
        yield min(size, _SLOTS_PER_STEP) / 500
    return table


def _joined(parts: list[Pool], floor: float) -> Steps[Pool]:
    count, width = sum(len(part.costs) for part in parts), parts[-1].members.shape[1]
    pool = Pool(np.empty((count, width + 1), np.int16), np.empty(count), np.empty(count), floor)
    done = 0
    for members, costs, charges, _ in parts:
        span = slice(done, done := done + len(costs))
        pool.members[span] = -1
        pool.members[span, : members.shape[1]] = members
        pool.costs[span], pool.charges[span] = costs, charges
        yield 10 + len(costs) / 50
    return pool


@hot_kernel
def _lengthen(
    travel: Floats,
    charges: Floats,
    work: Floats,
    by_own: Indices,
    pace: float,
    limits: _Limits,
    paths: _Paths,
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
    first, rest, length, charge = paths
    cap = limits.cap * ROUNDING
    while counts[_READ] < last and counts[_WORK] < LEGS_PER_STEP:
        start = counts[_READ]
        key, own, shortest = 0, 0.0, np.inf
        for path in range(start, start + size):
            marks[first[path]] = True
            key, own = key + keys[first[path]], own + work[0, first[path]]
            shortest = length[path] if length[path] < shortest else shortest
        for task in by_own:
            if own + work[0, task] + pace * shortest > cap:
                break
            counts[_WORK] += 2 * size
            best, least = start, np.inf
            for path in range(start, start + size):
                if travel[task, first[path]] + length[path] < least:
                    best, least = path, travel[task, first[path]] + length[path]
            charged = charges[task, first[best]] + charge[best]
            soonest = work[1, task] + work[0, task] + own + pace * least
            if marks[task] or soonest > cap or charged > limits.charge:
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
            rest[place], length[place], charge[place] = best, least, charged
            counts[_WORK] += 100
        for path in range(start, start + size):
            marks[first[path]] = False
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
def _hand_out(
    travel: Floats,
    charges: Floats,
    work: Floats,
    fleet: Floats,
    allowed: Flags,
    limits: _Limits,
    paths: _Paths,
    size: int,
    begin: int,
    end: int,
    members: Members,
    costs: Floats,
    charged: Floats,
) -> int:
    """Write each robot's best route through each set, if it is within the limits; count them."""
    first, rest, length, charge = paths
    count = 0
    for start in range(begin, end, size):
        carry = handling = 0.0
        for path in range(start, start + size):
            carry, handling = carry + work[2, first[path]], handling + work[3, first[path]]
        for robot in range(len(allowed)):
            node, best, least, able = travel.shape[1] + robot, start, np.inf, True
            for path in range(start, start + size):
                able &= allowed[robot, first[path]]
                if travel[node, first[path]] + length[path] < least:
                    best, least = path, travel[node, first[path]] + length[path]
            cost = costs[count] = fleet[0, robot] + fleet[1, robot] * (least + carry) + handling
            due = charged[count] = charges[node, first[best]] + charge[best]
            if able and cost <= limits.cap and due <= limits.charge and due - cost <= limits.waste:
                members[count, 0] = node
                for place in range(size):
                    members[count, place + 1], best = first[best], rest[best]
                count += 1
    return count
