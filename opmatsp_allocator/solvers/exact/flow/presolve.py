"""Removes the tasks that add no travel behind another, such as many picks from one pod.

Such a task is a *guest* of the node that it will follow, its *host*. The other methods solve the
smaller problem, and `expand` puts the guests back. This keeps the least sum-of-cost of a
homogeneous fleet whose robots may be idle. It does not keep the makespan.
"""

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model import Legs, Routes
from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_STEP, LEGS_PER_UNIT, Steps
from opmatsp_allocator.solvers.bounds.surrogate import EPSILON
from opmatsp_allocator.solvers.kernels import Indices

_MAX_LEGS_CHECKED = 200_000_000


class Presolve:
    """`hosts[task]` is the node that the task is to follow, or the task itself if it is kept."""

    def __init__(self, legs: Legs, hosts: Indices) -> None:
        n = len(hosts)
        tasks = np.flatnonzero(hosts == np.arange(n))
        self.nodes = nodes = np.append(tasks, np.arange(n, len(legs.row)))
        self.legs = legs.among(nodes, tasks)
        self._n, self._tasks = n, tasks.tolist()
        self._numbers = {task: number for number, task in enumerate(self._tasks)}
        self._guests: dict[int, list[int]] = {}
        for task in np.flatnonzero(hosts != np.arange(n)).tolist():
            self._guests.setdefault(int(hosts[task]), []).append(task)

    def shrink(self, routes: Routes) -> Routes:
        numbers = self._numbers
        return [[numbers[task] for task in route if task in numbers] for route in routes]

    def expand(self, routes: Routes) -> Routes:
        if not self._guests:
            return routes
        whole = [list(self._guests.get(self._n + robot, ())) for robot in range(len(routes))]
        for route, short in zip(whole, routes, strict=True):
            for task in map(self._tasks.__getitem__, short):
                route.append(task)
                route.extend(self._guests.get(task, ()))
        return whole


def find_hosts(legs: Legs) -> Steps[Indices]:
    """Each task's host, or the task itself.

    A task that ends where it begins can follow any node that ends there, at no travel. It is set
    aside only if no detour through its place is a shortcut, so that its old route loses nothing.
    """
    n = len(legs.column)
    tasks = np.arange(n)
    if legs.is_sparse:
        return tasks  # Among lower bounds, any detour may be a shortcut.
    places = yield from _places(legs)
    # A matrix's diagonal is 0, so there any task with an equal row qualifies.
    stays = np.append(legs.between(tasks, tasks) == 0, np.zeros(len(places) - n, np.bool_))
    order = np.lexsort((stays, places))
    first = order[np.searchsorted(places[order], places[:n])]
    hosts = np.where(stays[:n], first, tasks)
    if (hosts != tasks).all():
        hosts[0] = 0  # The methods need a task to work on.
    if legs.table.size:
        guests = np.flatnonzero(hosts != tasks)
        checks = _MAX_LEGS_CHECKED // legs.table.size
        verdicts: dict[tuple[int, int], bool] = {}
        for task in guests[np.argsort(-np.bincount(hosts)[hosts[guests]], kind="stable")].tolist():
            key = int(legs.row[task]), int(legs.column[task])
            if key not in verdicts:
                verdicts[key] = len(verdicts) < checks and (yield from _is_no_shortcut(legs, *key))
            if not verdicts[key]:
                hosts[task] = task
    return hosts


def _places(legs: Legs) -> Steps[NDArray[np.integer]]:
    """Numbers the nodes so that equal numbers have equal legs."""
    if not legs.table.size:
        return np.unique(legs.origins[:, 0] + 1j * legs.origins[:, 1], return_inverse=True)[1]
    numbers, first_with = np.arange(len(legs.table)), dict[int, int]()
    for number, row in enumerate(legs.table):
        first = first_with.setdefault(hash(row.tobytes()), number)
        if first != number and np.array_equal(row, legs.table[first]):
            numbers[number] = first
        if not number % 100:
            yield len(row)
    return numbers[legs.row]


def _is_no_shortcut(legs: Legs, row: int, column: int) -> Steps[bool]:
    table = legs.table
    step = max(1, LEGS_PER_STEP // 20 // table.shape[1])
    for first in range(0, len(table), step):
        direct = table[first : first + step]
        detours = (direct[:, column, None] + table[row]) * (1 + 64 * EPSILON)
        if (direct > detours).any():
            return False
        yield direct.size / LEGS_PER_UNIT
    return True
