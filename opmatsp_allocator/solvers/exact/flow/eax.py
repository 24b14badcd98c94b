"""Edge assembly crossover (Nagata and Kobayashi, INFORMS Journal on Computing 25, 2013).

A genetic algorithm that finds plans of little travel; no bound depends on it. Where two parents
differ, their legs form *AB-cycles*, which alternate between the parents and here may be open at the
end of a route. A child is one parent with one AB-cycle taken from the other, or with one leg of
lower reduced cost, and with its subtours patched. The child with the most gain for the population's
loss of entropy replaces that parent.

`plans` has shape (population, n + m). Each row holds the successors of a plan without cycles, and
`travels` holds its travel.
"""

import math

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
from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_STEP, LEGS_PER_UNIT, Steps
from opmatsp_allocator.solvers.exact.flow.auction import Sampler
from opmatsp_allocator.solvers.exact.flow.travel_incumbent import TravelIncumbent
from opmatsp_allocator.solvers.kernels import Floats, Ints, hot_kernel, inner, leg

_CHILDREN = 20
_MUTANTS = 10
_PATIENCE = 4
_UNLIMITED = 2**62


def evolve(
    sampler: Sampler, best: TravelIncumbent, size: int, random: np.random.Generator
) -> Steps[None]:
    """Evolve a new population of that size until it stalls, and offer its best plans."""
    network = sampler.network
    n, nodes = len(network.near), len(network.idle)
    plans, travels = np.zeros((size, nodes), np.int32), np.zeros(size)
    for number in range(size):
        plans[number] = yield from patched(network, (yield from sampler.draw(random)))
        travels[number] = _travel(network, plans[number])
        yield 60 + n / 20
    draft, scratch = Draft.empty(n, nodes), np.zeros((3, nodes), np.int32)
    stalled, joined, offered, unpaid = 0, False, np.inf, 0.0
    while stalled < _PATIENCE:
        order, before = random.permutation(size), travels.sum()
        done, salt = 0, int(random.integers(2**30))
        while done < size:
            draft.counts[WORK] = 0
            done = _crossover(network, draft, plans, travels, order, done, salt, scratch)
            unpaid -= (work := 30 + draft.counts[WORK] / LEGS_PER_UNIT)
            yield work
        stalled = 0 if travels.sum() < before else stalled + 1
        least = travels.min()
        # Scoring a plan is slow next to a generation, so not every gain is offered at once.
        if least < offered and least <= best.cutoff and (stalled or unpaid <= 0):
            best.offer(plans[travels.argmin()])
            offered, unpaid = least, 10 * (work := 100 + n / 2)
            yield work
        if not joined and (stalled or travels.mean() - least <= (least - best.travel_bound) / 20):
            # The incumbent joins late, so that it lends its best parts without taking over.
            joined, stalled, worst = True, 0, travels.argmax()
            plans[worst] = best.plan
            travels[worst] = _travel(network, plans[worst])


def _travel(network: Network, successors: Ints) -> float:
    nodes = np.flatnonzero(successors >= 0)
    legs = network.legs.between(nodes, successors[nodes])
    return float(legs.sum() + network.idle[successors < 0].sum())


@hot_kernel
def _crossover(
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
        cycles = _find_ab_cycles(plan, other, before, starts, scratch[2])
        draft.counts[WORK] += 6 * len(plan)
        crossed = cycles if cycles < _CHILDREN else _CHILDREN
        seed, best, most = salt * (done + 1), -1, 0.0
        # The last turn makes the best child again, to keep it.
        for turn in range(crossed + _MUTANTS + 1):
            keep = turn == crossed + _MUTANTS
            child = best if keep else turn
            if child >= crossed:
                _mutate(network, draft, seed + child * 1_000_003)
            elif child >= 0:
                _apply_ab_cycle(draft, other, starts[(seed + child * cycles // crossed) % cycles])
            open_cycles(network, draft, draft.log[: draft.counts[LOGGED]], _UNLIMITED)
            gain = _gain(network, draft, plan, before)
            if keep:
                travels[order[done]] -= gain
            elif gain > 0:
                merit = gain / _entropy_loss(draft, plans, before)
                if merit > most:
                    best, most = child, merit
            _settle(draft, plan, before, keep)
        done += 1
    return done


@inner
def _find_ab_cycles(plan: Ints, other: Ints, before: Ints, starts: Ints, seen: Ints) -> int:
    """List where each AB-cycle starts: the open ones at the end of a route, then the closed."""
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


@inner
def _apply_ab_cycle(draft: Draft, other: Ints, start: int) -> None:
    node = start
    while True:
        task = other[node]
        displaced = draft.before[task] if task >= 0 else start
        link(draft, node, task)
        if displaced == start:
            return
        node = displaced


@inner
def _mutate(network: Network, draft: Draft, seed: int) -> None:
    """Give some task a predecessor of lower reduced cost, whose successor takes its place."""
    near = network.near
    for attempt in range(20):
        task = (seed + attempt * 7919) % len(near)
        last, rank = draft.before[task], 0
        while rank < near.shape[1] and near[task, rank] != last:
            rank += 1
        if rank:
            node = near[task, seed // len(near) % rank]
            link(draft, last, draft.after[node])
            link(draft, node, task)
            return


@inner
def _gain(network: Network, draft: Draft, plan: Ints, before: Ints) -> float:
    """The travel that the draft saves over the plan."""
    added = saved = 0.0
    for slot in range(draft.counts[LOGGED]):
        task = draft.log[slot]
        old, new = before[task], draft.before[task]
        added += leg(network.legs, new, task) + network.idle[old] * (draft.after[old] < 0)
        saved += leg(network.legs, old, task) + network.idle[new] * (plan[new] < 0)
    # Rounding must not pass for a gain, or equal plans would replace each other for ever.
    return saved - added if saved - added > 1e-13 * saved else 0.0


@inner
def _entropy_loss(draft: Draft, plans: Ints, before: Ints) -> float:
    """About how much entropy the population's legs would lose to the draft; never quite 0."""
    lost = 0.0
    for slot in range(draft.counts[LOGGED]):
        task = draft.log[slot]
        old, new = before[task], draft.before[task]
        if old != new:
            with_old = with_new = 0
            for number in range(len(plans)):
                with_old += plans[number, old] == task
                with_new += plans[number, new] == task
            lost += math.log((with_new + 0.4) / (with_old - 0.6))
    draft.counts[WORK] += draft.counts[LOGGED] * len(plans)
    return lost if lost > 1e-6 else 1e-6


@inner
def _settle(draft: Draft, plan: Ints, before: Ints, keep: bool) -> None:
    """Make the plan equal to the draft, or the draft equal to the plan."""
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
