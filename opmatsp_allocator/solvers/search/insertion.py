"""Cheapest insertion of single tasks, and their removal.

`insert` and `remove` keep the links, the owners and the routes' costs true. The other running
totals need a `refresh` afterwards.
"""

import numpy as np

from opmatsp_allocator.model import Costs, Routes, Weights
from opmatsp_allocator.model.successors import routes_of, successors_of
from opmatsp_allocator.solvers.kernels import Ints, ProblemData, hot_kernel, inner, leg
from opmatsp_allocator.solvers.search.energy import Prices, energy_delta, makespan_share
from opmatsp_allocator.solvers.search.linked_plan import (
    NONE,
    LinkedPlan,
    leg_or_end,
    link,
    linked_plan,
)


def completed(costs: Costs, weights: Weights, routes: Routes) -> Routes:
    """The routes in their order, with the missing tasks put in, the longest first."""
    n = costs.task_count
    if sum(map(len, routes)) == n:
        return routes
    data = ProblemData.of(costs, False)
    plan = linked_plan(data, successors_of(routes, n))
    missing = np.flatnonzero(plan.owner[:n] == NONE).astype(np.int32)
    own = costs.carry[missing] * costs.pace.mean() + costs.handling[missing]
    # A route pays extra for going beyond the makespan that an even split would give.
    level = max(plan.cost.max(), (plan.cost.sum() + own.sum()) / costs.robot_count)
    share = makespan_share(costs, weights)
    robot_weights = np.ones(costs.robot_count)
    steepness = share / (float(own.mean()) + float(plan.onward.mean()) or 1.0)
    prices = Prices(1.0 - 0.9 * share, robot_weights, float(level), share, steepness)
    insert_all(data, plan, prices, missing[np.argsort(-own, kind="stable")])
    return routes_of(plan.after, n)


@inner
def detour(data: ProblemData, plan: LinkedPlan, node: int, task: int) -> float:
    """The empty travel that the task adds if it is put after the node."""
    there = leg(data.legs, node, task)
    return there + leg_or_end(data, task, plan.after[node]) - plan.onward[node]


@inner
def _added_cost(data: ProblemData, plan: LinkedPlan, node: int, task: int) -> float:
    distance = detour(data, plan, node, task) + data.carry[task]
    return data.pace[plan.owner[node]] * distance + data.handling[task]


@inner
def insertion_delta(
    data: ProblemData, plan: LinkedPlan, prices: Prices, node: int, task: int
) -> float:
    robot = plan.owner[node]
    if data.restricted and not data.allowed[robot, task]:
        return np.inf
    return energy_delta(prices, robot, plan.cost[robot], _added_cost(data, plan, node, task))


@inner
def insert(data: ProblemData, plan: LinkedPlan, node: int, task: int) -> None:
    robot = plan.owner[node]
    plan.cost[robot] += _added_cost(data, plan, node, task)
    plan.owner[task] = robot
    link(data, plan, task, plan.after[node])
    link(data, plan, node, task)


@inner
def remove(data: ProblemData, plan: LinkedPlan, task: int) -> None:
    node, robot = plan.before[task], plan.owner[task]
    distance = plan.onward[node] + data.carry[task] + plan.onward[task]
    link(data, plan, node, plan.after[task])
    distance -= plan.onward[node]
    plan.cost[robot] -= data.pace[robot] * distance + data.handling[task]
    plan.owner[task] = NONE


@hot_kernel
def insert_all(data: ProblemData, plan: LinkedPlan, prices: Prices, tasks: Ints) -> None:
    """Put each task, in turn, where it raises the energy least."""
    for task in tasks:
        best, least = NONE, np.inf
        for node in range(len(plan.after)):
            if plan.owner[node] != NONE:
                more = insertion_delta(data, plan, prices, node, task)
                if more < least:
                    best, least = node, more
        insert(data, plan, best, task)
