"""The robots' routes, and who passes each place first.

This is the action dependency graph of Hönig, Kiesel, Tinka, Durham and Ayanian, "Persistent and
Robust Execution of MAPF Schedules in Warehouses", RA-L 2019. The steps' times only give the order
and a forecast: a drive is released once no other robot has an earlier hold on what it needs, and a
hold goes only when its robot reports progress.

Invariants:
- A robot's step 0 is the node that it last reported, and its released drives come next. These begin
  at RELEASED, before all other times, so nothing can be planned ahead of them.
- The holds of two robots never overlap. So the order has no cycle, and no delay can deadlock it.
- Nobody comes after a robot at the end of its route. `replanning` may break this, and restores it.
"""

from typing import Any, NamedTuple

import numpy as np

from opmatsp_allocator.solvers.kernels import Flags, Floats, Ints, hot_kernel, inner, kernel
from opmatsp_allocator.traffic.reservations import (
    STEP,
    Records,
    Reservations,
    new_reservations,
    release,
    reserve,
)
from opmatsp_allocator.traffic.roadmap import Graph, Roadmap
from opmatsp_allocator.traffic.sipp import EPSILON

RELEASED = -1.0
FOREVER = 1e6
"""The seconds of a stay without a known end."""
MAX_GOALS = 4
NOBODY = -1

_MIN_DRIVE = 1e-5
ROBOT = np.dtype(
    [
        ("count", "i8"),  # Its steps; 0 for a free slot.
        ("released", "i8"),
        ("pace", "f8"),
        ("since", "f8"),  # When its step 1 could begin, on the caller's clock.
        ("halted", "i8"),
        ("patience", "f8"),  # For how many drives' time the end of its route counts as held.
        ("waited", "f8"),  # The forecast seconds of all its waits,
        ("longest", "f8"),  # those of the longest,
        ("behind", "i8"),  # and for whom that is.
    ]
)


class Routes(NamedTuple):
    robots: Records
    steps: Records
    """By robot. Each step with an edge of -1, but for the first, is the stay at its next goal."""
    dwells: Floats
    """By robot and goal."""


class PassingOrder:
    """Robots are numbered. Times count from the last `retime`."""

    def __init__(self, roadmap: Roadmap) -> None:
        self.roadmap, self.graph = roadmap, roadmap.graph()
        self.table = new_reservations(self.graph)
        self.routes = Routes(np.zeros(0, ROBOT), np.zeros((0, 64), STEP), np.zeros((0, MAX_GOALS)))
        self.robots = self.routes.robots

    def new_slot(self) -> int:
        if self.robots["count"].all():
            self.routes = Routes(*map(_with_a_new_row, self.routes))
            self.robots = self.routes.robots
        robot = int(self.robots["count"].argmin())
        self.robots[robot] = 0
        return robot

    def steps_of(self, robot: int) -> Records:
        return self.routes.steps[robot, : self.robots[robot]["count"]]

    def stays_of(self, robot: int) -> list[int]:
        """The indices of its stays at goals."""
        return list((self.steps_of(robot)["edge"] < 0).nonzero()[0].tolist()[1:])

    def is_at_goal(self, robot: int) -> bool:
        return bool(self.robots[robot]["count"] > 1 and self.routes.steps[robot, 1]["edge"] < 0)

    def fixed_count(self, robot: int) -> int:
        """How many steps may not be replanned: the released ones, and a stay that they lead to."""
        state = self.robots[robot]
        count = int(state["released"]) + 1
        return count + int(count < state["count"] and self.routes.steps[robot, count]["edge"] < 0)

    def write(self, robot: int, steps: Records) -> None:
        """Replace the robot's steps and its holds. With no steps, it is gone."""
        if len(steps) > (room := self.routes.steps.shape[1]):
            more = np.zeros((len(self.robots), len(steps) + room), STEP)
            more[:, :room] = self.routes.steps
            self.routes = self.routes._replace(steps=more)
        _write(self.graph, self.table, self.routes, robot, steps)
        self._make_room()

    def advance(self, robot: int, drives: int) -> None:
        """The robot has made so many of its released drives."""
        steps = self.steps_of(robot)[drives:].copy()
        steps[0]["edge"] = -1
        self.robots[robot]["released"] -= drives
        self.write(robot, steps)

    def retime(self, now: float) -> None:
        """Let each step begin as early as the order allows, from where the robots are now."""
        _retime(self.graph, self.routes, now)
        _reserve_all(self.graph, self.table, self.routes)
        self._make_room()

    def release(self, metres: float, now: float) -> list[int]:
        """Release what may be, until so far ahead of each robot. Returns those that got more."""
        grown = np.zeros(len(self.robots), np.bool_)
        _release(self.graph, self.table, self.routes, self.roadmap.lengths, metres, now, grown)
        return list(grown.nonzero()[0].tolist())

    def ahead_of(self, robot: int) -> int:
        """Who must pass before the robot's next drive can be released, or NOBODY."""
        return int(_ahead_of(self.graph, self.table, self.routes, robot))

    def in_the_way(self) -> int:
        """A robot whose route ends where another comes later, or NOBODY."""
        return int(_in_the_way(self.table, self.routes))

    def holder(self, node: int) -> int:
        """Who stands on or near the node, or has been released to it; or NOBODY."""
        hold = self.table.holds[node, 0]
        return int(hold["robot"]) if self.table.sizes[node] and hold["begin"] < 0 else NOBODY

    def _make_room(self) -> None:
        while self.table.overflow[0]:
            self.table = new_reservations(self.graph, 2 * self.table.holds.shape[1])
            _reserve_all(self.graph, self.table, self.routes)


def _with_a_new_row(array: Any) -> Any:
    return np.append(array, np.zeros((1, *array.shape[1:]), array.dtype), axis=0)


@inner
def _drive_time(graph: Graph, edge: int, pace: float) -> float:
    return max(graph.length[edge] * pace, graph.min_time[edge])


@inner
def _reserve(graph: Graph, table: Reservations, routes: Routes, robot: int) -> None:
    """The route's end is held only until the robot could have made way."""
    state = routes.robots[robot]
    if state["count"]:
        steps = routes.steps[robot, : state["count"]]
        node, leaving = steps[-1]["node"], _MIN_DRIVE
        for edge in range(graph.first[node], graph.first[node + 1]):
            leaving = max(leaving, _drive_time(graph, edge, state["pace"]))
        reserve(table, graph, robot, steps, steps[-1]["end"] + state["patience"] * leaving)


@hot_kernel
def _write(graph: Graph, table: Reservations, routes: Routes, robot: int, steps: Records) -> None:
    release(table, graph, robot, routes.steps[robot, : routes.robots[robot]["count"]])
    routes.robots[robot]["count"] = len(steps)
    for index in range(len(steps)):
        routes.steps[robot, index] = steps[index]
    _reserve(graph, table, routes, robot)


@hot_kernel
def _reserve_all(graph: Graph, table: Reservations, routes: Routes) -> None:
    for element in range(len(table.sizes)):
        table.sizes[element] = 0
    for robot in range(len(routes.robots)):
        _reserve(graph, table, routes, robot)


@kernel
def _retime(graph: Graph, routes: Routes, now: float) -> None:
    """A robot that is late by so much is expected to need as much again."""
    nodes, width, total = len(graph.overlap), routes.steps.shape[1], 0
    free_at = np.zeros(nodes + len(graph.head))
    last_user = np.full(len(free_at), NOBODY, np.int32)
    begins, numbers = np.empty(routes.steps.size), np.empty(routes.steps.size, np.int64)
    stays = np.zeros(len(routes.robots), np.int64)
    for robot in range(len(routes.robots)):
        state = routes.robots[robot]
        state["waited"], state["longest"], state["behind"] = 0.0, 0.0, NOBODY
        routes.steps[robot, 0]["end"] = FOREVER if state["halted"] else 0.0
        for index in range(1, state["count"]):
            # A stay follows the step before it at once.
            step = routes.steps[robot, index]
            before = begins[total - 1] if index > 1 else RELEASED
            begins[total] = step["begin"] if step["edge"] >= 0 else before
            numbers[total] = robot * width + index
            total += 1

    for slot in np.argsort(begins[:total], kind="mergesort"):
        robot, index = numbers[slot] // width, numbers[slot] % width
        state, step = routes.robots[robot], routes.steps[robot, index]
        tail, begin = routes.steps[robot, index - 1]["node"], routes.steps[robot, index - 1]["end"]
        elapsed = min(max(0.0, now - state["since"]), FOREVER) if index == 1 else 0.0
        if step["edge"] < 0:
            dwell = routes.dwells[robot, stays[robot]]
            step["begin"] = begin
            step["end"] = begin + (dwell if dwell >= FOREVER else abs(dwell - elapsed))
            stays[robot] += 1
            continue
        drive, lane = _drive_time(graph, step["edge"], state["pace"]), nodes + step["edge"]
        if index <= state["released"]:
            step["end"] = begin + max(abs(drive - elapsed), _MIN_DRIVE)
        else:
            busiest = lane if free_at[lane] > free_at[step["node"]] else np.int64(step["node"])
            wait = max(0.0, free_at[busiest] - begin)
            state["waited"] += wait
            if wait > state["longest"]:
                state["longest"], state["behind"] = wait, last_user[busiest]
            step["begin"] = max(begin, free_at[busiest])
            step["end"] = step["begin"] + drive
        _vacate(free_at, last_user, tail, step["end"], robot)
        for left in (np.int64(tail), np.int64(lane)):
            for near in range(graph.first_conflict[left], graph.first_conflict[left + 1]):
                _vacate(free_at, last_user, graph.conflict[near], step["end"], robot)


@inner
def _vacate(free_at: Floats, last_user: Ints, element: int, time: float, robot: int) -> None:
    if time > free_at[element]:
        free_at[element], last_user[element] = time, robot


@hot_kernel
def _ahead_of(graph: Graph, table: Reservations, routes: Routes, robot: int) -> int:
    index = routes.robots[robot]["released"] + 1
    if index >= routes.robots[robot]["count"] or routes.steps[robot, index]["edge"] < 0:
        return NOBODY
    step = routes.steps[robot, index]
    for element in (np.int64(step["node"]), np.int64(len(graph.overlap) + step["edge"])):
        for slot in range(table.sizes[element]):
            hold = table.holds[element, slot]
            if hold["robot"] != robot and 2 * hold["begin"] < step["begin"] + step["end"]:
                return hold["robot"]
    return NOBODY


@hot_kernel
def _release(
    graph: Graph,
    table: Reservations,
    routes: Routes,
    lengths: Floats,
    metres: float,
    now: float,
    grown: Flags,
) -> None:
    for robot in range(len(routes.robots)):
        state, steps, ahead = routes.robots[robot], routes.steps[robot], 0.0
        for index in range(1, 0 if state["halted"] else state["count"]):
            if steps[index]["edge"] < 0 or ahead >= metres:
                break
            ahead += lengths[steps[index]["edge"]]
            if index > state["released"]:
                if _ahead_of(graph, table, routes, robot) != NOBODY:
                    break
                state["released"], steps[index]["begin"], grown[robot] = index, RELEASED, True
                if index == 1:
                    state["since"] = now
        if grown[robot]:
            _write(graph, table, routes, robot, steps[: state["count"]])


@hot_kernel
def _in_the_way(table: Reservations, routes: Routes) -> int:
    for robot in range(len(routes.robots)):
        if routes.robots[robot]["count"]:
            last = routes.steps[robot, routes.robots[robot]["count"] - 1]
            for slot in range(table.sizes[last["node"]]):
                hold = table.holds[last["node"], slot]
                if hold["robot"] != robot and hold["begin"] > last["end"] - EPSILON:
                    return robot
    return NOBODY
