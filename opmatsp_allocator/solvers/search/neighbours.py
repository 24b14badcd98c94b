"""Granular neighbourhoods (Toth and Vigo, INFORMS Journal on Computing 15, 2003).

Moves start from short lists: for each node the tasks worth driving to next (`after`, with n + m
rows), and for each task the nodes worth coming from (`before`, with n rows).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from opmatsp_allocator.model import Costs, Legs, costs_of
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers.bounds.pricing import Duals
from opmatsp_allocator.solvers.kernels import Floats, Indices, Ints, hot_kernel, inner, leg

LIST_LENGTH = 24
_LEGS_PER_CALL = 1_000_000


class Neighbours(NamedTuple):
    """Lists of equal length, nearest first, padded with -1."""

    after: Ints
    before: Ints


def find_neighbours(
    costs: Costs, should_stop: Callable[[], bool], duals: Duals | None
) -> Neighbours | None:
    """Rank legs by length, less the duals of their node and task if given. None if stopped.

    The duals matter where many tasks end at a few stations: by length alone, all of those would
    list the same few pods.
    """
    n, nodes = costs.task_count, costs.task_count + costs.robot_count
    node_duals, task_duals = duals[:2] if duals else (np.zeros(nodes), np.zeros(n))
    width = min(LIST_LENGTH, nodes)
    found = Neighbours(np.full((nodes, width), -1, np.int32), np.full((n, width), -1, np.int32))
    keys = np.full((nodes, width), np.inf), np.full((n, width), np.inf)
    step = max(1, _LEGS_PER_CALL // n)
    if costs.legs.is_sparse and not duals:
        _rank_measured(costs.legs, *costs.legs.tasks_by_column(), found, *keys)
        for arriving, lists in enumerate(found):
            short = np.flatnonzero(lists[:, width // 3] < 0)
            for first in range(0, len(short), step):
                if should_stop():
                    return None
                rows = short[first : first + step]
                _rank_anew(costs.legs, rows, bool(arriving), lists, keys[arriving])
        return found
    worst_before = np.full(n, np.inf)
    for first in range(0, nodes, step):
        if should_stop():
            return None
        stop = min(nodes, first + step)
        _rank_legs(costs.legs, node_duals, task_duals, first, stop, found, *keys, worst_before)
    return found


def warm_up_sparse() -> None:
    """Load the kernels that only a sparse table needs."""
    legs = costs_of(uniform_problem(0, 0)).legs
    lists, keys, none = np.empty((0, 0), np.int32), np.empty((0, 0)), np.empty(0, np.intp)
    _rank_measured(legs, none, none, Neighbours(lists, lists), keys, keys)
    _rank_anew(legs, none, False, lists, keys)


@hot_kernel
def _rank_legs(
    legs: Legs,
    node_duals: Floats,
    task_duals: Floats,
    first: int,
    stop: int,
    found: Neighbours,
    after_keys: Floats,
    before_keys: Floats,
    worst_before: Floats,
) -> None:
    for node in range(first, stop):
        worst_after = np.inf
        for task in range(len(task_duals)):
            key = leg(legs, node, task) - node_duals[node] - task_duals[task]
            if (key < worst_after or key < worst_before[task]) and node != task:
                key += _tie_break(node, task)
                if key < worst_after:
                    worst_after = _enlist(found.after, after_keys, node, task, key)
                if key < worst_before[task]:
                    worst_before[task] = _enlist(found.before, before_keys, task, node, key)


@hot_kernel
def _rank_measured(
    legs: Legs,
    first: Indices,
    by_column: Indices,
    found: Neighbours,
    after_keys: Floats,
    before_keys: Floats,
) -> None:
    """A sparse table's measured legs are the short ones, so the others need not be read."""
    table = legs.sparse
    for node in range(len(legs.row)):
        row = legs.row[node]
        for slot in range(table.first[row], table.first[row + 1]):
            column = table.keys[slot] - row * len(table.columns)
            for task in by_column[first[column] : first[column + 1]]:
                key = table.lengths[slot] + _tie_break(node, task)
                if key < after_keys[node, -1] and node != task:
                    _enlist(found.after, after_keys, node, task, key)
                if key < before_keys[task, -1] and node != task:
                    _enlist(found.before, before_keys, task, node, key)


@hot_kernel
def _rank_anew(legs: Legs, rows: Indices, arriving: bool, lists: Ints, keys: Floats) -> None:
    """Fill these nodes' lists, or with `arriving` these tasks', from all of their legs."""
    for row in rows:
        for slot in range(lists.shape[1]):
            lists[row, slot], keys[row, slot] = -1, np.inf
        for other in range(len(legs.row) if arriving else len(legs.column)):
            node, task = (other, row) if arriving else (row, other)
            key = leg(legs, node, task) + _tie_break(node, task)
            if key < keys[row, -1] and node != task:
                _enlist(lists, keys, row, other, key)


@inner
def _tie_break(node: int, task: int) -> float:
    """A tiny hash of the pair, so that tasks at one place do not all get the same list."""
    mixed = (node * 2654435761 + 1) * (task * 40503 + 7919)
    return ((mixed ^ (mixed >> 23)) & 0xFFFF) * 1e-11


@inner
def _enlist(lists: Ints, keys: Floats, row: int, entry: int, key: float) -> float:
    """Put the entry in its sorted place, dropping the last. Returns the new last key."""
    slot = lists.shape[1] - 1
    while slot > 0 and keys[row, slot - 1] > key:
        lists[row, slot], keys[row, slot] = lists[row, slot - 1], keys[row, slot - 1]
        slot -= 1
    lists[row, slot], keys[row, slot] = entry, key
    return keys[row, lists.shape[1] - 1]
