"""The paper's baseline: whichever robot is free first takes the nearest task."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_bipartite_matching

from opmatsp_allocator.errors import InfeasibleError
from opmatsp_allocator.model import Costs, Routes
from opmatsp_allocator.solvers.contract import Outcome, Run
from opmatsp_allocator.solvers.kernels import ProblemData, kernel, leg


def solve(costs: Costs, run: Run) -> Outcome:
    return Outcome(nearest_routes(costs, run.require_all_robots))


def nearest_routes(costs: Costs, require_all_robots: bool = False) -> Routes:
    """The nearest rule's plan. Ties go to the robot, and the task, that is listed first."""
    if costs.nearest is None:
        routes = routes_in_order(costs, *_dispatch(ProblemData.of(costs)))
    else:
        routes = [list(route) for route in costs.nearest]
    return employ_all_robots(costs, routes) if require_all_robots else routes


def routes_in_order(costs: Costs, order: NDArray[np.int64], owners: NDArray[np.int64]) -> Routes:
    routes: Routes = [[] for _ in range(costs.robot_count)]
    for task, robot in zip(order.tolist(), owners.tolist(), strict=True):
        routes[robot].append(task)
    return routes


def employ_all_robots(costs: Costs, routes: Routes) -> Routes:
    """The routes, changed if need be so that each robot has a task."""
    if all(routes):
        return routes
    if costs.task_count < costs.robot_count:
        raise InfeasibleError(
            f"require_all_robots needs a task for each of the {costs.robot_count} robots, "
            f"but there are {costs.task_count}"
        )
    matched = maximum_bipartite_matching(csr_matrix(costs.allowed), perm_type="column").tolist()
    if -1 in matched:
        raise InfeasibleError(
            "require_all_robots cannot be met: some robots share too few tasks that they may do"
        )
    routes = [list(route) for route in routes]
    owner = {task: robot for robot, route in enumerate(routes) for task in route}
    idle = [robot for robot, route in enumerate(routes) if not route]
    # A robot never loses its matched task again, so each robot is served once at most.
    while idle:
        robot = idle.pop()
        task = matched[robot]
        routes[owner[task]].remove(task)
        routes[robot].append(task)
        if not routes[owner[task]]:
            idle.append(owner[task])
    return routes


@kernel
def _dispatch(data: ProblemData) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The tasks in the order in which they are taken, and who takes each."""
    legs, carry, handling, ready, pace, allowed, _, _ = data
    n = len(carry)
    free_at = ready.copy()
    at = np.arange(n, n + len(ready))
    waiting = np.arange(n)
    order, owners = np.empty(n, np.int64), np.empty(n, np.int64)
    taken = 0
    while taken < n:
        robot = np.argmin(free_at)
        best, shortest = -1, np.inf
        for slot in range(n - taken):
            length = leg(legs, at[robot], waiting[slot])
            if length < shortest and allowed[robot, waiting[slot]]:
                best, shortest = slot, length
        if best < 0:
            free_at[robot] = np.inf
            continue
        task = waiting[best]
        for slot in range(best, n - taken - 1):
            waiting[slot] = waiting[slot + 1]
        free_at[robot] += pace[robot] * (shortest + carry[task]) + handling[task]
        at[robot] = task
        order[taken], owners[taken] = task, robot
        taken += 1
    return order, owners
