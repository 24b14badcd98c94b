"""Reads from a robot's poses whether it has been at a place, for as long as the work there takes.

- A pose is believed only if the robot could have driven there from the last one that was.
- A place where no time is spent is visited when the line between two poses passes it, if they are
  close in time. If the robot may have been there between two poses, and then leaves, the poses
  cannot tell.
- A place where work takes time needs a pose at it. The time counts from when the robot stops
  closing in, and starts anew if it leaves. Silence is standing still, as it is for AMCL.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from opmatsp_allocator.fleet.state.layout import Layout, closest_point
from opmatsp_allocator.model.entities import Point

# A robot may be this many times faster than it is said to be, and a pose this many metres off.
_SPEED_MARGIN = 2.0
_POSE_ERROR = 0.5
_MAX_SECONDS_TO_INTERPOLATE = 2.5
_MAX_SECONDS_TO_SUSPECT = 10.0
_SAME_PLACE = 0.05
_STILL = 0.02


class Visit(Enum):
    AWAY = auto()
    WORKING = auto()
    DONE = auto()
    UNSURE = auto()


class Stop(NamedTuple):
    place: Point
    seconds: float
    """How long the robot must stay."""
    neighbours: tuple[Point, ...] = ()
    """Places that it must not be mistaken for."""


class Trail:
    """One robot's believed poses, and its approach to its next stop."""

    def __init__(self) -> None:
        self.position: Point | None = None
        self.sparse = False
        """Its poses have been too few to tell, so it must stop at each place to be seen there."""
        self._at = -math.inf
        self._step: tuple[Point, float] | None = None
        """Where the last step began, and its seconds, until it has been used."""
        self._doubted: Point | None = None
        self._last_place: Point | None = None
        self._aim: object = None
        self._closest = self._done_at = math.inf
        self._suspected = False

    def rest(self, now: float) -> None:
        """The robot has had nothing to drive to until now."""
        self._at, self._step, self._aim = now, None, None

    def add(self, position: Point, now: float, speed: float, idle: bool) -> bool:
        """Returns whether the pose is believed."""
        before, seconds, doubted = self.position, now - self._at, self._doubted
        reach = _SPEED_MARGIN * speed * seconds + _POSE_ERROR
        if before and math.dist(before, position) > reach:
            self._doubted = position
            # Two poses that agree say that an idle robot was set down somewhere else.
            if not (idle and doubted and math.dist(doubted, position) <= reach):
                return False
        self._step = (before, seconds) if before and not (idle or doubted) else None
        self.position, self._at, self._doubted = position, now, None
        return True

    def visit(self, layout: Layout, aim: object, stop: Stop, now: float, speed: float) -> Visit:
        """How far the robot is with the stop. `aim` differs from one stop to the next."""
        if aim != self._aim:
            self._aim, self._suspected = aim, False
            self._closest = self._done_at = math.inf
        if self.position is None:
            return Visit.AWAY
        radius, gap = self._radius(layout, stop), layout.gap(self.position, stop.place)
        visit = self._stay(stop, gap, radius, now, speed) if stop.seconds else None
        visit = visit or self._pass(layout, stop.place, self.position, gap, radius, speed)
        if visit in (Visit.DONE, Visit.UNSURE):
            self._last_place = stop.place
            self.sparse |= visit is Visit.UNSURE
        if stop.seconds or visit is Visit.AWAY:
            self._step = None
        return visit

    def _radius(self, layout: Layout, stop: Stop) -> float:
        """The arrival tolerance, unless one pose would then be at two places."""
        others = filter(None, (*stop.neighbours, self._last_place))
        gaps = (math.dist(stop.place, other) for other in others)
        return min([layout.tolerance, *(0.45 * gap for gap in gaps if gap > _SAME_PLACE)])

    def _stay(self, stop: Stop, gap: float, radius: float, now: float, speed: float) -> Visit:
        if gap > radius:
            self._closest = self._done_at = math.inf
            return Visit.AWAY
        if gap < self._closest - _STILL:
            self._closest, self._done_at = gap, now + gap / speed + stop.seconds
        if now < self._done_at or self._doubted:
            return Visit.WORKING
        self._at = now
        return Visit.DONE

    def _pass(
        self, layout: Layout, place: Point, position: Point, gap: float, radius: float, speed: float
    ) -> Visit:
        before, seconds = self._step or (position, 0.0)
        start = before if seconds <= _MAX_SECONDS_TO_INTERPOLATE else position
        if layout.gap(position, place, start) <= radius:
            # Only the rest of the step can pass the next place.
            self._step = closest_point(start, position, place), seconds
            return Visit.DONE
        reach = _SPEED_MARGIN * speed * seconds
        if 0 < seconds <= _MAX_SECONDS_TO_SUSPECT and math.dist(before, place) + gap <= reach:
            there, onward = layout.lengths([before, place], [place, position])
            if layout.on_lanes and math.isinf(onward):
                onward = gap  # Lanes measure only to nodes, and the robot may be between two.
            self._suspected |= there + onward <= reach
            self._closest = min(self._closest, math.dist(before, place))
        self._closest = min(self._closest, gap)
        if self._suspected and gap > self._closest + radius:
            self._step = place, seconds
            return Visit.UNSURE
        return Visit.AWAY
