"""The dispatcher's questions about places."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from opmatsp_allocator.fleet.settings import Settings, Site, Station
from opmatsp_allocator.model.entities import Point
from opmatsp_allocator.travel import Distance, Manhattan, PlaceError
from opmatsp_allocator.travel.distance import Floats, approaches, at_speed

NOWHERE = 0
"""The region of a place that cannot be driven to."""


class Layout:
    """A distance model with the site's stations and chargers. None stands for a map to come."""

    def __init__(self, distance: Distance | None, site: Site, settings: Settings) -> None:
        self.known = distance is not None
        self.distance: Distance = Manhattan() if distance is None else distance
        self.site = site
        self.tolerance = settings.arrival_tolerance
        self._default_capacity = settings.station_capacity
        self.station_at = lru_cache(maxsize=4096)(self._station_at)
        self.on_lanes = hasattr(self.distance, "lanes")
        self.delay = lru_cache(maxsize=1 << 16)(self._delay)

    def fault(self, place: Point) -> str:
        """Why no robot can be at the place, reading on from its name; or nothing."""
        try:
            self.distance.check(place)
        except PlaceError as error:
            return f"({place[0]:g}, {place[1]:g}) {error}"
        return ""

    def region(self, place: Point) -> int:
        """Places with different numbers have no way between them, or none back."""
        if hasattr(self.distance, "region"):
            return int(self.distance.region(place))
        return NOWHERE if self.fault(place) else 1

    def home_region(self, position: Point) -> int:
        """The region in which a robot can work. A one-way lane may lead it there."""
        if hasattr(self.distance, "home_region"):
            return int(self.distance.home_region(position))
        return self.region(position)

    def lengths(self, origins: Sequence[Point], targets: Sequence[Point]) -> list[float]:
        if not origins:
            return []
        return list(self.distance.pairs(np.array(origins), np.array(targets)).tolist())

    def table(self, origins: Sequence[Point], targets: Sequence[Point]) -> Floats:
        return approaches(self.distance, np.array(origins), np.array(targets))

    def to_charger(self, places: Sequence[Point]) -> list[float]:
        """Metres to the nearest charger; 0 where there is none to reach."""
        if not (places and self.site.chargers):
            return [0.0] * len(places)
        return _or_zero(self.table(places, self.site.chargers).min(axis=1))

    def from_charger(self, places: Sequence[Point]) -> list[float]:
        """Metres from the nearest charger; 0 where none leads there."""
        if not (places and self.site.chargers):
            return [0.0] * len(places)
        return _or_zero(self.table(self.site.chargers, places).min(axis=0))

    def is_at(self, position: Point, place: Point) -> bool:
        return self.gap(position, place) <= self.tolerance

    def gap(self, position: Point, place: Point, before: Point | None = None) -> float:
        """How far a robot is from the place, or at best was on a straight way from `before`."""
        spots = [place]
        if hasattr(self.distance, "snap") and not self.fault(place):
            spots.append(self.distance.snap(place))
        return min(math.dist(closest_point(before or position, position, at), at) for at in spots)

    def _delay(self, origin: Point, target: Point, speed: float) -> float:
        """The seconds that speed limits add to a drive."""
        slowed, ends = at_speed(self.distance, speed), (np.array([origin]), np.array([target]))
        if slowed is self.distance or math.isinf(metres := self.distance.pairs(*ends)[0]):
            return 0.0
        return float(slowed.pairs(*ends)[0] - metres) / speed

    def _station_at(self, place: Point) -> Station | None:
        """The station that the place stands for, if it takes a limited number of robots."""
        near = min(
            self.site.stations, key=lambda each: math.dist(each.position, place), default=None
        )
        if near is None or math.dist(near.position, place) > self.tolerance:
            near = Station("", place)
        capacity = near.capacity or self._default_capacity
        return Station(near.name, near.position, capacity) if capacity else None


def _or_zero(metres: Floats) -> list[float]:
    return list(np.where(np.isfinite(metres), metres, 0.0).tolist())


def closest_point(start: Point, end: Point, place: Point) -> Point:
    """The point between start and end that is closest to the place."""
    dx, dy = end[0] - start[0], end[1] - start[1]
    along = (place[0] - start[0]) * dx + (place[1] - start[1]) * dy
    share = min(1.0, max(0.0, along / (dx * dx + dy * dy or 1.0)))
    return start[0] + share * dx, start[1] + share * dy
