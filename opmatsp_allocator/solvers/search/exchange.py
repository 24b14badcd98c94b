"""Moves of whole segments, priced in constant time from the plan's running totals.

CROSS exchange (Taillard, Badeau, Gendreau, Guertin and Potvin, Transportation Science 31, 1997)
swaps a segment (a, c] of one route with a segment (b, d] of another. Either may be empty, and if
both run to the end it is 2-opt*. Or-3opt swaps two adjacent segments of one route. Both start by
joining node `a` to one of its neighbours, and leave the running totals up to date.
"""

import numpy as np

from opmatsp_allocator.solvers.kernels import ProblemData, inner
from opmatsp_allocator.solvers.search.energy import Prices, energy, energy_delta
from opmatsp_allocator.solvers.search.linked_plan import (
    NONE,
    LinkedPlan,
    leg_or_end,
    link,
    may_take,
    refresh,
)
from opmatsp_allocator.solvers.search.neighbours import Neighbours
from opmatsp_allocator.solvers.search.rng import Rng, biased_randrange, randrange
from opmatsp_allocator.solvers.search.ruin_recreate import Scratch

_REACH = 20
"""How many places to cross back at are tried, in each direction."""


@inner
def cross_exchange(
    data: ProblemData,
    near: Neighbours,
    plan: LinkedPlan,
    prices: Prices,
    scratch: Scratch,
    rng: Rng,
    a: int,
    tolerance: float,
) -> int:
    """Let two routes cross at `a`, and cross back wherever that is best. Returns routes changed."""
    task = near.after[a, biased_randrange(rng, near.after.shape[1])]
    if task == NONE:
        return 0
    b = plan.before[task]
    first, second = plan.owner[a], plan.owner[b]
    if first == second:
        return 0
    a_out = leg_or_end(data, a, task)
    b_out = leg_or_end(data, b, plan.after[a])
    if (a_out + b_out - plan.onward[a] - plan.onward[b]) * data.pace[first] > tolerance:
        return 0

    old = energy(prices, first, plan.cost[first]) + energy(prices, second, plan.cost[second])
    c, d, ahead = _cross_back_ahead(data, plan, prices, a, b, a_out, b_out)
    early_c, early_d, behind = _cross_back_behind(data, plan, prices, a, b)
    if behind < ahead:
        a, b, c, d = early_c, early_d, a, b
    if min(ahead, behind) >= old + tolerance or not _may_swap(data, plan, a, b, c, d):
        return 0
    _swap_segments(data, plan, a, b, c, d)
    refresh(data, plan, first)
    refresh(data, plan, second)
    scratch.touched[0], scratch.touched[1] = first, second
    return 2


@inner
def _cross_back_ahead(
    data: ProblemData, plan: LinkedPlan, prices: Prices, a: int, b: int, a_out: float, b_out: float
) -> tuple[int, int, float]:
    """The best ends for segments that begin after `a` and `b`, and the energy then."""
    first, second = plan.owner[a], plan.owner[b]
    # Crossing back at both ends is a plain exchange of tails.
    best_c, best_d = plan.last[first], plan.last[second]
    least = _crossed_energy(data, plan, prices, a, b, best_c, best_d, a_out, b_out)
    lead = (plan.cost[first] - plan.cost[second]) / 2
    # Walk on along both routes, always on the one that leaves their costs more even.
    c, d = a, b
    for _ in range(_REACH):
        gives = plan.driven[c] - plan.driven[a] - plan.driven[d] + plan.driven[b]
        if plan.after[c] != NONE and (gives < lead or plan.after[d] == NONE):
            c = plan.after[c]
        elif plan.after[d] != NONE:
            d = plan.after[d]
        else:
            break
        value = _crossed_energy(data, plan, prices, a, b, c, d, a_out, b_out)
        if value < least:
            best_c, best_d, least = c, d, value
    return best_c, best_d, least


@inner
def _cross_back_behind(
    data: ProblemData, plan: LinkedPlan, prices: Prices, c: int, d: int
) -> tuple[int, int, float]:
    """The best nodes to begin after, for segments that end at `c` and `d`, and the energy then."""
    n = len(data.carry)
    best_a, best_b, least = NONE, NONE, np.inf
    lead = (plan.cost[plan.owner[c]] - plan.cost[plan.owner[d]]) / 2
    a, b = c, d
    for _ in range(_REACH):
        gives = plan.driven[c] - plan.driven[a] - plan.driven[d] + plan.driven[b]
        if a < n and (gives < lead or b >= n):
            a = plan.before[a]
        elif b < n:
            b = plan.before[b]
        else:
            break
        a_out = leg_or_end(data, a, plan.after[b])
        b_out = leg_or_end(data, b, plan.after[a])
        value = _crossed_energy(data, plan, prices, a, b, c, d, a_out, b_out)
        if value < least:
            best_a, best_b, least = a, b, value
    return best_a, best_b, least


@inner
def _may_swap(data: ProblemData, plan: LinkedPlan, a: int, b: int, c: int, d: int) -> bool:
    first, second = plan.owner[a], plan.owner[b]
    gained = plan.place[d] - plan.place[b] - plan.place[c] + plan.place[a]
    fewest = min(plan.place[plan.last[first]] + gained, plan.place[plan.last[second]] - gained)
    if data.require_all_robots and fewest == 0:
        return False
    return may_take(data, plan, second, a, c) and may_take(data, plan, first, b, d)


@inner
def _crossed_energy(
    data: ProblemData,
    plan: LinkedPlan,
    prices: Prices,
    a: int,
    b: int,
    c: int,
    d: int,
    a_out: float,
    b_out: float,
) -> float:
    """The two routes' energy once the segments (a, c] and (b, d] have changed places."""
    first, second = plan.owner[a], plan.owner[b]
    # Each span runs from a segment's anchor to the pod that follows the segment.
    first_span = plan.driven[c] - plan.driven[a]
    second_span = plan.driven[d] - plan.driven[b]
    first_gets = leg_or_end(data, a if d == b else d, plan.after[c])
    if d != b:
        first_gets += a_out + second_span - plan.onward[b]
    second_gets = leg_or_end(data, b if c == a else c, plan.after[d])
    if c != a:
        second_gets += b_out + first_span - plan.onward[a]
    handed = plan.handled[c] - plan.handled[a] - plan.handled[d] + plan.handled[b]
    first_change = data.pace[first] * (first_gets - first_span - plan.onward[c]) - handed
    second_change = data.pace[second] * (second_gets - second_span - plan.onward[d]) + handed
    return energy(prices, first, plan.cost[first] + first_change) + energy(
        prices, second, plan.cost[second] + second_change
    )


@inner
def _swap_segments(data: ProblemData, plan: LinkedPlan, a: int, b: int, c: int, d: int) -> None:
    after_a, after_b = plan.after[a], plan.after[b]
    after_c, after_d = plan.after[c], plan.after[d]
    if d != b:
        link(data, plan, a, after_b)
    link(data, plan, a if d == b else d, after_c)
    if c != a:
        link(data, plan, b, after_a)
    link(data, plan, b if c == a else c, after_d)


@inner
def or_3opt(
    data: ProblemData,
    near: Neighbours,
    plan: LinkedPlan,
    prices: Prices,
    scratch: Scratch,
    rng: Rng,
    a: int,
    tolerance: float,
) -> int:
    """Swap two segments that follow each other in one route. Returns routes changed."""
    robot = plan.owner[a]
    width = near.after.shape[1]
    start = randrange(rng, 3)
    for rank in range(start, width):
        task = near.after[a, rank]
        if task == NONE:
            break
        if plan.owner[task] != robot or plan.place[task] <= plan.place[a] + 1:
            continue
        b = plan.before[task]
        opening = leg_or_end(data, a, task) - plan.onward[a] - plan.onward[b]
        best, least = NONE, np.inf
        for second_rank in range(width + 1):
            c = plan.last[robot]
            if second_rank < width:
                following = near.after[b, second_rank]
                if following == NONE or plan.owner[following] != robot:
                    continue
                c = plan.before[following]
            if plan.place[c] > plan.place[b]:
                change = leg_or_end(data, b, plan.after[c]) - plan.onward[c]
                change += leg_or_end(data, c, plan.after[a])
                if change < least:
                    best, least = c, change
        added = data.pace[robot] * (opening + least)
        if not energy_delta(prices, robot, plan.cost[robot], added) < tolerance:
            return 0
        after_a, after_c = plan.after[a], plan.after[best]
        link(data, plan, a, task)
        link(data, plan, best, after_a)
        link(data, plan, b, after_c)
        refresh(data, plan, robot)
        scratch.touched[0] = robot
        return 1
    return 0
