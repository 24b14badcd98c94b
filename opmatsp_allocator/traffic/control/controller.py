"""The traffic controller: goals, progress and the time go in, and routes come out.

It does no I/O and reads no clock. Whoever drives it stores `state()` before it sends the routes of
a `poll`. The time only shapes forecasts, and so which routes look best.

Invariants, for robots that drive only what is released:
- No two hold one place, or come within two radii.
- A release is never taken back. A place is freed by reported progress or by `remove_robot` alone.
- A robot that has a route to its goal gets there, whatever finite delays occur.
"""

import math
import zlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from opmatsp_allocator.errors import InfeasibleError, InputError
from opmatsp_allocator.model import Point
from opmatsp_allocator.traffic.control.messages import Goal, Route
from opmatsp_allocator.traffic.control.passing_order import (
    FOREVER,
    MAX_GOALS,
    NOBODY,
    RELEASED,
    PassingOrder,
)
from opmatsp_allocator.traffic.control.replanning import PATIENCE, Replanner
from opmatsp_allocator.traffic.reservations import STEP
from opmatsp_allocator.traffic.roadmap import Roadmap

REPLANNING_PERIOD = 1.0
"""Poll at least this often, in seconds, while any robot has a goal."""
_SHARE_REPLANNED = 0.3
# Faster robots are planned at this speed, so that their drives last longer than rounding errors.
_MAX_SPEED = 100.0
_FORMAT = 1
_MAX_CACHED_PLACES = 100_000


class TrafficController:
    """Routes are released until they reach `release_distance` metres beyond a robot's last report,
    and never beyond its first goal. `state` is an earlier controller's, on the same roadmap."""

    def __init__(
        self,
        roadmap: Roadmap,
        state: Mapping[str, Any] | None = None,
        *,
        release_distance: float = 2.0,
        seed: int = 0,
    ) -> None:
        if not release_distance > 0:
            raise InputError(f"release_distance must be above 0, not {release_distance}")
        self.roadmap, self._release_distance = roadmap, release_distance
        self._order = PassingOrder(roadmap)
        self._planner = Replanner(self._order, seed)
        self._points: list[Point] = [(x, y) for x, y in roadmap.points.tolist()]
        self._nodes: dict[Point, int] = {}
        self._numbers: dict[str, int] = {}
        self._ids: dict[int, str] = {}
        self._passed: dict[int, int] = {}
        self._stale: set[int] = set()
        self._retimed_at = self._replanned_at = -math.inf
        if state is not None:
            self._restore(state)

    def add_robot(self, robot_id: str, place: Point, speed: float, now: float) -> None:
        """The robot joins at the place's node. Raises InfeasibleError while there is no room."""
        if robot_id in self._numbers:
            raise InputError(f"robot {robot_id!r} has joined already")
        if not speed > 0:
            raise InputError(f"robot {robot_id!r}: speed must be above 0, not {speed}")
        node = self._node(place)
        refusal = "robot {!r} cannot join at ({:g}, {:g})".format(robot_id, *self._points[node])
        if (holder := self._order.holder(node)) != NOBODY:
            raise InfeasibleError(f"{refusal}: robot {self._ids[holder]!r} holds that place")
        self._retime(now)
        robot = self._enter(robot_id, speed, 0)
        self._order.write(robot, np.array([(RELEASED, 0, 0, node, -1, 0)], STEP))
        if not self._planner.make_way():
            self.remove_robot(robot_id)
            raise InfeasibleError(f"{refusal}: it could not make way for those who come by")

    def remove_robot(self, robot_id: str) -> None:
        """Free all that the robot holds. Only for one that is known to be off the floor."""
        robot = self._number(robot_id)
        self._order.write(robot, np.zeros(0, STEP))
        del self._numbers[robot_id], self._ids[robot], self._planner.goals[robot]
        self._stale.discard(robot)
        self._planner.changed.discard(robot)

    def set_goals(self, robot_id: str, goals: Sequence[Goal], now: float) -> None:
        """Where the robot must go now, and then, as far as that is known. With none it is idle.

        It is held at the first goal until a call no longer names that one first.
        """
        robot, order = self._number(robot_id), self._order
        nodes, dwells = self._stops(goals)
        old, steps = self._planner.goals[robot], order.steps_of(robot)
        was_there = order.is_at_goal(robot)
        if was_there and dwells[:1] != [order.routes.dwells[robot, 0]]:
            order.robots[robot]["since"] = now
        order.routes.dwells[robot, : len(dwells)] = dwells
        if nodes == old:
            return
        # The old route stays until a better one is found, with those stays that still fit.
        kept, fitting = np.ones(len(steps), np.bool_), 0
        for index in order.stays_of(robot):
            kept[index] = nodes[fitting : fitting + 1] == [steps[index]["node"]]
            fitting += int(kept[index])
        if nodes and nodes[:1] != old[:1]:
            self._planner.guidance.note_trip(int(steps[0]["node"]), nodes[0])
        self._planner.goals[robot] = nodes
        order.write(robot, steps[kept])
        self._planner.changed.add(robot)
        if not (was_there and fitting == len(nodes) and nodes == old[1:]):
            self._stale.add(robot)

    def on_progress(self, robot_id: str, waypoint: int, now: float) -> None:
        """The robot has reached the waypoint of this number. Old and repeated reports are fine."""
        robot = self._number(robot_id)
        drives, state = waypoint - self._passed[robot], self._order.robots[robot]
        if drives > state["released"]:
            raise InputError(
                f"robot {robot_id!r} reports waypoint {waypoint}, which is not released"
            )
        if drives > 0:
            self._passed[robot], state["since"] = waypoint, now
            self._order.advance(robot, drives)
            self._planner.changed.add(robot)

    def set_halted(self, robot_id: str, halted: bool, now: float) -> None:
        """A silent or broken robot keeps what is released, and gets no more. Others go round it."""
        state = self._order.robots[self._number(robot_id)]
        if state["halted"] != halted:
            state["halted"], state["since"] = halted, now

    def poll(self, now: float) -> list[Route]:
        """Plan, release, and return the routes that have changed."""
        order, planner = self._order, self._planner
        due = not 0 <= now - self._replanned_at < REPLANNING_PERIOD
        if due:
            self._replanned_at = now
            planner.guidance.learn(sum(map(bool, planner.goals.values())))
            self._stale.update(
                robot
                for robot, goals in planner.goals.items()
                if goals and len(order.stays_of(robot)) < len(goals)
            )
        if due or self._stale:
            self._retime(now)
            stale, self._stale = sorted(self._stale), set()
            for robot in stale:
                if not order.robots[robot]["halted"]:
                    was_there = order.is_at_goal(robot)
                    planner.route(robot, now)
                    if order.is_at_goal(robot) and not was_there:
                        order.robots[robot]["since"] = now
        if due:
            planner.improve(_SHARE_REPLANNED)
        changed = planner.changed.union(order.release(self._release_distance, now))
        planner.changed.clear()
        return [self.route(self._ids[robot]) for robot in sorted(changed)]

    def route(self, robot_id: str) -> Route:
        robot = self._number(robot_id)
        steps = self._order.steps_of(robot)
        nodes, edges = steps["node"].tolist(), steps["edge"].tolist()
        passed = [nodes[0], *(node for node, edge in zip(nodes, edges, strict=True) if edge >= 0)]
        return Route(
            robot_id,
            self._passed[robot],
            tuple([self._points[node] for node in passed]),
            tuple([edge for edge in edges if edge >= 0]),
            int(self._order.robots[robot]["released"]),
            len(edges) > 1 and edges[1] < 0,
        )

    def expected_end(self, robot_id: str, goals: Sequence[Goal]) -> float | None:
        """When the robot should be done with these, its first goals, with all waits included.

        None if they are not all routed, or if that depends on a halted robot or an endless stay.
        """
        robot, count = self._number(robot_id), len(self._stops(goals)[0])
        stays = self._order.stays_of(robot)
        if not 0 < count <= len(stays):
            return None
        seconds = float(self._order.steps_of(robot)[stays[count - 1]]["end"])
        return self._retimed_at + seconds if seconds < FOREVER / 2 else None

    def waits(self) -> dict[str, str]:
        """For each robot that has somewhere to go and nothing released, whom it waits for."""
        order, found = self._order, {}
        for robot_id, robot in self._numbers.items():
            if order.robots[robot]["released"] or order.robots[robot]["halted"]:
                continue
            other = order.ahead_of(robot)
            if self._planner.goals[robot] and len(order.steps_of(robot)) == 1:
                other = self._first_in_the_way(robot)
            if other != NOBODY:
                found[robot_id] = self._ids[other]
        return found

    def unrouted(self) -> dict[str, Point]:
        """The robots for whose first goal there is no route so far, with that goal."""
        return {
            self._ids[robot]: self._points[goals[0]]
            for robot, goals in self._planner.goals.items()
            if goals and not self._order.stays_of(robot)
        }

    def state(self) -> dict[str, Any]:
        """All that a controller needs to go on from here, as plain data that JSON can hold."""
        order, robots = self._order, {}
        for robot_id, robot in self._numbers.items():
            state, goals = order.robots[robot], self._planner.goals[robot]
            robots[robot_id] = {
                "speed": 1 / float(state["pace"]),
                "halted": bool(state["halted"]),
                "start": self._passed[robot],
                "released": int(state["released"]),
                "goals": list(goals),
                "dwells": order.routes.dwells[robot, : len(goals)].tolist(),
                "steps": list(map(list, order.steps_of(robot)[["begin", "node", "edge"]].tolist())),
            }
        return {"format": _FORMAT, "roadmap": self._checksum, "robots": robots}

    def _restore(self, state: Mapping[str, Any]) -> None:
        if state.get("format") != _FORMAT:
            raise InputError(f"the stored routes have the unknown format {state.get('format')!r}")
        if state["roadmap"] != self._checksum:
            raise InputError("the stored routes are for other lanes, another map or another radius")
        for robot_id, stored in state["robots"].items():
            robot, order = self._enter(robot_id, stored["speed"], stored["start"]), self._order
            order.robots[robot]["halted"] = stored["halted"]
            order.robots[robot]["released"] = stored["released"]
            order.robots[robot]["since"] = math.inf
            order.routes.dwells[robot, : len(stored["dwells"])] = stored["dwells"]
            self._planner.goals[robot] = list(stored["goals"])
            steps = [(begin, begin, 0, node, edge, 0) for begin, node, edge in stored["steps"]]
            order.write(robot, np.array(steps, STEP))
        self._order.retime(0.0)

    @cached_property
    def _checksum(self) -> int:
        roadmap = self.roadmap
        parts = roadmap.points, roadmap.tails, roadmap.heads, self._order.graph.conflict
        return zlib.crc32(b"".join(part.tobytes() for part in parts))

    def _enter(self, robot_id: str, speed: float, passed: int) -> int:
        robot = self._numbers[robot_id] = self._order.new_slot()
        self._ids[robot], self._passed[robot], self._planner.goals[robot] = robot_id, passed, []
        state, speed = self._order.robots[robot], min(speed, _MAX_SPEED)
        state["pace"], state["patience"] = 1 / speed, PATIENCE
        self._planner.guidance.note_speed(speed)
        self._planner.changed.add(robot)
        return robot

    def _retime(self, now: float) -> None:
        self._retimed_at = now
        self._order.retime(now)

    def _stops(self, goals: Sequence[Goal]) -> tuple[list[int], list[float]]:
        """The nodes and dwells to plan for. Goals in a row at one node are one stay."""
        nodes, dwells = list[int](), list[float]()
        for place, dwell in goals:
            if not dwell >= 0:
                raise InputError(f"a goal's dwell must be 0 or more, not {dwell}")
            if nodes[-1:] != [node := self._node(place)]:
                if len(nodes) == MAX_GOALS or dwells[-1:] == [FOREVER]:
                    break
                nodes.append(node)
                dwells.append(0.0)
            dwells[-1] = min(dwells[-1] + dwell, FOREVER)
        return nodes, dwells

    def _first_in_the_way(self, robot: int) -> int:
        """Who holds a shortest way to the robot's goal; rather one that cannot leave."""
        order, roadmap, others = self._order, self.roadmap, []
        away = self._planner.guidance.away_from(self._planner.goals[robot][0])
        node = int(order.steps_of(robot)[0]["node"])
        while 0 < away[node] < math.inf:
            nearer = [e for e in roadmap.edges_from(node) if away[roadmap.heads[e]] < away[node]]
            if not nearer:
                break
            edge = min(nearer, key=lambda e: roadmap.lengths[e] + away[roadmap.heads[e]])
            node = int(roadmap.heads[edge])
            if (other := order.holder(node)) not in (NOBODY, robot):
                others.append(other)
        return min(others, key=lambda it: order.steps_of(it)[-1]["end"] < FOREVER, default=NOBODY)

    def _node(self, place: Point) -> int:
        if place not in self._nodes:
            if len(self._nodes) == _MAX_CACHED_PLACES:
                self._nodes.clear()
            self._nodes[place] = self.roadmap.node_at(place)
        return self._nodes[place]

    def _number(self, robot_id: str) -> int:
        if robot_id not in self._numbers:
            raise InputError(f"traffic control knows no robot {robot_id!r}")
        return self._numbers[robot_id]
