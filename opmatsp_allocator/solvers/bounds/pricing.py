"""Finds each task's legs of least reduced cost, without ever holding all legs."""

from typing import NamedTuple

import numpy as np

from opmatsp_allocator.model import Legs
from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_STEP, LEGS_PER_UNIT, Steps
from opmatsp_allocator.solvers.kernels import Flags, Floats, Ints, hot_kernel, inner, leg


class Duals(NamedTuple):
    """A leg's reduced cost is its length, less the duals of its node and its task, plus the dual
    of each subtour constraint whose set holds both."""

    nodes: Floats
    tasks: Floats
    sets: Flags
    """A row for each set, a column for each node."""
    set_duals: Floats

    @classmethod
    def without_sets(cls, nodes: Floats, tasks: Floats) -> "Duals":
        return cls(nodes, tasks, np.zeros((0, len(nodes)), np.bool_), np.zeros(0))


class Arrivals(NamedTuple):
    """A row for each task, from its least reduced cost up; infinite where legs run out."""

    nodes: Ints
    reduced_costs: Floats


def cheapest_arrivals(legs: Legs, duals: Duals, count: int) -> Steps[Arrivals]:
    n, nodes = len(duals.tasks), len(duals.nodes)
    shape = n, min(count, nodes - 1)
    arrivals = Arrivals(np.zeros(shape, np.int32), np.zeros(shape))
    scratch = np.zeros(nodes)
    work = nodes * (2 + float(duals.sets.sum()) / n / 4) + (20 + count) * count
    step = max(1, int(LEGS_PER_STEP / work))
    for first in range(0, n, step):
        last = min(n, first + step)
        _fill_arrivals(legs, duals, first, last, arrivals, scratch)
        yield work * (last - first) / LEGS_PER_UNIT
    return arrivals


@hot_kernel
def _fill_arrivals(
    legs: Legs, duals: Duals, first: int, last: int, arrivals: Arrivals, reduced: Floats
) -> None:
    node_duals = duals.nodes
    for task in range(first, last):
        task_dual = duals.tasks[task]
        for node in range(len(reduced)):
            reduced[node] = leg(legs, node, task) - node_duals[node] - task_dual
        for number in range(len(duals.set_duals)):
            members, set_dual = duals.sets[number], duals.set_duals[number]
            if members[task]:
                for node in range(len(reduced)):
                    reduced[node] += set_dual * members[node]
        reduced[task] = np.inf
        pick_least(reduced, task, arrivals.nodes[task], arrivals.reduced_costs[task])


@inner
def pick_least(values: Floats, salt: int, indices: Ints, least: Floats) -> None:
    """The smallest values in order. The salt varies the choice among equal ones."""
    for slot in range(len(least)):
        indices[slot], least[slot] = 0, np.inf
    index, worst = salt * 2654435761 % len(values), np.inf
    for _ in range(len(values)):
        index = index + 1 if index + 1 < len(values) else 0
        value = values[index]
        if value < worst:
            slot = len(least) - 1
            while slot and least[slot - 1] > value:
                indices[slot], least[slot] = indices[slot - 1], least[slot - 1]
                slot -= 1
            indices[slot], least[slot] = index, value
            worst = least[-1]
