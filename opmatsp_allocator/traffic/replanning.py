"""Plans a few robots' paths anew, one after the other, and keeps them if they are better.

This is the step of MAPF-LNS: Li, Chen, Harabor, Stuckey and Koenig, "Anytime Multi-Agent Path
Finding via Large Neighborhood Search", IJCAI 2021. A group is a late robot and its blockers.
"""

from typing import NamedTuple

import numpy as np

from opmatsp_allocator.jit import outlined
from opmatsp_allocator.solvers.kernels import Floats, Ints, inner
from opmatsp_allocator.solvers.search.rng import randrange, uniform
from opmatsp_allocator.traffic.distances import SHORTEST, TOLLS
from opmatsp_allocator.traffic.integers import as_int
from opmatsp_allocator.traffic.reservations import STEP, Records
from opmatsp_allocator.traffic.schedule import (
    ROBOT,
    STOPS_A_TASK,
    TARGET,
    Schedule,
    expected_finish,
    hold_path,
    lengthen,
    penalty,
    release_path,
    time_to_leave,
    urgency,
)
from opmatsp_allocator.traffic.sipp import EPSILON

MAX_GROUP = 32


class Group(NamedTuple):
    """The robots that are being replanned, in order, with what it takes to undo that."""

    robots: Ints
    states: Records
    paths: Records
    kept: Ints
    """How many steps of each path stay."""
    leaves: Floats
    routes: Ints
    """The old routes of two robots that exchange tasks."""


def new_group(plan: Schedule) -> Group:
    size = min(MAX_GROUP, len(plan.robots) + 1)
    return Group(
        robots=np.zeros(size, np.int32),
        states=np.zeros(size, ROBOT),
        paths=np.zeros((size, plan.paths.shape[1]), STEP),
        kept=np.zeros(size, np.int32),
        leaves=np.zeros(size),
        routes=np.zeros((2, plan.routes.shape[1]), np.int32),
    )


@inner
def steps_before(plan: Schedule, robot: int, time: float) -> int:
    """How many of the robot's steps begin before the time."""
    state = plan.robots[robot]
    count = state["live"] + 1
    while count < state["steps"] and plan.paths[robot, count]["begin"] < time:
        count += 1
    return count


@outlined
def cut_paths(plan: Schedule, group: Group, size: int, time: float) -> float:
    """Take back the group's steps from the time on, or from now. Returns its former penalty."""
    dials, total = plan.dials[0], 0.0
    time = max(dials["now"], np.floor(time / dials["tick"]) * dials["tick"])
    for member in range(size):
        robot = as_int(group.robots[member])
        state, steps = plan.robots[robot], plan.paths[robot]
        group.states[member] = state
        total += penalty(dials, state["finish"])
        kept = group.kept[member] = steps_before(plan, robot, time)
        for index in range(kept, state["steps"]):
            group.paths[member, index] = steps[index]
        latest = state["until"] - time_to_leave(plan, robot)
        leave = group.leaves[member] = max(steps[kept - 1]["end"], min(time, latest))
        release_path(plan, robot)
        state["steps"] = kept
        state["until"] = leave + time_to_leave(plan, robot)
        hold_path(plan, robot)
    return total


@outlined
def replan(plan: Schedule, group: Group, size: int, allowed: float) -> bool:
    """Plan the cut paths on, in order. Fails as soon as their penalty must exceed `allowed`."""
    dials = plan.dials[0]
    for member in range(size):
        robot = as_int(group.robots[member])
        state = plan.robots[robot]
        state["finish"] = expected_finish(plan, robot, state["steps"], group.leaves[member])
        allowed -= penalty(dials, state["finish"])
    for member in range(size):
        robot = as_int(group.robots[member])
        least = plan.robots[robot]["finish"]
        if not allowed >= 0:
            return False
        # The penalty is convex, so each of these two overstates the delay that it leaves room for.
        slope = urgency(dials, least)
        delay = allowed / slope
        if slope > dials["linear"]:
            soft = dials["softness"] * (slope - dials["linear"])
            delay = min(delay, dials["softness"] * np.log1p(allowed / soft))
        if not lengthen(plan, robot, group.leaves[member], delay):
            return False
        allowed -= penalty(dials, plan.robots[robot]["finish"]) - penalty(dials, least)
    return allowed >= 0 and not plan.table.overflow[0]


@outlined
def restore_paths(plan: Schedule, group: Group, size: int) -> None:
    """Undo `cut_paths`, and whatever was planned since."""
    for member in range(size):
        release_path(plan, as_int(group.robots[member]))
    for member in range(size):
        robot = as_int(group.robots[member])
        plan.robots[robot] = group.states[member]
        for index in range(group.kept[member], plan.robots[robot]["steps"]):
            plan.paths[robot, index] = group.paths[member, index]
        hold_path(plan, robot)


@outlined
def add_blockers(plan: Schedule, group: Group, size: int, wanted: int, index: int) -> int:
    """Add the robots that the group's first would meet if it drove straight on from a step."""
    graph, table, robot = plan.graph, plan.table, group.robots[0]
    state, step, dials = plan.robots[robot], plan.paths[robot, index], plan.dials[0]
    node, done, time = step["node"], step["done"], max(step["end"], dials["now"])
    while size < wanted and done < STOPS_A_TASK * state["planned"]:
        task, stop = plan.routes[robot, done // STOPS_A_TASK], done % STOPS_A_TASK
        if node == plan.stop_nodes[task, stop]:
            time += plan.handling[task] if stop == TARGET else 0.0
            done += 1
            continue
        goal, best, least = plan.stop_goals[task, stop], -1, np.inf
        for edge in range(graph.first[node], graph.first[node + 1]):
            ahead = plan.distances[goal, graph.head[edge]]
            cost = graph.length[edge] * (1 + 0.5 * uniform(plan.space.rng)) + ahead[SHORTEST]
            cost += dials["toll_weight"] * (graph.toll[edge] + ahead[TOLLS])
            if cost < least:
                best, least = edge, cost
        if best < 0:
            break
        drive, head = (
            max(graph.length[best] * state["pace"], graph.min_time[best]),
            graph.head[best],
        )
        for slot in range(table.sizes[head]):
            hold = table.holds[head, slot]
            opens = hold["end"] - (0.0 if hold["onward"] == node else graph.overlap[head])
            if opens > time + EPSILON and hold["begin"] < time + 2 * drive - EPSILON:
                size = join(group, size, wanted, hold["robot"])
        node, time = head, time + drive
    return size


@inner
def join(group: Group, size: int, wanted: int, robot: int) -> int:
    """Add the robot, if it is new and the group is still too small."""
    for member in range(size):
        if group.robots[member] == robot:
            return size
    if size < wanted:
        group.robots[size] = robot
        return size + 1
    return size


@inner
def shuffle(plan: Schedule, group: Group, start: int, size: int) -> None:
    robots = group.robots
    for member in range(start, size - 1):
        other = member + randrange(plan.space.rng, size - member)
        robots[member], robots[other] = robots[other], robots[member]


@inner
def tolerance(plan: Schedule) -> float:
    """By how much this move may raise the penalty, as in simulated annealing."""
    return 1e-6 - plan.dials[0]["heat"] * np.log(uniform(plan.space.rng))


@outlined
def shorten_a_delay(plan: Schedule, group: Group) -> None:
    """Replan a delayed robot first, and then some that are in its way."""
    dials, rng = plan.dials[0], plan.space.rng
    robot, index, most = as_int(-1), as_int(0), 0.0
    for _ in range(3):
        drawn = randrange(rng, len(plan.robots))
        state = plan.robots[drawn]
        kept = steps_before(plan, drawn, dials["now"])
        kept += int(uniform(rng) ** 2 * (state["steps"] - kept))
        leave = max(plan.paths[drawn, kept - 1]["end"], dials["now"])
        delay = state["finish"] - expected_finish(plan, drawn, kept, leave)
        score = np.sqrt(max(delay - 1e-4, 0.0)) * urgency(dials, state["finish"]) * uniform(rng)
        if score > most:
            robot, index, most = drawn, kept - 1, score
    if robot < 0:
        return
    group.robots[0] = robot
    wanted = min(1 + randrange(rng, int(dials["group"])), len(group.robots))
    size = add_blockers(plan, group, as_int(1), wanted, index)
    shuffle(plan, group, 1, size)
    time = plan.paths[robot, index]["end"] - dials["lookback"] * uniform(rng)
    if not replan(plan, group, size, cut_paths(plan, group, size, time) + tolerance(plan)):
        restore_paths(plan, group, size)
