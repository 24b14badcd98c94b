"""A simulated robot for the simple mode: it drives through waypoints, and only sends poses."""

import math
from collections import deque
from collections.abc import Sequence

from opmatsp_allocator.model.entities import Point
from opmatsp_allocator.sim.body import Body
from opmatsp_allocator.sim.robot import Faults


class WaypointFollower:
    """It takes up each new path at once, turns without a stop, and stays at the last waypoint."""

    def __init__(self, body: Body, pose_period: float = 0.2, faults: Faults | None = None) -> None:
        self.body, self.pose_period, self.faults = body, pose_period, faults or Faults()
        self.trace: deque[tuple[float, Point]] = deque(maxlen=100_000)
        """When and where it was, at its last polls and turns."""
        self._path: list[Point] = []
        self._now = self._posed_at = -math.inf

    def follow(self, waypoints: Sequence[Point], now: float) -> None:
        if not self.faults.deaf:
            self._move(now)
            self._path = list(waypoints)
            self._set_off(now)

    def poll(self, now: float) -> Point | None:
        """A pose, if one is due."""
        self._move(now)
        if now - self._posed_at < self.pose_period - 1e-9:
            return None
        self._posed_at = now
        return self.faults.reported(self.body.position)

    def _move(self, now: float) -> None:
        body = self.body
        if self.faults.broken and math.isfinite(self._now):
            body.delay(now - self._now)
        while (arrival := body.arrives_at) is not None and arrival <= now:
            body.advance(arrival)
            self.trace.append((arrival, body.position))
            del self._path[0]
            self._set_off(arrival)
        body.advance(now)
        self._now = now
        self.trace.append((now, body.position))

    def _set_off(self, now: float) -> None:
        self.body.stop(now)
        if self._path:
            self.body.drive(self._path[0], now)
