"""A floor on which simulated robots block each other, and the traffic controller routes them."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from opmatsp_allocator.errors import InfeasibleError
from opmatsp_allocator.fleet.dispatcher import Dispatcher
from opmatsp_allocator.fleet.itinerary import errand_goals, goals_left, next_goals
from opmatsp_allocator.fleet.messages import Errand, TaskRequest
from opmatsp_allocator.fleet.settings import RobotProfile
from opmatsp_allocator.model import Point, Robot
from opmatsp_allocator.sim.routed import RoutedRobot, TimedPath
from opmatsp_allocator.traffic.control import Goal, TrafficController
from opmatsp_allocator.traffic.control.controller import REPLANNING_PERIOD
from opmatsp_allocator.traffic.floors import roadmap_of
from opmatsp_allocator.traffic.roadmap import Roadmap
from opmatsp_allocator.travel import Distance

_PATIENCE = 5 * REPLANNING_PERIOD


class SharedFloor:
    """Serves one run. The `radius` is by default the distance model's. `places` are any others
    that robots are sent to, such as chargers.

    `hold_up` gives the seconds that a robot loses on an edge or in handling a pod, unforeseen.
    """

    def __init__(
        self,
        distance: Distance,
        robots: Sequence[Robot],
        requests: Iterable[TaskRequest],
        radius: float | None = None,
        *,
        places: Sequence[Point] = (),
        seed: int = 0,
        hold_up: Callable[[], float] = lambda: 0.0,
    ) -> None:
        radius = getattr(distance, "robot_radius", 0.0) if radius is None else radius
        starts = {robot.id: robot.position for robot in robots if robot.position}
        stops = [at for it in requests for at in (it.pod, it.station, it.destination) if at]
        roadmap = roadmap_of(distance, [*starts.values(), *dict.fromkeys(stops), *places], radius)
        self.controller = TrafficController(roadmap, seed=seed)
        self.robots: dict[str, RoutedRobot] = {}
        self._starts, self._hold_up = _spread_out(roadmap, starts), hold_up
        self._goals: dict[str, list[Goal]] = {}
        self._heard: dict[str, None] = {}
        self._polled_at = -math.inf
        self._stuck_since = math.inf

    def new_robot(
        self, profile: RobotProfile, position: Point, distance: Distance, **options: Any
    ) -> RoutedRobot:
        """It starts at the nearest node with room. Until its first poll it cannot make way."""
        name, roadmap = profile.id, self.controller.roadmap
        robot = RoutedRobot(
            profile, self._starts[name], distance, roadmap, self._hold_up, **options
        )
        self.controller.add_robot(name, robot.position, robot.body.speed, 0.0)
        self.controller.set_halted(name, True, 0.0)
        self.robots[name] = robot
        return robot

    @property
    def next_event(self) -> float:
        """When to poll at the latest; never, if no robot has anywhere to go."""
        busy = any(self._goals.values()) or any(it.body.arrives_at for it in self.robots.values())
        return self._polled_at + REPLANNING_PERIOD if busy else math.inf

    def hear(self, name: str) -> None:
        """The robot has been polled."""
        self._heard[name] = None

    def poll(self, dispatcher: Dispatcher, now: float) -> list[str]:
        """Pass on what has been heard. Returns the robots whose next event has changed."""
        controller, due = self.controller, now >= self._polled_at + REPLANNING_PERIOD
        if not (self._heard or due):
            return []
        heard, self._heard, redirected = self._heard, {}, []
        for name in heard:
            robot = self.robots[name]
            controller.on_progress(name, robot.body.waypoint, now)
            if name not in self._goals:
                controller.set_halted(name, False, now)
            if (goals := self._goals_of(robot)) != self._goals.get(name):
                self._goals[name] = goals
                controller.set_goals(name, goals, now)
                redirected.append(name)
        routes = {name: self.robots[name].body.route for name in heard}
        routes |= {route.robot_id: route for route in controller.poll(now)}
        woken = []
        for name, route in routes.items():
            robot = self.robots[name]
            before = robot.next_event
            robot.follow(route or controller.route(name), now)
            if robot.next_event != before:
                woken.append(name)
        for name in self.robots if due else redirected:
            work = self.robots[name].work
            if work and (end := controller.expected_end(name, goals_left(work))) is not None:
                dispatcher.on_estimate(name, max(0.0, end - now), now)
        if due:
            self._polled_at = now
            self._check_not_stuck(now)
        return woken

    def paths(self) -> dict[str, TimedPath]:
        """Where each robot's body has been, by the stream's clock."""
        return {name: list(robot.body.path) for name, robot in self.robots.items()}

    def _goals_of(self, robot: RoutedRobot) -> list[Goal]:
        sequence = robot.agent.sequence
        if sequence is None:
            return []
        if robot.work:
            return goals_left(robot.work) + next_goals(robot.work, sequence)
        goals, roadmap = errand_goals(sequence), self.controller.roadmap
        if goals and sequence.errand is Errand.PARK and robot.step is None:
            # It has parked. If it has had to make way since, it goes back.
            there = tuple(roadmap.points[roadmap.node_at(goals[0].place)]) == robot.position
            return [] if there else goals
        return goals

    def _check_not_stuck(self, now: float) -> None:
        """Nothing will change once every robot with a task lacks a route, and all could move."""
        unrouted = self.controller.unrouted()
        working = {name: robot.work for name, robot in self.robots.items() if robot.work}
        charging = any(
            goals and goals[0].dwell == math.inf and name not in unrouted
            for name, goals in self._goals.items()
        )
        all_there = len(self._goals) == len(self.robots)
        if not (working and working.keys() <= unrouted.keys() and all_there) or charging:
            self._stuck_since = math.inf
            return
        self._stuck_since = min(self._stuck_since, now)
        if now - self._stuck_since >= _PATIENCE:
            name, work = next(iter(working.items()))
            other = self.controller.waits().get(name)
            raise InfeasibleError(
                f"robot {name!r} is blocked at {_text(self.robots[name].position)} on its way to "
                f"{_text(unrouted[name])} for task {work.task.id!r}: "
                + (
                    f"robot {other!r} at {_text(self.robots[other].position)} cannot make way"
                    if other
                    else "no way leads there that the other robots can clear"
                )
            )


def _spread_out(roadmap: Roadmap, starts: dict[str, Point]) -> dict[str, Point]:
    """A node for each robot: its own if that has room, and else the nearest that has."""
    size, placed = roadmap.node_count, dict[str, Point]()
    links = csr_array((np.ones(len(roadmap.heads)), (roadmap.tails, roadmap.heads)), (size, size))
    taken = np.zeros(size + len(roadmap.heads), np.bool_)
    own = dict(zip(starts, roadmap.nodes_at(list(starts.values())).tolist(), strict=True))
    for elsewhere in (False, True):
        for name in [name for name in own if name not in placed]:
            near = breadth_first_order(links, own[name])[0] if elsewhere else np.array([own[name]])
            if len(free := near[~taken[near]]):
                taken[free[0]] = taken[roadmap.conflicts(free[0])] = True
                x, y = roadmap.points[free[0]].tolist()
                placed[name] = x, y
            elif elsewhere:
                raise InfeasibleError(f"the floor has no room for robot {name!r}")
    return placed


def _text(place: Point) -> str:
    return f"({place[0]:g}, {place[1]:g})"
