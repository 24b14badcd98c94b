"""The state of a plan as it unrolls: each robot's route, and its timed path so far.

Steps that began before `now` are final. A path covers the first `planned` tasks of its route, and
is free of conflicts until `until`. Beyond that the robot is left out of account, and the rest of
its route is estimated from the distances. Every task has three stops: its pod, its target, and its
end.
"""

from typing import NamedTuple

import numpy as np

from opmatsp_allocator.jit import outlined
from opmatsp_allocator.solvers.kernels import Flags, Floats, Ints, hot_kernel, inner
from opmatsp_allocator.traffic.distances import SHORTEST, TOLLS, Distances
from opmatsp_allocator.traffic.reservations import Records, Reservations, release, reserve
from opmatsp_allocator.traffic.roadmap import Graph
from opmatsp_allocator.traffic.sipp import NO_ROOM, Query, Workspace, find_path

STOPS_A_TASK = 3
POD, TARGET, END = range(STOPS_A_TASK)

ROBOT = np.dtype(
    [
        *[(name, "f8") for name in ("pace", "until", "finish")],
        *[(name, "i8") for name in ("tasks", "planned", "live", "steps")],
    ]
)
"""`finish` is when the route is expected to end, plus the tolls still to pay on the path. Of the
`steps` of the path, those from number `live` on are in the reservations."""

DIALS = np.dtype(
    [
        *[(name, "f8") for name in ("now", "horizon", "toll_weight", "inflation", "greed")],
        *[(name, "f8") for name in ("softness", "level", "linear", "heat", "lookback", "slack")],
        *[(name, "f8") for name in ("exchanges", "group", "tick")],
        *[(name, "i8") for name in ("require_all_robots", "restricted", "out_of_room")],
    ]
)
"""What steers the search.

horizon: every path reaches at least this far. inflation: a drive that is not yet planned is
expected to cost this many times its length. softness, level, linear: see `penalty`. heat: the mean
worsening that is accepted. lookback: how long before a delay a path may be planned anew. slack: the
most that an exchange of tasks is hoped to save in delays. exchanges: how many of them are tried for
each replanning. group: the most robots in one. tick: paths are cut at its multiples, so that on
a grid all robots keep in step.
"""


class Schedule(NamedTuple):
    graph: Graph
    table: Reservations
    distances: Distances
    space: Workspace
    stop_nodes: Ints
    """By task and stop."""
    stop_goals: Ints
    handling: Floats
    allowed: Flags
    robots: Records
    routes: Ints
    paths: Records
    lengths: Floats
    """By robot, the tolled length of its route up to each position."""
    dwells: Floats
    """The same for the handling times."""
    owner: Ints
    position: Ints
    dials: Records
    stops: Records
    """Room for one search's stops."""


@inner
def way(plan: Schedule, node: int, task: int, stop: int) -> float:
    """The tolled length from a node to one of a task's stops."""
    goal = plan.stop_goals[task, stop]
    tolls = plan.dials[0]["toll_weight"] * plan.distances[goal, node, TOLLS]
    return plan.distances[goal, node, SHORTEST] + tolls


@inner
def node_before(plan: Schedule, robot: int, position: int) -> int:
    """Where the robot sets off for the task at this position of its route."""
    if position:
        return plan.stop_nodes[plan.routes[robot, position - 1], END]
    return plan.paths[robot, 0]["node"]


@outlined
def index_route(plan: Schedule, robot: int, start: int) -> None:
    """Bring the sums and the tasks' places up to date, from a position of the route on."""
    for position in range(start, plan.robots[robot]["tasks"]):
        task, node = plan.routes[robot, position], node_before(plan, robot, position)
        plan.owner[task], plan.position[task] = robot, position
        length = plan.lengths[robot, position]
        for stop in range(STOPS_A_TASK):
            length += way(plan, node, task, stop)
            node = plan.stop_nodes[task, stop]
        plan.lengths[robot, position + 1] = length
        plan.dwells[robot, position + 1] = plan.dwells[robot, position] + plan.handling[task]


@outlined
def expected_finish(plan: Schedule, robot: int, count: int, leave: float) -> float:
    """The robot's `finish`, if nothing holds it up once it leaves its first `count` steps."""
    state, steps, dials = plan.robots[robot], plan.paths[robot], plan.dials[0]
    last, tasks, planned = count - 1, state["tasks"], state["planned"]
    node, done = steps[last]["node"], steps[last]["done"]
    tolls = dials["toll_weight"] * (steps[last]["toll"] - steps[state["live"]]["toll"])
    if done == STOPS_A_TASK * tasks:
        while last and steps[last - 1]["done"] == done:
            last -= 1
        return steps[last]["end"] + state["pace"] * tolls
    length, dwell = tolls, plan.dwells[robot, tasks] - plan.dwells[robot, planned]
    for number in range(done, STOPS_A_TASK * planned):
        task, stop = plan.routes[robot, number // STOPS_A_TASK], number % STOPS_A_TASK
        length += way(plan, node, task, stop)
        dwell += plan.handling[task] if stop == TARGET else 0.0
        node = plan.stop_nodes[task, stop]
    length += dials["inflation"] * (plan.lengths[robot, tasks] - plan.lengths[robot, planned])
    return leave + state["pace"] * length + dwell


@inner
def penalty(dials: np.void, finish: float) -> float:
    """A robot's part of the objective, for a mix of the sum of the finishes and a soft maximum.

    A robot that finishes `softness` later counts e times as much. At `level` its slope is 1.
    """
    soft = dials["softness"] * np.exp(min((finish - dials["level"]) / dials["softness"], 50.0))
    return dials["linear"] * (finish - dials["level"]) + (1 - dials["linear"]) * soft


@inner
def urgency(dials: np.void, finish: float) -> float:
    """The slope of `penalty`."""
    soft = np.exp(min((finish - dials["level"]) / dials["softness"], 50.0))
    return dials["linear"] + (1 - dials["linear"]) * soft


@inner
def hold_path(plan: Schedule, robot: int) -> None:
    state = plan.robots[robot]
    steps = plan.paths[robot, state["live"] : state["steps"]]
    reserve(plan.table, plan.graph, robot, steps, state["until"])


@inner
def release_path(plan: Schedule, robot: int) -> None:
    state = plan.robots[robot]
    release(plan.table, plan.graph, robot, plan.paths[robot, state["live"] : state["steps"]])


@inner
def time_to_leave(plan: Schedule, robot: int) -> float:
    """The least time for which a robot still holds its last node once it sets off."""
    state = plan.robots[robot]
    return state["pace"] * plan.graph.exit_length[plan.paths[robot, state["steps"] - 1]["node"]]


@outlined
def lengthen(plan: Schedule, robot: int, leave: float, max_delay: float) -> bool:
    """Plan on from the end of the path, over the planned tasks. A finished robot finds a rest."""
    state, dials = plan.robots[robot], plan.dials[0]
    done = plan.paths[robot, state["steps"] - 1]["done"]
    count = STOPS_A_TASK * state["planned"] - done
    for index in range(count):
        task = plan.routes[robot, (done + index) // STOPS_A_TASK]
        stop, entry = (done + index) % STOPS_A_TASK, plan.stops[index]
        entry["node"], entry["goal"] = plan.stop_nodes[task, stop], plan.stop_goals[task, stop]
        entry["dwell"] = plan.handling[task] if stop == TARGET else 0.0
    rest = dials["horizon"] if state["planned"] == state["tasks"] else 0.0
    query = Query(
        robot, state["pace"], leave, rest, dials["toll_weight"], max_delay, dials["greed"]
    )
    stops, steps = plan.stops[:count], plan.paths[robot]
    count = find_path(
        plan.graph, plan.table, plan.distances, plan.space, query, stops, steps, state["steps"]
    )
    if count == NO_ROOM:
        dials["out_of_room"] = 1
    if count < 0:
        return False
    release_path(plan, robot)
    end = max(leave, steps[count - 1]["end"])
    state["steps"], state["finish"] = count, expected_finish(plan, robot, count, end)
    state["until"] = max(end, rest) + time_to_leave(plan, robot)
    hold_path(plan, robot)
    return True


@hot_kernel
def refresh(plan: Schedule, held: bool) -> None:
    """Follow a change of the dials. `held` says whether the table has the paths, or is empty."""
    now = plan.dials[0]["now"]
    for robot in range(len(plan.robots)):
        state, steps = plan.robots[robot], plan.paths[robot]
        if held:
            release_path(plan, robot)
        live = state["live"] if held else 0
        while live + 1 < state["steps"] and steps[live + 1]["end"] < now:
            live += 1
        state["live"] = live
        hold_path(plan, robot)
        index_route(plan, robot, steps[live]["done"] // STOPS_A_TASK if held else 0)
        end = steps[state["steps"] - 1]["end"]
        state["finish"] = expected_finish(plan, robot, state["steps"], end)
