"""Dynamic programming over all sets of tasks, for problems with only a few.

Held and Karp's recursion (Journal of SIAM 10, 1962) gives the shortest way through every set from
every robot. Robots are then added one at a time, keeping for each set the least makespan, or the
least sum-of-cost under a cap, at which the robots so far can do it. That covers every plan in about
m 3^n steps. `_onward` has shape (2^n, n), and `_costs` (m, 2^n).
"""

import math

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model import Costs, Routes
from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_STEP, LEGS_PER_UNIT, Steps
from opmatsp_allocator.solvers.bounds.units import just_below
from opmatsp_allocator.solvers.exact.routes.epsilon_constraint import ROUNDING
from opmatsp_allocator.solvers.exact.routes.objective_bounds import ObjectiveBounds
from opmatsp_allocator.solvers.kernels import Floats, hot_kernel

_MAX_TASKS = 13
_MAX_SPLITS = 8_000_000
_MAX_ROUTES = 120_000


def fits_subset_dp(costs: Costs) -> bool:
    n, m = costs.task_count, costs.robot_count
    return n <= _MAX_TASKS and m * 3**n <= _MAX_SPLITS and m * 2**n <= _MAX_ROUTES


class SubsetDp:
    """A `RouteOptimiser`. A set of tasks is the bits of a number."""

    def __init__(self, costs: Costs, require_all_robots: bool) -> None:
        n, m = costs.task_count, costs.robot_count
        self._travel, self._n = costs.travel, n
        self._onward = np.full((1 << n, n), np.inf)
        lengths = np.zeros((m, 1 << n))
        _fill_paths(self._travel, self._onward, lengths)
        sets, bits = np.arange(1 << n), 1 << np.arange(n)
        members = (sets[:, None] & bits) > 0
        driven = costs.pace[:, None] * (lengths + (members * costs.carry).sum(axis=1))
        self._costs = costs.ready[:, None] + driven + (members * costs.handling).sum(axis=1)
        if not costs.unrestricted:
            self._costs[sets & (~costs.allowed * bits).sum(axis=1)[:, None] > 0] = np.inf
        if require_all_robots:
            self._costs[:, 0] = np.inf

    def min_makespan(self, bounds: ObjectiveBounds) -> Steps[None]:
        if routes := (yield from self._best(bounds.shortest * ROUNDING, math.inf, False)):
            bounds.raise_bounds(makespan=just_below(bounds.offer(routes).makespan, bounds.unit))

    def min_sum(self, cap: float, min_total: float, max_total: float) -> Steps[Routes | None]:
        return self._best(cap, max_total, True)

    def _best(self, cap: float, most: float, summed: bool) -> Steps[Routes | None]:
        m, sets = self._costs.shape
        best, taken = np.full((m + 1, sets), np.inf), np.zeros((m, sets), np.int64)
        best[0, 0] = 0.0
        step = max(1, LEGS_PER_STEP // 3**self._n)
        for first in range(0, m, step):
            work = _add_robots(self._costs, first, min(m, first + step), cap, summed, best, taken)
            yield 10 + work / LEGS_PER_UNIT
        if best[m, -1] > most or best[m, -1] == math.inf:
            return None
        routes: Routes = [[] for _ in range(m)]
        left = sets - 1
        for robot in reversed(range(m)):
            tasks, node = int(taken[robot, left]), self._n + robot
            left ^= tasks
            while tasks:
                node = int((self._travel[node] + self._onward[tasks]).argmin())
                routes[robot].append(node)
                tasks ^= 1 << node
        return routes


@hot_kernel
def _fill_paths(travel: Floats, onward: Floats, lengths: Floats) -> None:
    """The shortest way through each set: `onward` from each of its tasks, and from each robot."""
    n = travel.shape[1]
    for task in range(n):
        onward[1 << task, task] = 0.0
    for tasks in range(1, len(onward)):
        for node in range(len(travel)):
            if node >= n or not tasks >> node & 1:
                least = np.inf
                for first in range(n):
                    length = travel[node, first] + onward[tasks, first]
                    least = length if length < least else least
                if node < n:
                    onward[tasks | 1 << node, node] = least
                else:
                    lengths[node - n, tasks] = least


@hot_kernel
def _add_robots(
    costs: Floats,
    first: int,
    last: int,
    cap: float,
    summed: bool,
    best: Floats,
    taken: NDArray[np.int64],
) -> int:
    """`best[r, set]` is the least sum, or maximum, of costs at which r robots do the set."""
    everything, work = costs.shape[1] - 1, 0
    for robot in range(first, last):
        for tasks in range(everything + 1):
            cost, others = costs[robot, tasks], everything ^ tasks
            done = others if robot else 0
            while cost <= cap:
                so_far = best[robot, done]
                value = so_far + cost if summed else (so_far if so_far > cost else cost)
                if value < best[robot + 1, done | tasks]:
                    best[robot + 1, done | tasks], taken[robot, done | tasks] = value, tasks
                work += 1
                if not done or robot == len(costs) - 1:
                    break
                done = (done - 1) & others
    return work
