"""Ruin and recreate: take strings of tasks out around one place, and put each back at its best."""

from typing import NamedTuple

import numpy as np

from opmatsp_allocator.solvers.kernels import inner
from opmatsp_allocator.solvers.search.chance import Dice, below, early, fraction
from opmatsp_allocator.solvers.search.energy import Prices, rise
from opmatsp_allocator.solvers.search.insertion import detour, insert, remove, rise_after
from opmatsp_allocator.solvers.search.neighbours import Ints, Neighbours
from opmatsp_allocator.solvers.search.state import NONE, Chains, Floor, refresh
from opmatsp_allocator.travel.distance import Floats

_MOST_STRINGS = 4
_LONGEST_STRING = 4
_FAR_STRING_CHANCE = 0.03
_LONGEST_FIRST_CHANCE = 0.5
_WINDOW = 4
"""A task is tried this many places either side of each gap."""
_NEIGHBOURS_TRIED = 4
_BLINK_CHANCE = 0.02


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
    a, b, c, d, e = np.zeros((5, _MOST_STRINGS * (_LONGEST_STRING + 1)), np.int32)
    return Scratch(a, b, c, d, e, np.full(robot_count, -1.0))


@inner
def rebuild(
    floor: Floor,
    near: Neighbours,
    chains: Chains,
    prices: Prices,
    scratch: Scratch,
    dice: Dice,
    origin: int,
    tolerance: float,
) -> int:
    """Try one move, and keep it if the energy rises by less than the tolerance.

    Returns how many routes changed; `scratch.touched` lists them.
    """
    removed, strings, touched = _ruin(floor, near, chains, scratch, dice, origin)
    _open_windows(floor, chains, scratch, strings)
    _line_up(floor, scratch, dice, removed)
    change, cheapest_metre = 0.0, np.inf
    for robot in scratch.touched[:touched]:
        old = scratch.old_cost[robot]
        change += rise(prices, robot, old, chains.cost[robot] - old)
        cheapest_metre = min(cheapest_metre, prices.base * prices.worth[robot] * floor.pace[robot])
    still_to_carry = 0.0
    for task in scratch.queue[:removed]:
        still_to_carry += floor.carry[task]

    placed = 0
    while placed < removed and change + cheapest_metre * still_to_carry < tolerance:
        task = scratch.queue[placed]
        node, more = _best_slot(floor, near, chains, prices, scratch, dice, task, strings)
        if node == NONE:
            break
        touched = _touch(chains, scratch, chains.owner[node], touched)
        insert(floor, chains, node, task)
        change += more
        still_to_carry -= floor.carry[task]
        placed += 1

    keep = placed == removed and change < tolerance
    for robot in scratch.touched[:touched]:
        if floor.keep_all_busy and chains.after[len(floor.carry) + robot] == NONE:
            keep = False
    if not keep:
        for slot in range(placed - 1, -1, -1):
            remove(floor, chains, scratch.queue[slot])
        for slot in range(removed - 1, -1, -1):
            insert(floor, chains, scratch.removed_after[slot], scratch.removed[slot])
    for robot in scratch.touched[:touched]:
        chains.cost[robot] = scratch.old_cost[robot]
        scratch.old_cost[robot] = -1.0
        if keep:
            refresh(floor, chains, robot)
    return touched if keep else 0


@inner
def _ruin(
    floor: Floor, near: Neighbours, chains: Chains, scratch: Scratch, dice: Dice, origin: int
) -> tuple[int, int, int]:
    """Remove a few strings near the origin. Returns the counts of tasks, strings and routes."""
    n = len(floor.carry)
    longest = 1 + below(dice, _LONGEST_STRING)
    lists = near.before if origin < n and below(dice, 2) else near.after
    removed, strings, touched = 0, 0, 0
    node = origin
    for _ in range(2 + below(dice, _MOST_STRINGS - 1)):
        if node != NONE and chains.owner[node] != NONE:
            touched = _touch(chains, scratch, chains.owner[node], touched)
            length = 1 + below(dice, longest)
            for _ in range(1 + below(dice, length)):
                if node < n:
                    node = chains.before[node]
            scratch.windows[strings] = node
            strings += 1
            while length > 0 and chains.after[node] != NONE:
                scratch.removed[removed], scratch.removed_after[removed] = chains.after[node], node
                remove(floor, chains, chains.after[node])
                removed += 1
                length -= 1
        node = lists[origin, early(dice, lists.shape[1])]
        if fraction(dice) < _FAR_STRING_CHANCE:
            node = below(dice, len(chains.after))
    return removed, strings, touched


@inner
def _open_windows(floor: Floor, chains: Chains, scratch: Scratch, strings: int) -> None:
    """Step back from each gap, and past any task that a later string removed."""
    for string in range(strings):
        node, steps = scratch.windows[string], 0
        while node < len(floor.carry) and (steps < _WINDOW or chains.owner[node] == NONE):
            node, steps = chains.before[node], steps + 1
        scratch.windows[string] = node


@inner
def _line_up(floor: Floor, scratch: Scratch, dice: Dice, removed: int) -> None:
    """Queue the removed tasks at random, or longest first, which packs routes more evenly."""
    longest_first = fraction(dice) < _LONGEST_FIRST_CHANCE
    queue = scratch.queue
    for count in range(removed):
        task, slot = scratch.removed[count], count
        if longest_first:
            while slot > 0 and floor.carry[queue[slot - 1]] < floor.carry[task]:
                queue[slot] = queue[slot - 1]
                slot -= 1
        else:
            slot = below(dice, count + 1)
            queue[count] = queue[slot]
        queue[slot] = task


@inner
def _best_slot(
    floor: Floor,
    near: Neighbours,
    chains: Chains,
    prices: Prices,
    scratch: Scratch,
    dice: Dice,
    task: int,
    strings: int,
) -> tuple[int, float]:
    """The node to put the task after, near a gap or a neighbour, and the energy's rise."""
    best, least = NONE, np.inf
    for candidate in range(strings + 2 * min(_NEIGHBOURS_TRIED, near.after.shape[1])):
        if candidate < strings:
            node = _best_in_window(floor, chains, scratch.windows[candidate], task)
        else:
            node = _beside_neighbour(near, chains, task, candidate - strings)
        if node != NONE:
            more = rise_after(floor, chains, prices, node, task)
            # Overlooking a slot now and then keeps the same plan from being rebuilt for ever.
            if more < least and fraction(dice) > _BLINK_CHANCE:
                best, least = node, more
    return best, least


@inner
def _best_in_window(floor: Floor, chains: Chains, node: int, task: int) -> int:
    best, shortest = NONE, np.inf
    for _ in range(2 * _WINDOW + 1):
        length = detour(floor, chains, node, task)
        if length < shortest:
            best, shortest = node, length
        node = chains.after[node]
        if node == NONE:
            break
    return best


@inner
def _beside_neighbour(near: Neighbours, chains: Chains, task: int, number: int) -> int:
    """The slot after a good predecessor for even numbers, before a good successor for odd."""
    other = near.after[task, number >> 1] if number & 1 else near.before[task, number >> 1]
    if other == NONE or chains.owner[other] == NONE:
        return NONE
    return chains.before[other] if number & 1 else other


@inner
def _touch(chains: Chains, scratch: Scratch, robot: int, touched: int) -> int:
    if scratch.old_cost[robot] >= 0.0:
        return touched
    scratch.old_cost[robot] = chains.cost[robot]
    scratch.touched[touched] = robot
    return touched + 1
