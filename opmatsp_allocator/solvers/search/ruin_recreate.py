"""Ruin and recreate by string removals (SISR), after Christiaens and Vanden Berghe (Transportation
Science 54, 2020).

A few short strings of tasks are removed around one node. Each task is then put back at its cheapest
slot near a gap or a neighbour, and now and then a slot is overlooked (a *blink*). A move that is
not accepted is undone in reverse order, which restores the plan.
"""

from typing import NamedTuple

import numpy as np

from opmatsp_allocator.solvers.kernels import Floats, Ints, ProblemData, inner
from opmatsp_allocator.solvers.search.energy import Prices, energy_delta
from opmatsp_allocator.solvers.search.insertion import detour, insert, insertion_delta, remove
from opmatsp_allocator.solvers.search.linked_plan import NONE, LinkedPlan, refresh
from opmatsp_allocator.solvers.search.neighbours import Neighbours
from opmatsp_allocator.solvers.search.rng import Rng, biased_randrange, randrange, uniform

_MAX_STRINGS = 4
_MAX_STRING_LENGTH = 4
_FAR_STRING_PROBABILITY = 0.03
_LONGEST_FIRST_PROBABILITY = 0.5
_WINDOW = 4
"""A task is tried this many places either side of each gap."""
_NEIGHBOURS_TRIED = 4
_BLINK_RATE = 0.02


class Scratch(NamedTuple):
    """What a move changed, so that it can be undone."""

    removed: Ints
    removed_after: Ints
    queue: Ints
    windows: Ints
    """For each string, the node at which the window around its gap begins."""
    touched: Ints
    old_cost: Floats
    """For each robot; negative unless it is listed in `touched`."""


def new_scratch(robot_count: int) -> Scratch:
    a, b, c, d, e = np.zeros((5, _MAX_STRINGS * (_MAX_STRING_LENGTH + 1)), np.int32)
    return Scratch(a, b, c, d, e, np.full(robot_count, -1.0))


@inner
def ruin_recreate(
    data: ProblemData,
    near: Neighbours,
    plan: LinkedPlan,
    prices: Prices,
    scratch: Scratch,
    rng: Rng,
    origin: int,
    tolerance: float,
) -> int:
    """Try one move, and keep it if the energy rises by less than the tolerance.

    Returns how many routes changed; `scratch.touched` lists them.
    """
    removed, strings, touched = _ruin(data, near, plan, scratch, rng, origin)
    _open_windows(data, plan, scratch, strings)
    _sort_removed(data, scratch, rng, removed)
    change, cheapest_metre = 0.0, np.inf
    for robot in scratch.touched[:touched]:
        old = scratch.old_cost[robot]
        change += energy_delta(prices, robot, old, plan.cost[robot] - old)
        metre = prices.base * prices.robot_weights[robot] * data.pace[robot]
        cheapest_metre = min(cheapest_metre, metre)
    still_to_carry = 0.0
    for task in scratch.queue[:removed]:
        still_to_carry += data.carry[task]

    placed = 0
    while placed < removed and change + cheapest_metre * still_to_carry < tolerance:
        task = scratch.queue[placed]
        node, more = _best_slot(data, near, plan, prices, scratch, rng, task, strings)
        if node == NONE:
            break
        touched = _touch(plan, scratch, plan.owner[node], touched)
        insert(data, plan, node, task)
        change += more
        still_to_carry -= data.carry[task]
        placed += 1

    keep = placed == removed and change < tolerance
    for robot in scratch.touched[:touched]:
        if data.require_all_robots and plan.after[len(data.carry) + robot] == NONE:
            keep = False
    if not keep:
        for slot in range(placed - 1, -1, -1):
            remove(data, plan, scratch.queue[slot])
        for slot in range(removed - 1, -1, -1):
            insert(data, plan, scratch.removed_after[slot], scratch.removed[slot])
    for robot in scratch.touched[:touched]:
        plan.cost[robot] = scratch.old_cost[robot]
        scratch.old_cost[robot] = -1.0
        if keep:
            refresh(data, plan, robot)
    return touched if keep else 0


@inner
def _ruin(
    data: ProblemData, near: Neighbours, plan: LinkedPlan, scratch: Scratch, rng: Rng, origin: int
) -> tuple[int, int, int]:
    """Remove a few strings near the origin. Returns the counts of tasks, strings and routes."""
    n = len(data.carry)
    longest = 1 + randrange(rng, _MAX_STRING_LENGTH)
    lists = near.before if origin < n and randrange(rng, 2) else near.after
    removed, strings, touched = 0, 0, 0
    node = origin
    for _ in range(2 + randrange(rng, _MAX_STRINGS - 1)):
        if node != NONE and plan.owner[node] != NONE:
            touched = _touch(plan, scratch, plan.owner[node], touched)
            length = 1 + randrange(rng, longest)
            for _ in range(1 + randrange(rng, length)):
                if node < n:
                    node = plan.before[node]
            scratch.windows[strings] = node
            strings += 1
            while length > 0 and plan.after[node] != NONE:
                scratch.removed[removed], scratch.removed_after[removed] = (plan.after[node], node)
                remove(data, plan, plan.after[node])
                removed += 1
                length -= 1
        node = lists[origin, biased_randrange(rng, lists.shape[1])]
        if uniform(rng) < _FAR_STRING_PROBABILITY:
            node = randrange(rng, len(plan.after))
    return removed, strings, touched


@inner
def _open_windows(data: ProblemData, plan: LinkedPlan, scratch: Scratch, strings: int) -> None:
    """Step back from each gap, and past any task that a later string removed."""
    for string in range(strings):
        node, steps = scratch.windows[string], 0
        while node < len(data.carry) and (steps < _WINDOW or plan.owner[node] == NONE):
            node, steps = plan.before[node], steps + 1
        scratch.windows[string] = node


@inner
def _sort_removed(data: ProblemData, scratch: Scratch, rng: Rng, removed: int) -> None:
    """Queue the removed tasks at random, or longest first, which packs routes more evenly."""
    longest_first = uniform(rng) < _LONGEST_FIRST_PROBABILITY
    queue = scratch.queue
    for count in range(removed):
        task, slot = scratch.removed[count], count
        if longest_first:
            while slot > 0 and data.carry[queue[slot - 1]] < data.carry[task]:
                queue[slot] = queue[slot - 1]
                slot -= 1
        else:
            slot = randrange(rng, count + 1)
            queue[count] = queue[slot]
        queue[slot] = task


@inner
def _best_slot(
    data: ProblemData,
    near: Neighbours,
    plan: LinkedPlan,
    prices: Prices,
    scratch: Scratch,
    rng: Rng,
    task: int,
    strings: int,
) -> tuple[int, float]:
    """The node to put the task after, near a gap or a neighbour, and the energy's rise."""
    best, least = NONE, np.inf
    for candidate in range(strings + 2 * min(_NEIGHBOURS_TRIED, near.after.shape[1])):
        if candidate < strings:
            node = _best_in_window(data, plan, scratch.windows[candidate], task)
        else:
            node = _beside_neighbour(near, plan, task, candidate - strings)
        if node != NONE:
            more = insertion_delta(data, plan, prices, node, task)
            # Overlooking a slot now and then keeps the same plan from being rebuilt for ever.
            if more < least and uniform(rng) > _BLINK_RATE:
                best, least = node, more
    return best, least


@inner
def _best_in_window(data: ProblemData, plan: LinkedPlan, node: int, task: int) -> int:
    best, shortest = NONE, np.inf
    for _ in range(2 * _WINDOW + 1):
        length = detour(data, plan, node, task)
        if length < shortest:
            best, shortest = node, length
        node = plan.after[node]
        if node == NONE:
            break
    return best


@inner
def _beside_neighbour(near: Neighbours, plan: LinkedPlan, task: int, number: int) -> int:
    """The slot after a good predecessor for even numbers, before a good successor for odd."""
    other = near.after[task, number >> 1] if number & 1 else near.before[task, number >> 1]
    if other == NONE or plan.owner[other] == NONE:
        return NONE
    return plan.before[other] if number & 1 else other


@inner
def _touch(plan: LinkedPlan, scratch: Scratch, robot: int, touched: int) -> int:
    if scratch.old_cost[robot] >= 0.0:
        return touched
    scratch.old_cost[robot] = plan.cost[robot]
    scratch.touched[touched] = robot
    return touched + 1
