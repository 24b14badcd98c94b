"""What RViz shows: the robots, the waiting tasks, and each robot's route in its own colour."""

import colorsys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point as PointMessage
from geometry_msgs.msg import Pose, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from opmatsp_allocator.model.entities import Point

# Stepping the hue by the golden ratio keeps any number of robots' colours far apart.
HUE_STEP = 0.618033988749895
ROBOT_SIZE = 0.6
TASK_SIZE = 0.35
ROUTE_WIDTH = 0.08
NAME_HEIGHT = 0.4
WAITING_COLOUR = ColorRGBA(r=0.35, g=0.35, b=0.35, a=0.9)


class FleetMarkers:
    """Draws the fleet. A robot keeps its colour while others come and go."""

    def __init__(self, frame_id: str) -> None:
        self._frame_id = frame_id
        self._numbers: dict[str, int] = {}
        self._robots_seen = 0

    def draw(
        self,
        stamp: Time,
        robots: Mapping[str, Point],
        routes: Mapping[str, Sequence[Point]],
        waiting: Iterable[Point],
    ) -> MarkerArray:
        """A whole picture, which replaces the last. `routes` holds the waypoints still ahead."""
        self._number(robots)
        header = Header(stamp=stamp, frame_id=self._frame_id)
        markers = [Marker(header=header, action=Marker.DELETEALL)]
        for name, position in robots.items():
            markers += self._robot(header, name, position, routes.get(name, ()))
        # Many tasks may wait at one place; one cube shows them all.
        if pods := [_point(pod, TASK_SIZE / 2) for pod in dict.fromkeys(waiting)]:
            markers.append(
                _marker(
                    "waiting_tasks",
                    Marker.CUBE_LIST,
                    TASK_SIZE,
                    header=header,
                    color=WAITING_COLOUR,
                    points=pods,
                )
            )
        return MarkerArray(markers=markers)

    def _number(self, robots: Mapping[str, Point]) -> None:
        self._numbers = {name: n for name, n in self._numbers.items() if name in robots}
        for name in robots:
            if name not in self._numbers:
                self._numbers[name] = self._robots_seen
                self._robots_seen += 1

    def _robot(
        self, header: Header, name: str, position: Point, route: Sequence[Point]
    ) -> list[Marker]:
        number = self._numbers[name]
        red, green, blue = colorsys.hsv_to_rgb(number * HUE_STEP % 1.0, 0.85, 0.85)
        own = {"header": header, "id": number, "color": ColorRGBA(r=red, g=green, b=blue, a=1.0)}
        body = Pose(position=_point(position, ROBOT_SIZE / 2))
        # Beside the robot, not over it, so that it can be read from straight above.
        label = Pose(position=_point((position[0], position[1] + ROBOT_SIZE), ROBOT_SIZE))
        markers = [
            _marker("robots", Marker.CYLINDER, ROBOT_SIZE, pose=body, **own),
            _marker("names", Marker.TEXT_VIEW_FACING, NAME_HEIGHT, pose=label, text=name, **own),
        ]
        if route:
            line = [_point(place, ROUTE_WIDTH) for place in (position, *route)]
            markers.append(_marker("routes", Marker.LINE_STRIP, ROUTE_WIDTH, points=line, **own))
        return markers


def _marker(group: str, shape: int, size: float, **fields: Any) -> Marker:
    return Marker(ns=group, type=shape, scale=Vector3(x=size, y=size, z=size), **fields)


def _point(place: Point, height: float) -> PointMessage:
    return PointMessage(x=float(place[0]), y=float(place[1]), z=height)
