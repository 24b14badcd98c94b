"""What the traffic controller is told, and what it tells a robot."""

from dataclasses import dataclass
from typing import NamedTuple

from opmatsp_allocator.model import Point


class Goal(NamedTuple):
    place: Point
    dwell: float = 0.0
    """The seconds that the robot should stay. If infinite, as on a charger, others go round it."""


@dataclass(frozen=True, slots=True)
class Route:
    """The whole truth for one robot. A later route keeps every waypoint that this one releases."""

    robot_id: str
    start: int
    """The number of the first waypoint, which is the last one that the robot has reported."""
    waypoints: tuple[Point, ...]
    edges: tuple[int, ...]
    """The roadmap's edges between the waypoints."""
    released: int
    """The robot may drive so many of the edges. The others are the horizon, and may change."""
    at_goal: bool
    """It stands at its first goal, and may work there until that is no longer its first."""
