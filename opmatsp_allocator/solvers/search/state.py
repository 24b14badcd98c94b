"""A plan as linked lists, with running totals that price a move in constant time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model import Costs, Legs, Routes
from opmatsp_allocator.solvers.kernels import hot_kernel, inner, leg
from opmatsp_allocator.solvers.search.neighbours import Ints
from opmatsp_allocator.travel.distance import Floats

NONE = -1


class Floor(NamedTuple):
    """The costs, as kernels take them."""

    legs: Legs
    carry: Floats
    handling: Floats
    ready: Floats
    pace: Floats
    allowed: NDArray[np.bool_]
    restricted: bool
    keep_all_busy: bool


class Chains(NamedTuple):
    """Each route is a chain of nodes that begins with its robot's. Indexed by node, or by robot."""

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


def floor_of(costs: Costs, require_all_robots: bool) -> Floor:
    return Floor(
        costs.legs,
        costs.carry,
        costs.handling,
        costs.ready,
        costs.pace,
        costs.allowed,
        not costs.unrestricted,
        bool(require_all_robots),
    )


def links_of(routes: Routes, task_count: int) -> Ints:
    """For each node, the task that follows it."""
    after = [NONE] * (task_count + len(routes))
    for robot, route in enumerate(routes):
        node = task_count + robot
        for task in route:
            after[node], node = task, task
    return np.array(after, np.int32)


def routes_of(links: Ints, task_count: int) -> Routes:
    after = links.tolist()
    routes: Routes = []
    for task in after[task_count:]:
        routes.append([])
        while task != NONE:
            routes[-1].append(task)
            task = after[task]
    return routes


def chains_of(floor: Floor, links: Ints) -> Chains:
    """Tasks that no chain reaches are left without an owner."""
    nodes, m = len(links), len(floor.ready)
    chains = Chains(
        after=links.copy(),
        before=np.full(nodes, NONE, np.int32),
        owner=np.full(nodes, NONE, np.int32),
        place=np.zeros(nodes, np.int32),
        onward=np.zeros(nodes),
        driven=np.zeros(nodes),
        handled=np.zeros(nodes),
        last=np.zeros(m, np.int32),
        cost=np.zeros(m),
    )
    _measure_all(floor, chains)
    return chains


@hot_kernel
def _measure_all(floor: Floor, chains: Chains) -> None:
    for node in range(len(chains.after)):
        link(floor, chains, node, chains.after[node])
    for robot in range(len(floor.ready)):
        refresh(floor, chains, robot)


@inner
def leg_or_end(floor: Floor, node: int, task: int) -> float:
    """Routes are open, so ending one is free."""
    return 0.0 if task == NONE else leg(floor.legs, node, task)


@inner
def link(floor: Floor, chains: Chains, node: int, task: int) -> None:
    chains.after[node] = task
    chains.onward[node] = leg_or_end(floor, node, task)
    if task != NONE:
        chains.before[task] = node


@inner
def refresh(floor: Floor, chains: Chains, robot: int) -> None:
    """Work out a route's owners, running totals and cost from its links."""
    node = len(floor.carry) + robot
    chains.owner[node] = robot
    place, driven, handled = 0, 0.0, 0.0
    while chains.after[node] != NONE:
        driven += chains.onward[node]
        node = chains.after[node]
        place += 1
        driven += floor.carry[node]
        handled += floor.handling[node]
        chains.owner[node], chains.place[node] = robot, place
        chains.driven[node], chains.handled[node] = driven, handled
    chains.last[robot] = node
    chains.cost[robot] = floor.ready[robot] + floor.pace[robot] * driven + handled


@inner
def may_take(floor: Floor, chains: Chains, robot: int, node: int, stop: int) -> bool:
    """Whether the robot may do the tasks after `node`, up to and including `stop`."""
    while floor.restricted and node != stop:
        node = chains.after[node]
        if not floor.allowed[robot, node]:
            return False
    return True
