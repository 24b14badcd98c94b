"""Finds plans of little travel by edge assembly crossover (Nagata and Kobayashi).

Where two plans differ, their legs form alternating chains. A child is one plan with one chain
taken from the other, and with the cycles that this leaves spliced back in.
"""

from typing import NamedTuple

import numpy as np

from opmatsp_allocator.solvers.bounds.patching import (
    LOGGED,
    WORK,
    Draft,
    Network,
    link,
    open_cycles,
    patched,
)
from opmatsp_allocator.solvers.bounds.pricing import Ints
from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_STEP, LEGS_PER_UNIT, Steps
from opmatsp_allocator.solvers.exact.flow.goal import Goal
from opmatsp_allocator.solvers.kernels import hot_kernel, leg
from opmatsp_allocator.travel.distance import Floats

CHILDREN = 20
PATIENCE = 5
NOISE = 1.0
_BIDS_PER_TASK = 20
_UNLIMITED = 2**62


class Leads(NamedTuple):
    """Reduced costs from a relaxation, which say where good plans are to be found."""

    arrivals: Floats
    """For the network's `near` nodes."""
    ends: Floats


def breed(
    network: Network, leads: Leads, goal: Goal, size: int, random: np.random.Generator
) -> Steps[None]:
    """Evolve a new population of that size until it stalls, and offer its best plans."""
    n, nodes = len(network.near), len(network.idle)
    plans, travels = np.zeros((size, nodes), np.int32), np.zeros(size)
    for number in range(size):
        plans[number] = yield from patched(network, (yield from _sample(network, leads, random)))
        travels[number] = _travel(network, plans[number])
    draft, scratch = Draft.empty(n, nodes), np.zeros((3, nodes), np.int32)
    offered, stalled, joined = np.inf, 0, False
    while stalled < PATIENCE:
        if travels.min() < offered:
            offered = travels.min()
            if offered <= goal.wanted:
                goal.offer(plans[travels.argmin()])
                yield 100 + n / 2
        order, before = random.permutation(size), travels.sum()
        done, salt = 0, int(random.integers(2**30))
        while done < size:
            draft.counts[WORK] = 0
            done = _mate(network, draft, plans, travels, order, done, salt, scratch)
            yield 20 + draft.counts[WORK] / LEGS_PER_UNIT
        stalled = 0 if travels.sum() < before else stalled + 1
        if not joined and travels.mean() - travels.min() <= 0.1 * (
            travels.min() - goal.least_travel
        ):
            # The incumbent joins late, so that it lends its best parts without taking over.
            joined, stalled, worst = True, 0, travels.argmax()
            plans[worst] = goal.plan
            travels[worst] = _travel(network, plans[worst])


def _travel(network: Network, successors: Ints) -> float:
    nodes = np.flatnonzero(successors >= 0)
    legs = network.legs.between(nodes, successors[nodes])
    return float(legs.sum() + network.idle[successors < 0].sum())


def _sample(network: Network, leads: Leads, random: np.random.Generator) -> Steps[Ints]:
    """A matching that is nearly the best under reduced costs blurred at random."""
    near, n = network.near, len(network.near)
    steps = leads.arrivals[:, :3][np.isfinite(leads.arrivals[:, :3])]
    typical = np.median(steps[steps > 1e-9 * steps.max()]) if steps.max() > 0 else 1.0
    blur = NOISE * typical * random.uniform(0.3, 1.0)
    costs = leads.arrivals / blur + random.random(near.shape)
    prices = -np.minimum(leads.ends / blur, 2.0)
    successors = np.full(len(prices), -1, np.int32)
    waiting = random.permutation(n).astype(np.int32)
    for _ in range(_BIDS_PER_TASK):
        left = _bid(near, costs, prices, successors, waiting)
        yield 5 + len(waiting) / 5
        waiting = waiting[:left]
        if not left:
            break
    for first in range(0, len(waiting), 50):
        _seat(network, successors, waiting[first : first + 50])
        yield 50 * len(prices) / LEGS_PER_UNIT
    return successors


@hot_kernel
def _bid(near: Ints, costs: Floats, prices: Floats, successors: Ints, waiting: Ints) -> int:
    """A round of an auction of nodes. Leaves the outbid tasks first in `waiting`; counts them."""
    left = 0
    for task in waiting:
        for _ in range(4):
            node, best, second = near[task, 0], np.inf, np.inf
            for slot in range(near.shape[1]):
                cost = costs[task, slot] + prices[near[task, slot]]
                if cost < best:
                    node, best, second = near[task, slot], cost, best
                elif cost < second:
                    second = cost
            prices[node] += 0.2 + (second - best if second < np.inf else 0.0)
            successors[node], task = task, successors[node]
            if task < 0:
                break
        if task >= 0:
            waiting[left] = task
            left += 1
    return left


@hot_kernel
def _seat(network: Network, successors: Ints, tasks: Ints) -> None:
    """Put each task after the nearest node that has no successor."""
    for task in tasks:
        chosen, best = -1, np.inf
        for node in range(len(successors)):
            if successors[node] < 0:
                cost = leg(network.legs, node, task) - network.idle[node]
                if chosen < 0 or cost < best:
                    chosen, best = node, cost
        successors[chosen] = task


@hot_kernel
def _mate(
    network: Network,
    draft: Draft,
    plans: Ints,
    travels: Floats,
    order: np.ndarray,
    done: int,
    salt: int,
    scratch: Ints,
) -> int:
    """For a while, replace plans by their best child with the next in order. Counts those done."""
    before, starts = scratch[0], scratch[1]
    while done < len(order) and draft.counts[WORK] < LEGS_PER_STEP:
        plan, other = plans[order[done]], plans[order[(done + 1) % len(order)]]
        for node in range(len(plan)):
            draft.after[node] = plan[node]
            if plan[node] >= 0:
                before[plan[node]] = draft.before[plan[node]] = node
        count = _find_chains(plan, other, before, starts, scratch[2])
        draft.counts[WORK] += 6 * len(plan)
        tries = count if count < CHILDREN else CHILDREN
        best, least = -1, 0.0
        # The last turn makes the best child again, to keep it.
        for turn in range(tries + 1):
            start = (
                starts[(salt * (done + 1) + turn * count // tries) % count]
                if turn < tries
                else best
            )
            if start < 0:
                break
            _take_chain(draft, other, start)
            open_cycles(network, draft, draft.log[: draft.counts[LOGGED]], _UNLIMITED)
            change = _settle(network, draft, plan, before, turn == tries)
            if change < least:
                best, least = start, change
        travels[order[done]] += least
        done += 1
    return done


@hot_kernel
def _find_chains(plan: Ints, other: Ints, before: Ints, starts: Ints, seen: Ints) -> int:
    """List where each chain starts: the open ones at the end of a route, then the closed."""
    count = 0
    for node in range(len(plan)):
        seen[node] = plan[node] == other[node]
    for closed in range(2):
        for start in range(len(plan)):
            if not seen[start] and (closed or plan[start] < 0):
                starts[count], node = start, start
                count += 1
                while not seen[node]:
                    seen[node] = 1
                    node = before[other[node]] if other[node] >= 0 else node
    return count


@hot_kernel
def _take_chain(draft: Draft, other: Ints, start: int) -> None:
    node = start
    while True:
        task = other[node]
        robbed = draft.before[task] if task >= 0 else start
        link(draft, node, task)
        if robbed == start:
            return
        node = robbed


@hot_kernel
def _settle(network: Network, draft: Draft, plan: Ints, before: Ints, keep: bool) -> float:
    """The change in travel from the plan to the draft; then one is made to equal the other."""
    change, size = 0.0, 0.0
    for slot in range(draft.counts[LOGGED]):
        task = draft.log[slot]
        old, new = before[task], draft.before[task]
        added = leg(network.legs, new, task) + network.idle[old] * (draft.after[old] < 0)
        saved = leg(network.legs, old, task) + network.idle[new] * (plan[new] < 0)
        change, size = change + added - saved, size + saved
    for slot in range(draft.counts[LOGGED]):
        task = draft.log[slot]
        old, new = before[task], draft.before[task]
        draft.logged[task] = 0
        if keep:
            plan[old], plan[new] = draft.after[old], task
        else:
            draft.after[new], draft.after[old], draft.before[task] = plan[new], task, old
    draft.counts[WORK] += 100 + 20 * draft.counts[LOGGED]
    draft.counts[LOGGED] = 0
    # Rounding must not pass for a gain, or equal plans would replace each other for ever.
    return change if change < -1e-13 * size else 0.0
