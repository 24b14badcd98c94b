"""Moves that hand whole stretches of a route to another robot, priced from running totals."""

import numpy as np

from opmatsp_allocator.solvers.kernels import inner
from opmatsp_allocator.solvers.search.chance import Dice, below, early
from opmatsp_allocator.solvers.search.energy import Prices, energy, rise
from opmatsp_allocator.solvers.search.neighbours import Neighbours
from opmatsp_allocator.solvers.search.rebuild import Scratch
from opmatsp_allocator.solvers.search.state import (
    NONE,
    Chains,
    Floor,
    leg_or_end,
    link,
    may_take,
    refresh,
)

_REACH = 20
"""How many places to cross back at are tried, in each direction."""


@inner
def cross(
    floor: Floor,
    near: Neighbours,
    chains: Chains,
    prices: Prices,
    scratch: Scratch,
    dice: Dice,
    a: int,
    tolerance: float,
) -> int:
    """Let two routes cross at `a`, and cross back wherever that is best. Returns routes changed."""
    task = near.after[a, early(dice, near.after.shape[1])]
    if task == NONE:
        return 0
    b = chains.before[task]
    first, second = chains.owner[a], chains.owner[b]
    if first == second:
        return 0
    a_out = leg_or_end(floor, a, task)
    b_out = leg_or_end(floor, b, chains.after[a])
    if (a_out + b_out - chains.onward[a] - chains.onward[b]) * floor.pace[first] > tolerance:
        return 0

    old = energy(prices, first, chains.cost[first]) + energy(prices, second, chains.cost[second])
    c, d, ahead = _cross_back_ahead(floor, chains, prices, a, b, a_out, b_out)
    early_c, early_d, behind = _cross_back_behind(floor, chains, prices, a, b)
    if behind < ahead:
        a, b, c, d = early_c, early_d, a, b
    if min(ahead, behind) >= old + tolerance or not _may_swap(floor, chains, a, b, c, d):
        return 0
    _swap_stretches(floor, chains, a, b, c, d)
    refresh(floor, chains, first)
    refresh(floor, chains, second)
    scratch.touched[0], scratch.touched[1] = first, second
    return 2


@inner
def _cross_back_ahead(
    floor: Floor, chains: Chains, prices: Prices, a: int, b: int, a_out: float, b_out: float
) -> tuple[int, int, float]:
    """The best ends for stretches that begin after `a` and `b`, and the energy then."""
    first, second = chains.owner[a], chains.owner[b]
    # Crossing back at both ends is a plain exchange of tails.
    best_c, best_d = chains.last[first], chains.last[second]
    least = _crossed_energy(floor, chains, prices, a, b, best_c, best_d, a_out, b_out)
    lead = (chains.cost[first] - chains.cost[second]) / 2
    # Walk on along both routes, always on the one that leaves their costs more even.
    c, d = a, b
    for _ in range(_REACH):
        gives = chains.driven[c] - chains.driven[a] - chains.driven[d] + chains.driven[b]
        if chains.after[c] != NONE and (gives < lead or chains.after[d] == NONE):
            c = chains.after[c]
        elif chains.after[d] != NONE:
            d = chains.after[d]
        else:
            break
        value = _crossed_energy(floor, chains, prices, a, b, c, d, a_out, b_out)
        if value < least:
            best_c, best_d, least = c, d, value
    return best_c, best_d, least


@inner
def _cross_back_behind(
    floor: Floor, chains: Chains, prices: Prices, c: int, d: int
) -> tuple[int, int, float]:
    """The best nodes to begin after, for stretches that end at `c` and `d`, and the energy then."""
    n = len(floor.carry)
    best_a, best_b, least = NONE, NONE, np.inf
    lead = (chains.cost[chains.owner[c]] - chains.cost[chains.owner[d]]) / 2
    a, b = c, d
    for _ in range(_REACH):
        gives = chains.driven[c] - chains.driven[a] - chains.driven[d] + chains.driven[b]
        if a < n and (gives < lead or b >= n):
            a = chains.before[a]
        elif b < n:
            b = chains.before[b]
        else:
            break
        a_out = leg_or_end(floor, a, chains.after[b])
        b_out = leg_or_end(floor, b, chains.after[a])
        value = _crossed_energy(floor, chains, prices, a, b, c, d, a_out, b_out)
        if value < least:
            best_a, best_b, least = a, b, value
    return best_a, best_b, least


@inner
def _may_swap(floor: Floor, chains: Chains, a: int, b: int, c: int, d: int) -> bool:
    first, second = chains.owner[a], chains.owner[b]
    gained = chains.place[d] - chains.place[b] - chains.place[c] + chains.place[a]
    fewest = min(
        chains.place[chains.last[first]] + gained, chains.place[chains.last[second]] - gained
    )
    if floor.keep_all_busy and fewest == 0:
        return False
    return may_take(floor, chains, second, a, c) and may_take(floor, chains, first, b, d)


@inner
def _crossed_energy(
    floor: Floor,
    chains: Chains,
    prices: Prices,
    a: int,
    b: int,
    c: int,
    d: int,
    a_out: float,
    b_out: float,
) -> float:
    """The two routes' energy once the stretches (a, c] and (b, d] have changed places."""
    first, second = chains.owner[a], chains.owner[b]
    # Each span runs from a stretch's anchor to the pod that follows the stretch.
    first_span = chains.driven[c] - chains.driven[a]
    second_span = chains.driven[d] - chains.driven[b]
    first_gets = leg_or_end(floor, a if d == b else d, chains.after[c])
    if d != b:
        first_gets += a_out + second_span - chains.onward[b]
    second_gets = leg_or_end(floor, b if c == a else c, chains.after[d])
    if c != a:
        second_gets += b_out + first_span - chains.onward[a]
    handed = chains.handled[c] - chains.handled[a] - chains.handled[d] + chains.handled[b]
    first_change = floor.pace[first] * (first_gets - first_span - chains.onward[c]) - handed
    second_change = floor.pace[second] * (second_gets - second_span - chains.onward[d]) + handed
    return energy(prices, first, chains.cost[first] + first_change) + energy(
        prices, second, chains.cost[second] + second_change
    )


@inner
def _swap_stretches(floor: Floor, chains: Chains, a: int, b: int, c: int, d: int) -> None:
    after_a, after_b = chains.after[a], chains.after[b]
    after_c, after_d = chains.after[c], chains.after[d]
    if d != b:
        link(floor, chains, a, after_b)
    link(floor, chains, a if d == b else d, after_c)
    if c != a:
        link(floor, chains, b, after_a)
    link(floor, chains, b if c == a else c, after_d)


@inner
def shift(
    floor: Floor,
    near: Neighbours,
    chains: Chains,
    prices: Prices,
    scratch: Scratch,
    dice: Dice,
    a: int,
    tolerance: float,
) -> int:
    """Swap two stretches that follow each other in one route. Returns routes changed."""
    robot = chains.owner[a]
    width = near.after.shape[1]
    start = below(dice, 3)
    for rank in range(start, width):
        task = near.after[a, rank]
        if task == NONE:
            break
        if chains.owner[task] != robot or chains.place[task] <= chains.place[a] + 1:
            continue
        b = chains.before[task]
        opening = leg_or_end(floor, a, task) - chains.onward[a] - chains.onward[b]
        best, least = NONE, np.inf
        for second_rank in range(width + 1):
            c = chains.last[robot]
            if second_rank < width:
                following = near.after[b, second_rank]
                if following == NONE or chains.owner[following] != robot:
                    continue
                c = chains.before[following]
            if chains.place[c] > chains.place[b]:
                change = leg_or_end(floor, b, chains.after[c]) - chains.onward[c]
                change += leg_or_end(floor, c, chains.after[a])
                if change < least:
                    best, least = c, change
        added = floor.pace[robot] * (opening + least)
        if not rise(prices, robot, chains.cost[robot], added) < tolerance:
            return 0
        after_a, after_c = chains.after[a], chains.after[best]
        link(floor, chains, a, task)
        link(floor, chains, best, after_a)
        link(floor, chains, b, after_c)
        refresh(floor, chains, robot)
        scratch.touched[0] = robot
        return 1
    return 0
