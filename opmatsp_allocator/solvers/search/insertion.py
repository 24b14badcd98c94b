"""Putting single tasks into routes and taking them out. Running totals need a `refresh` after."""

import numpy as np

from opmatsp_allocator.solvers.kernels import hot_kernel, inner, leg
from opmatsp_allocator.solvers.search.energy import Prices, rise
from opmatsp_allocator.solvers.search.neighbours import Ints
from opmatsp_allocator.solvers.search.state import NONE, Chains, Floor, leg_or_end, link


@inner
def detour(floor: Floor, chains: Chains, node: int, task: int) -> float:
    """The empty travel that the task adds if it is put after the node."""
    there = leg(floor.legs, node, task)
    return there + leg_or_end(floor, task, chains.after[node]) - chains.onward[node]


@inner
def _added_cost(floor: Floor, chains: Chains, node: int, task: int) -> float:
    distance = detour(floor, chains, node, task) + floor.carry[task]
    return floor.pace[chains.owner[node]] * distance + floor.handling[task]


@inner
def rise_after(floor: Floor, chains: Chains, prices: Prices, node: int, task: int) -> float:
    robot = chains.owner[node]
    if floor.restricted and not floor.allowed[robot, task]:
        return np.inf
    return rise(prices, robot, chains.cost[robot], _added_cost(floor, chains, node, task))


@inner
def insert(floor: Floor, chains: Chains, node: int, task: int) -> None:
    robot = chains.owner[node]
    chains.cost[robot] += _added_cost(floor, chains, node, task)
    chains.owner[task] = robot
    link(floor, chains, task, chains.after[node])
    link(floor, chains, node, task)


@inner
def remove(floor: Floor, chains: Chains, task: int) -> None:
    node, robot = chains.before[task], chains.owner[task]
    distance = chains.onward[node] + floor.carry[task] + chains.onward[task]
    link(floor, chains, node, chains.after[task])
    distance -= chains.onward[node]
    chains.cost[robot] -= floor.pace[robot] * distance + floor.handling[task]
    chains.owner[task] = NONE


@hot_kernel
def insert_all(floor: Floor, chains: Chains, prices: Prices, tasks: Ints) -> None:
    """Put each task, in turn, where it raises the energy least."""
    for task in tasks:
        best, least = NONE, np.inf
        for node in range(len(chains.after)):
            if chains.owner[node] != NONE:
                more = rise_after(floor, chains, prices, node, task)
                if more < least:
                    best, least = node, more
        insert(floor, chains, best, task)
