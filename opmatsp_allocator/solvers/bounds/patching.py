"""Turns an assignment into routes by patching (Karp, SIAM Journal on Computing 8, 1979).

Swapping the successors of a node on a cycle and a node outside it splices the cycle into a route or
another cycle. The cheapest such swap is made until no cycle is left. Each task has exactly one
predecessor throughout. `idle` has shape (n + m,), and `near` has a row of nodes for each task.
"""

from typing import NamedTuple

import numpy as np

from opmatsp_allocator.model import Legs
from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_STEP, LEGS_PER_UNIT, Steps
from opmatsp_allocator.solvers.kernels import Floats, Ints, hot_kernel, inner, leg

_MAX_FULL_SCANS = 8


class Network(NamedTuple):
    """Legs, the price of ending a route at each node, and each task's likeliest predecessors."""

    legs: Legs
    idle: Floats
    near: Ints


class Draft(NamedTuple):
    """A matching under change, with a log of the tasks whose predecessor has changed."""

    before: Ints
    after: Ints
    """For each node, its task or -1."""
    log: Ints
    logged: Ints
    """For each task, 1 if it is in the log."""
    mark: np.ndarray
    """For each node, the last walk that passed it."""
    cycle: Ints
    counts: np.ndarray

    @classmethod
    def empty(cls, tasks: int, nodes: int) -> "Draft":
        return cls(
            before=np.full(tasks, -1, np.int32),
            after=np.full(nodes, -1, np.int32),
            log=np.zeros(tasks, np.int32),
            logged=np.zeros(tasks, np.int32),
            mark=np.zeros(nodes, np.int64),
            cycle=np.zeros(tasks, np.int32),
            counts=np.zeros(3, np.int64),
        )


LOGGED, WALKS, WORK = range(3)


def patched(network: Network, successors: Ints) -> Steps[Ints]:
    """The successors, changed so that they hold no cycle."""
    n = len(network.near)
    draft = Draft.empty(n, len(successors))
    draft.after[:] = successors
    draft.before[successors[successors >= 0]] = np.flatnonzero(successors >= 0)
    tasks, done = np.arange(n, dtype=np.int32), 0
    while done < n:
        draft.counts[WORK] = 0
        done += open_cycles(network, draft, tasks[done:], LEGS_PER_STEP)
        yield draft.counts[WORK] / LEGS_PER_UNIT
    return draft.after


@inner
def link_cost(network: Network, node: int, task: int) -> float:
    """The leg from the node to the task, or the price of ending there if the task is -1."""
    return leg(network.legs, node, task) if task >= 0 else network.idle[node]


@inner
def link(draft: Draft, node: int, task: int) -> None:
    draft.after[node] = task
    if task >= 0:
        draft.before[task] = node
        if not draft.logged[task]:
            draft.logged[task] = 1
            draft.log[draft.counts[LOGGED]] = task
            draft.counts[LOGGED] += 1


@hot_kernel
def open_cycles(network: Network, draft: Draft, tasks: Ints, max_work: int) -> int:
    """Splice away the cycles through the tasks. Returns how many tasks the work sufficed for."""
    after, mark, counts = draft.after, draft.mark, draft.counts
    # A walk that meets no cycle leaves a positive mark. Those nodes stay on routes for good.
    counts[WALKS] += 1
    on_route = counts[WALKS]
    for done in range(len(tasks)):
        start = tasks[done]
        while mark[start] != on_route:
            if counts[WORK] > max_work:
                return done
            node, size = start, 0
            while node >= 0 and mark[node] != on_route and (node != start or not size):
                draft.cycle[size] = node
                node, size = after[node], size + 1
            counts[WALKS] += 1
            counts[WORK] += 3 * size
            for member in draft.cycle[:size]:
                mark[member] = -counts[WALKS] if node == start else on_route
            if node == start:
                _splice(network, draft, size)
    return len(tasks)


@inner
def _splice(network: Network, draft: Draft, size: int) -> None:
    """Swap the successors of a node in the cycle and a node outside it, at the least cost."""
    near, mark, inside = network.near, draft.mark, -draft.counts[WALKS]
    best, best_task, best_node = np.inf, -1, -1
    for everywhere in range(2):
        width = len(mark) if everywhere else near.shape[1]
        for slot in range(0, size, 1 + everywhere * (size // _MAX_FULL_SCANS)):
            task = draft.cycle[slot]
            last = draft.before[task]
            saved = leg(network.legs, last, task)
            draft.counts[WORK] += 4 * width
            for choice in range(width):
                node = choice if everywhere else near[task, choice]
                if mark[node] != inside:
                    onward = draft.after[node]
                    change = leg(network.legs, node, task) - link_cost(network, node, onward)
                    change += link_cost(network, last, onward) - saved
                    if change < best:
                        best, best_task, best_node = change, task, node
        if best_task >= 0:
            break
    link(draft, draft.before[best_task], draft.after[best_node])
    link(draft, best_node, best_task)
