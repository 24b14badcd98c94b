"""Plans every path on to the horizon, the shortest first, and frees robots that are shut in."""

import numpy as np

from opmatsp_allocator.jit import outlined
from opmatsp_allocator.solvers.kernels import hot_kernel, inner
from opmatsp_allocator.solvers.search.rng import randrange
from opmatsp_allocator.traffic.integers import as_int
from opmatsp_allocator.traffic.replanning import (
    Group,
    add_blockers,
    cut_paths,
    join,
    replan,
    restore_paths,
    shuffle,
    steps_before,
)
from opmatsp_allocator.traffic.schedule import Schedule, lengthen, time_to_leave
from opmatsp_allocator.traffic.sipp import EPSILON

_REPAIRS = 40


@hot_kernel
def extend(plan: Schedule, group: Group, work: int) -> bool:
    """Returns whether all paths reach the horizon. It gives up after so much work."""
    dials, give_up = plan.dials[0], plan.space.work[0] + work
    while True:
        robot, soonest, leave = as_int(-1), np.inf, 0.0
        for other in range(len(plan.robots)):
            state = plan.robots[other]
            free = state["until"] - time_to_leave(plan, other)
            # Finished robots come last, and so make way.
            rank = free if state["planned"] < state["tasks"] else dials["horizon"]
            if free < dials["horizon"] - EPSILON and (robot < 0 or rank < soonest):
                robot, soonest, leave = other, rank, free
        if plan.table.overflow[0] or dials["out_of_room"] or plan.space.work[0] > give_up:
            return False
        if robot < 0:
            return True
        state = plan.robots[robot]
        planned = state["planned"]
        state["planned"] = min(planned + 1, state["tasks"])
        if not lengthen(plan, robot, leave, np.inf) and not _repair(plan, group, robot):
            state["planned"] = planned
            return False


@outlined
def _repair(plan: Schedule, group: Group, robot: int) -> bool:
    """Replan the robot with ever more of its neighbours, in random orders, until all pass."""
    rng, now = plan.space.rng, plan.dials[0]["now"]
    for attempt in range(_REPAIRS):
        wanted = min(1 + (attempt + 1) // 2, len(group.robots))
        group.robots[0] = robot
        size = _add_neighbours(plan, group, as_int(1), min(wanted, 3), robot)
        size = add_blockers(plan, group, size, wanted, steps_before(plan, robot, now) - 1)
        for _ in range(wanted):
            other = as_int(group.robots[randrange(rng, size)])
            size = _add_neighbours(plan, group, size, wanted, other)
        shuffle(plan, group, 1 - attempt % 2, size)
        # A robot that rests where the others must go would shut them, or itself, in again.
        aside = attempt % 4 > 0
        _bar_resting(plan, group, size, aside)
        cut_paths(plan, group, size, now)
        freed = replan(plan, group, size, np.inf)
        plan.space.no_rest[:] = False
        if freed:
            return True
        restore_paths(plan, group, size)
    return False


@inner
def _add_neighbours(plan: Schedule, group: Group, size: int, wanted: int, robot: int) -> int:
    """Add the robots that hold the end of this one's path, or the nodes next to it, afterwards."""
    graph, table = plan.graph, plan.table
    last = plan.paths[robot, plan.robots[robot]["steps"] - 1]
    first = graph.first[last["node"]]
    for edge in range(first - 1, graph.first[last["node"] + 1]):
        node = last["node"] if edge < first else graph.head[edge]
        for slot in range(table.sizes[node]):
            if table.holds[node, slot]["end"] >= last["begin"]:
                size = join(group, size, wanted, table.holds[node, slot]["robot"])
    return size


@inner
def _bar_resting(plan: Schedule, group: Group, size: int, barred: bool) -> None:
    for member in range(size):
        robot = group.robots[member]
        state, steps = plan.robots[robot], plan.paths[robot]
        for index in range(state["live"], state["steps"]):
            if steps[index]["done"] < steps[state["steps"] - 1]["done"]:
                plan.space.no_rest[steps[index]["node"]] = barred
