"""A simulated AGV under traffic control: it drives what is released, whatever its step is."""

import math
from collections.abc import Callable
from typing import Any

from opmatsp_allocator.fleet.agent import Action, AgentOutput, Step
from opmatsp_allocator.fleet.record import Work
from opmatsp_allocator.fleet.settings import RobotProfile
from opmatsp_allocator.model.entities import Point
from opmatsp_allocator.sim.body import Body
from opmatsp_allocator.sim.robot import SimulatedRobot
from opmatsp_allocator.traffic.control import Route
from opmatsp_allocator.traffic.roadmap import Roadmap
from opmatsp_allocator.travel import Distance

TimedPath = list[tuple[float, float, float]]
"""Rows of time, x and y, with a straight drive from each to the next, as in a plan."""


class RoutedBody(Body):
    """It stalls halfway along each edge for as many seconds as `hold_up` says."""

    def __init__(self, body: Body, roadmap: Roadmap, hold_up: Callable[[], float]) -> None:
        super().__init__(body.position, body.speed, body._distance)
        self.route: Route | None = None
        self.waypoint = 0
        """The number of the last one that it has reached."""
        self.path: TimedPath = [(0.0, *body.position)]
        """Up to the end of the edge that it is on."""
        self._roadmap, self._hold_up = roadmap, hold_up
        self._seconds, self._row = 0.0, 0

    def follow(self, route: Route, now: float) -> None:
        self.advance(now)
        self.route = route
        if self.arrives_at is None:
            self._set_off(now)

    def drive(self, place: Point, now: float) -> None:
        """Only a route moves it."""

    def stop(self, now: float) -> None:
        """It does not stop short of what is released."""
        self.advance(now)

    def delay(self, seconds: float) -> None:
        if self.arrives_at is not None and seconds > 0:
            past, ahead = self.path[: self._row], self.path[self._row :]
            here = [(self._now, *self.position)] if self._now > past[-1][0] else []
            later = [(time + seconds, x, y) for time, x, y in [(self._now, *self.position), *ahead]]
            self.path, self.arrives_at = past + here + later, later[-1][0]

    def advance(self, now: float) -> bool:
        self._now, before = now, self.waypoint
        while self.arrives_at is not None and self.arrives_at <= now:
            arrival, self.arrives_at, self.position = self.arrives_at, None, self.path[-1][1:]
            self.waypoint += 1
            self.odometer += self._length
            self.driving_time += self._seconds
            self._set_off(arrival)
        if self.arrives_at is not None:
            while self.path[self._row][0] <= now:
                self._row += 1
            (since, x, y), (until, next_x, next_y) = self.path[self._row - 1 : self._row + 1]
            share = (now - since) / (until - since)
            self.position = (x + share * (next_x - x), y + share * (next_y - y))
        return self.waypoint > before

    def _set_off(self, now: float) -> None:
        route, roadmap = self.route, self._roadmap
        if route is None or (index := self.waypoint - route.start) >= route.released:
            return
        (x, y), (next_x, next_y) = route.waypoints[index : index + 2]
        edge = route.edges[index]
        speed = min(self.speed * roadmap.speed_shares[edge], roadmap.speed_limits[edge])
        self._length = float(roadmap.lengths[edge])
        self._seconds, stall = self._length / float(speed), self._hold_up()
        self.heading = math.atan2(next_y - y, next_x - x)
        if now > self.path[-1][0]:
            self.path.append((now, x, y))
        self._row, self.arrives_at = len(self.path), now + self._seconds + stall
        if stall > 0:
            time, halfway = now + self._seconds / 2, ((x + next_x) / 2, (y + next_y) / 2)
            self.path += [(time, *halfway), (time + stall, *halfway)]
        self.path.append((self.arrives_at, next_x, next_y))


class RoutedRobot(SimulatedRobot):
    """A drive ends when a route says that the robot is at its goal.

    `hold_up` gives the seconds that it loses on an edge, or in a lift, a service or a lowering.
    """

    body: RoutedBody

    def __init__(
        self,
        profile: RobotProfile,
        position: Point,
        distance: Distance,
        roadmap: Roadmap,
        hold_up: Callable[[], float],
        **options: Any,
    ) -> None:
        super().__init__(profile, position, distance, **options)
        self.body = RoutedBody(self.body, roadmap, hold_up)
        self.work: Work | None = None
        self.blocked_time = 0.0
        """The seconds for which it had somewhere to go, and nothing released."""
        self._hold_up = hold_up

    @property
    def next_event(self) -> float:
        arrival = self.body.arrives_at
        return self._ends_at if arrival is None else min(self._ends_at, arrival)

    @property
    def is_bound_somewhere(self) -> bool:
        return self.step is not None and self.step.action is Action.DRIVE

    def poll(self, now: float) -> AgentOutput:
        output = super().poll(now)
        if output.record:
            self.work = output.record.work
        return output

    def follow(self, route: Route, now: float) -> None:
        """The route must be for the goals that it has now."""
        self._pass_time(now)
        self.body.follow(route, now)
        if route.at_goal and self.is_bound_somewhere:
            self._ends_at = now

    def _pass_time(self, now: float) -> None:
        if self.is_bound_somewhere and self.body.arrives_at is None:
            self.blocked_time += now - self._now
        super()._pass_time(now)

    def _begin(self, step: Step | None, now: float) -> None:
        super()._begin(step, now)
        self._ends_at += math.inf if self.is_bound_somewhere else self._hold_up()
