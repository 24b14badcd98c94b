"""Moves work between robots while the plan unrolls, and drives the search at one moment.

Two robots exchange pieces of their routes: a few tasks, or the whole tails. Beyond the planned
paths, estimates judge that at once. Within them, the robots are replanned, so that a task can go to
the robot that finds a gap in the traffic for it.
"""

import numpy as np

from opmatsp_allocator.jit import outlined
from opmatsp_allocator.solvers.kernels import Ints, hot_kernel, inner
from opmatsp_allocator.solvers.search.rng import biased_randrange, randrange, uniform
from opmatsp_allocator.traffic.integers import as_int
from opmatsp_allocator.traffic.replanning import (
    Group,
    cut_paths,
    replan,
    restore_paths,
    shorten_a_delay,
    steps_before,
    tolerance,
)
from opmatsp_allocator.traffic.schedule import (
    POD,
    STOPS_A_TASK,
    Schedule,
    expected_finish,
    index_route,
    node_before,
    penalty,
    way,
)

Piece = tuple[int, int, int]
"""A robot, and the positions in its route at which a piece starts and stops."""


@hot_kernel
def improve(plan: Schedule, group: Group, nearby: Ints, work: int) -> None:
    """Try moves for about so much work. `nearby` has, for each goal, the tasks that start near."""
    dials, counter = plan.dials[0], plan.space.work
    enough = counter[0] + work
    while counter[0] < enough and not (plan.table.overflow[0] or dials["out_of_room"]):
        counter[0] += 5 + int(dials["exchanges"])
        shorten_a_delay(plan, group)
        for _ in range(int(dials["exchanges"])):
            one, other = _draw(plan, nearby)
            if other[0] >= 0:
                _try_exchange(plan, group, one, other)


@inner
def _first_open(plan: Schedule, robot: int) -> int:
    """The first position of the route whose pod the robot has not reached."""
    done = plan.paths[robot, steps_before(plan, robot, plan.dials[0]["now"]) - 1]["done"]
    return (done + STOPS_A_TASK - 1) // STOPS_A_TASK


@inner
def _draw(plan: Schedule, nearby: Ints) -> tuple[Piece, Piece]:
    """A piece of a route, and another robot's piece that starts near where the first one does."""
    rng = plan.space.rng
    robot = randrange(rng, len(plan.robots))
    tasks, first = plan.robots[robot]["tasks"], _first_open(plan, robot)
    start = first + biased_randrange(rng, tasks - first + 1)
    if start:
        goal = plan.stop_goals[plan.routes[robot, start - 1], STOPS_A_TASK - 1]
    else:
        goal = len(nearby) - len(plan.robots) + robot
    task = nearby[goal, int(uniform(rng) ** 3 * nearby.shape[1])]
    other, begin = as_int(plan.owner[task]), as_int(plan.position[task])
    others = plan.robots[other]["tasks"]
    if other == robot or (
        begin < plan.robots[other]["planned"] and begin < _first_open(plan, other)
    ):
        return (robot, start, start), (-1, begin, begin)
    if uniform(rng) < 0.5:
        return (robot, start, tasks), (other, begin, others)
    stop = min(tasks, start + biased_randrange(rng, 5))
    return (robot, start, stop), (other, begin, min(others, begin + 1 + biased_randrange(rng, 4)))


@inner
def _change(plan: Schedule, old: Piece, new: Piece) -> float:
    """How much later the robot is expected to finish with the new piece for the old."""
    (robot, start, stop), (giver, begin, end) = old, new
    node, length = node_before(plan, robot, start), 0.0
    if begin < end:
        task = plan.routes[giver, begin]
        length += way(plan, node, task, POD) - way(plan, node_before(plan, giver, begin), task, POD)
        length += plan.lengths[giver, end] - plan.lengths[giver, begin]
        node = node_before(plan, giver, end)
    if stop < plan.robots[robot]["tasks"]:
        task = plan.routes[robot, stop]
        length += way(plan, node, task, POD) - way(plan, node_before(plan, robot, stop), task, POD)
    length -= plan.lengths[robot, stop] - plan.lengths[robot, start]
    dwell = plan.dwells[giver, end] - plan.dwells[giver, begin]
    dwell -= plan.dwells[robot, stop] - plan.dwells[robot, start]
    return plan.dials[0]["inflation"] * plan.robots[robot]["pace"] * length + dwell


@inner
def _may_take(plan: Schedule, old: Piece, new: Piece) -> bool:
    (robot, start, stop), (giver, begin, end) = old, new
    tasks, dials = plan.robots[robot]["tasks"] - (stop - start) + (end - begin), plan.dials[0]
    if tasks > plan.routes.shape[1] or (dials["require_all_robots"] and not tasks):
        return False
    for position in range(begin, end if dials["restricted"] else begin):
        if not plan.allowed[robot, plan.routes[giver, position]]:
            return False
    return True


@inner
def _touches_path(plan: Schedule, piece: Piece) -> bool:
    state = plan.robots[piece[0]]
    return piece[1] < state["planned"] or state["planned"] == state["tasks"]


@outlined
def _try_exchange(plan: Schedule, group: Group, one: Piece, other: Piece) -> None:
    dials, pieces = plan.dials[0], (one, other)
    rise, allowed, size = 0.0, tolerance(plan), as_int(0)
    for side in range(2):
        finish = plan.robots[pieces[side][0]]["finish"]
        change = _change(plan, pieces[side], pieces[1 - side])
        if _touches_path(plan, pieces[side]):
            change -= dials["slack"] * uniform(plan.space.rng)
            group.robots[size] = pieces[side][0]
            size += 1
        rise += penalty(dials, finish + change) - penalty(dials, finish)
    if not (rise <= allowed and _may_take(plan, one, other) and _may_take(plan, other, one)):
        return

    # The paths stay as they are for a while, but not until a pod that changes hands.
    time = np.inf
    for robot, start, _ in pieces:
        if _touches_path(plan, (robot, start, start)):
            steps, index = plan.paths[robot], plan.robots[robot]["live"]
            while steps[index]["done"] < STOPS_A_TASK * start:
                index += 1
            time = min(time, steps[index]["end"])
    time -= dials["lookback"] * uniform(plan.space.rng)
    states = plan.robots[one[0]], plan.robots[other[0]]
    counts = states[0]["tasks"], states[1]["tasks"]
    touched = _touches_path(plan, one), _touches_path(plan, other)
    finishes = states[0]["finish"], states[1]["finish"]
    allowed += cut_paths(plan, group, size, time)
    for side in range(2):
        for position in range(pieces[side][1], counts[side]):
            group.routes[side, position] = plan.routes[pieces[side][0], position]
    for side in range(2):
        (robot, start, stop), (_, begin, end), state = pieces[side], pieces[1 - side], states[side]
        _copy(group.routes[1 - side, begin:end], plan.routes[robot, start:])
        _copy(group.routes[side, stop : counts[side]], plan.routes[robot, start + end - begin :])
        state["tasks"] += (end - begin) - (stop - start)
        index_route(plan, robot, start)
        if touched[side]:
            whole = state["planned"] == counts[side]
            state["planned"] = state["tasks"] if whole else min(state["planned"], state["tasks"])
        else:
            end_of_path = plan.paths[robot, state["steps"] - 1]["end"]
            state["finish"] = expected_finish(plan, robot, state["steps"], end_of_path)
            allowed -= penalty(dials, state["finish"]) - penalty(dials, finishes[side])
    plan.space.work[0] += 10
    if not size or replan(plan, group, size, allowed):
        return

    restore_paths(plan, group, size)
    for side in range(2):
        robot, start, _ = pieces[side]
        _copy(group.routes[side, start : counts[side]], plan.routes[robot, start:])
        states[side]["tasks"], states[side]["finish"] = counts[side], finishes[side]
        index_route(plan, robot, start)


@inner
def _copy(tasks: Ints, into: Ints) -> None:
    for index in range(len(tasks)):
        into[index] = tasks[index]
