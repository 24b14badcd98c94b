"""A robot's motion: along a shortest way, at its own speed or a lane's limit."""

import math
from bisect import bisect_right
from itertools import accumulate, pairwise

import numpy as np

from opmatsp_allocator.model.entities import Point
from opmatsp_allocator.travel import Distance, PlaceError, path_between
from opmatsp_allocator.travel.distance import Course, at_speed


class Body:
    """A drive takes the time that the distance model gives it, as it does in a plan."""

    def __init__(self, position: Point, speed: float, distance: Distance) -> None:
        self.position = position
        self.heading = 0.0
        self.speed = speed
        self.odometer = self.driving_time = 0.0
        self.arrives_at: float | None = None
        """None while it stands."""
        self._distance = distance
        self._now = self._left_at = self._length = self._driven = 0.0
        self._ends = (position, position)
        self._bends: list[Point] = []
        self._marks: list[float] = []
        self._course: Course | None = None
        self._under_way = False

    def drive(self, place: Point, now: float) -> None:
        """Set off, instead of any drive under way. Raises PlaceError if there is no way."""
        self.stop(now)
        model = at_speed(self._distance, self.speed)
        length = float(model.pairs(np.array([self.position]), np.array([place]))[0])
        if not math.isfinite(length):
            raise PlaceError(f"there is no way to ({place[0]:g}, {place[1]:g})")
        self._ends, self._bends = (self.position, place), []
        if hasattr(model, "course"):
            self._course = course = model.course(self.position, place, self._under_way)
            self._bends = [(x, y) for x, y in course.bends.tolist()]
            self._marks, length = course.distances.tolist(), float(course.distances[-1])
        self._left_at, self._length, self._driven = now, length, 0.0
        self.arrives_at = now + length / self.speed

    def stop(self, now: float) -> None:
        self.advance(now)
        self.arrives_at = None

    def delay(self, seconds: float) -> None:
        if self.arrives_at is not None:
            self._left_at += seconds
            self.arrives_at += seconds

    def advance(self, now: float) -> bool:
        """Move on to this time. Returns whether that ended a drive."""
        self.delay(min(0.0, now - self._now))  # The clock may have jumped back.
        self._now = now
        if self.arrives_at is None:
            return False
        arrived = now >= self.arrives_at
        driven = self._length if arrived else max(self._driven, (now - self._left_at) * self.speed)
        if arrived:
            self.position, self.arrives_at, self._under_way = self._ends[1], None, False
        elif driven > self._driven:
            self._move_to(driven / self._length)
            self._under_way = True
        self.odometer += self._metres(driven) - self._metres(self._driven)
        self.driving_time += (driven - self._driven) / self.speed
        self._driven = driven
        return arrived

    def timed_way(self) -> list[tuple[float, float, float]]:
        """The time, x and y of each bend of the drive under way, ends included."""
        if self.arrives_at is None:
            return []
        self._find_bends()
        shares = np.array(self._marks) / (self._marks[-1] or 1.0)
        times = np.interp(shares, (0, 1), (self._left_at, self.arrives_at)).clip(
            max=self.arrives_at
        )
        return [(time, *bend) for time, bend in zip(times.tolist(), self._bends, strict=True)]

    def _metres(self, driven: float) -> float:
        if self._course is None:
            return driven
        return float(np.interp(driven, self._course.distances, self._course.metres))

    def _find_bends(self) -> None:
        if not self._bends:
            self._bends = [(x, y) for x, y in path_between(self._distance, *self._ends).tolist()]
            lengths = (math.dist(*ends) for ends in pairwise(self._bends))
            self._marks = list(accumulate(lengths, initial=0.0))

    def _move_to(self, share: float) -> None:
        self._find_bends()
        along = share * self._marks[-1]
        leg = min(bisect_right(self._marks, along), len(self._marks) - 1) - 1
        (x, y), (next_x, next_y) = self._bends[leg : leg + 2]
        part = (along - self._marks[leg]) / (self._marks[leg + 1] - self._marks[leg] or 1.0)
        self.position = (x + part * (next_x - x), y + part * (next_y - y))
        self.heading = math.atan2(next_y - y, next_x - x)
