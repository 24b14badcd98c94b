"""A plan as doubly linked lists, with running totals that price a move in constant time.

Nodes are numbered as in `model.costs`. `last` and `cost` have shape (m,), and the plan's other
arrays (n + m,). `link` keeps `after`, `before` and `onward` true, and `refresh` works out the rest
of a route from them. A task that is in no route has the owner NONE.
"""

from typing import NamedTuple

import numpy as np

from opmatsp_allocator.solvers.kernels import Floats, Ints, ProblemData, hot_kernel, inner, leg

NONE = -1


class LinkedPlan(NamedTuple):
    """Each route is a chain of nodes that begins with its robot's."""

    after: Ints
    before: Ints
    owner: Ints
    place: Ints
    """How many tasks the route has, up to and including the node."""
    onward: Floats
    """The leg that leaves the node; 0 at a route's end."""
    driven: Floats
    """The route's distance up to the node's end."""
    handled: Floats
    """The route's handling time up to the node's end."""
    last: Ints
    cost: Floats


def linked_plan(data: ProblemData, successors: Ints) -> LinkedPlan:
    """Tasks that no chain reaches are left without an owner."""
    nodes, m = len(successors), len(data.ready)
    plan = LinkedPlan(
        after=successors.copy(),
        before=np.full(nodes, NONE, np.int32),
        owner=np.full(nodes, NONE, np.int32),
        place=np.zeros(nodes, np.int32),
        onward=np.zeros(nodes),
        driven=np.zeros(nodes),
        handled=np.zeros(nodes),
        last=np.zeros(m, np.int32),
        cost=np.zeros(m),
    )
    _measure_all(data, plan)
    return plan


@hot_kernel
def _measure_all(data: ProblemData, plan: LinkedPlan) -> None:
    for node in range(len(plan.after)):
        link(data, plan, node, plan.after[node])
    for robot in range(len(data.ready)):
        refresh(data, plan, robot)


@inner
def leg_or_end(data: ProblemData, node: int, task: int) -> float:
    """Routes are open, so ending one is free."""
    return 0.0 if task == NONE else leg(data.legs, node, task)


@inner
def link(data: ProblemData, plan: LinkedPlan, node: int, task: int) -> None:
    plan.after[node] = task
    plan.onward[node] = leg_or_end(data, node, task)
    if task != NONE:
        plan.before[task] = node


@inner
def refresh(data: ProblemData, plan: LinkedPlan, robot: int) -> None:
    """Work out a route's owners, running totals and cost from its links."""
    node = len(data.carry) + robot
    plan.owner[node] = robot
    place, driven, handled = 0, 0.0, 0.0
    while plan.after[node] != NONE:
        driven += plan.onward[node]
        node = plan.after[node]
        place += 1
        driven += data.carry[node]
        handled += data.handling[node]
        plan.owner[node], plan.place[node] = robot, place
        plan.driven[node], plan.handled[node] = driven, handled
    plan.last[robot] = node
    plan.cost[robot] = data.ready[robot] + data.pace[robot] * driven + handled


@inner
def may_take(data: ProblemData, plan: LinkedPlan, robot: int, node: int, stop: int) -> bool:
    """Whether the robot may do the tasks after `node`, up to and including `stop`."""
    while data.restricted and node != stop:
        node = plan.after[node]
        if not data.allowed[robot, node]:
            return False
    return True
