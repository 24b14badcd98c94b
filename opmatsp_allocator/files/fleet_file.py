"""The fleet file: the robots, stations, chargers, map and lanes from which every node is set up."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.maps import UNEXPLORED
from opmatsp_allocator.files.parsing.reader import FileReader
from opmatsp_allocator.files.parsing.record import InputRecord, id_names, short_repr
from opmatsp_allocator.files.parsing.text import FilePath
from opmatsp_allocator.files.sites import read_lanes
from opmatsp_allocator.fleet.settings import MAX_ID_LENGTH, MAX_ROBOTS, RobotProfile, Site, Station
from opmatsp_allocator.model.entities import Point

if TYPE_CHECKING:
    from opmatsp_allocator.travel.lanes import LaneGraph

ROBOT_ID_RULE = f"a letter, then letters, digits or underscores, {MAX_ID_LENGTH} at most"
_ROBOT_ID = re.compile(rf"[A-Za-z][A-Za-z0-9_]{{0,{MAX_ID_LENGTH - 1}}}")
# Beyond a full turn either way, a yaw was most likely written in degrees.
_MAX_YAW = 6.2832

_Entry = TypeVar("_Entry")


class Pose(NamedTuple):
    """A place in metres and, where it matters, a heading in radians."""

    x: float
    y: float
    yaw: float | None = None

    @property
    def point(self) -> Point:
        return self.x, self.y


@dataclass(frozen=True)
class FleetRobot:
    """Numbers left at 0 come from the allocator's parameters."""

    id: str
    start: Pose | None = None
    parking: Pose | None = None
    speed: float = 0.0
    battery_range: float = 0.0
    capabilities: tuple[str, ...] = ()
    start_battery: float | None = None
    """From 0 to 1, for a simulated robot."""

    @property
    def profile(self) -> RobotProfile:
        return RobotProfile(self.id, self.speed, self.battery_range, self.capabilities)


@dataclass(frozen=True)
class FixedLocation:
    """A station or a charger."""

    id: str
    pose: Pose
    capacity: int = 0
    dock: str = ""
    """A charger's id in the database of Nav2's docking server."""


@dataclass(frozen=True)
class Fleet:
    robots: tuple[FleetRobot, ...] = ()
    stations: tuple[FixedLocation, ...] = ()
    chargers: tuple[FixedLocation, ...] = ()
    map: Path | None = None
    unexplored: str | None = None
    """What the map's unexplored grey is; see `load_map`."""
    lanes: "LaneGraph | None" = None

    @property
    def site(self) -> Site:
        """What the dispatcher needs to know of it."""
        parking = [robot.parking.point for robot in self.robots if robot.parking]
        if self.lanes and not parking:
            # A robot that parked on a charger would keep the others from charging.
            chargers = {charger.pose.point for charger in self.chargers}
            parking = [
                it for it in map(self.lanes.place_of, self.lanes.parking) if it not in chargers
            ]
        return Site(
            robots=tuple(robot.profile for robot in self.robots),
            stations=tuple(Station(s.id, s.pose.point, s.capacity) for s in self.stations),
            chargers=tuple(charger.pose.point for charger in self.chargers),
            parking=tuple(parking),
        )

    @property
    def locations(self) -> dict[str, Point]:
        """The stations and the lanes' places by name, as a file of tasks may refer to them."""
        on_lanes = self.lanes.locations if self.lanes else {}
        return on_lanes | {station.id: station.pose.point for station in self.stations}

    def on_lanes(self, lanes: "LaneGraph | None") -> "Fleet":
        """With these lanes, and with their stations and chargers where it has none of its own."""
        if lanes is None:
            return self
        stations = (FixedLocation(name, _pose_of(name, lanes)) for name in lanes.stations)
        chargers = (FixedLocation(name, _pose_of(name, lanes), 1) for name in lanes.chargers)
        return replace(
            self,
            stations=self.stations or tuple(stations),
            chargers=self.chargers or tuple(chargers),
            lanes=lanes,
        )

    def robot(self, identifier: str) -> FleetRobot:
        for robot in self.robots:
            if robot.id == identifier:
                return robot
        raise InputError(f"the fleet file has no robot {identifier!r}")


def is_robot_id(text: str) -> bool:
    """Whether the text can be a part of a ROS name, as a robot's id must."""
    return bool(_ROBOT_ID.fullmatch(text))


def load_fleet(path: FilePath, lanes: FilePath | None = None) -> Fleet:
    """Read a YAML or JSON fleet file. One InputError names all of its errors.

    `lanes` replaces the file's own.
    """
    with FileReader() as reader:
        top = reader.document(path)
        graph = read_lanes([top], {"lanes": lanes or None})
        fleet = Fleet(
            _entries(top, "robots", partial(_robot, graph)),
            _entries(top, "stations", partial(_station, graph)),
            _entries(top, "chargers", partial(_charger, graph)),
            top.path("map", None),
            top.choice("unexplored", UNEXPLORED, None),
        )
        top.refuse_unknown()
        if len(fleet.robots) > MAX_ROBOTS:
            top.error(f"there are more robots than the limit of {MAX_ROBOTS:,}")
    return fleet.on_lanes(graph)


def _entries(
    top: InputRecord, key: str, read: Callable[[str, InputRecord], _Entry]
) -> tuple[_Entry, ...]:
    entries: dict[str, _Entry] = {}
    for record in top.records(key):
        identifier = record.text(id_names(key.removesuffix("s")))
        if identifier and identifier in entries:
            record.error("this id is given more than once")
        entries[identifier] = read(identifier, record)
        record.refuse_unknown()
    return tuple(entries.values())


def _robot(lanes: "LaneGraph | None", identifier: str, record: InputRecord) -> FleetRobot:
    if identifier and not is_robot_id(identifier):
        record.error(f"the id names the robot's topics, so it must be {ROBOT_ID_RULE}")
    return FleetRobot(
        identifier,
        _pose(record, "start", lanes) if record.has("start") else None,
        _pose(record, "parking", lanes) if record.has("parking") else None,
        record.number("speed", 0.0, minimum=0.001, maximum=1e6),
        record.number("battery_range", 0.0, minimum=1.0, maximum=1e9),
        record.names("capabilities"),
        record.number("start_battery", None, minimum=0.0, maximum=1.0),
    )


def _station(lanes: "LaneGraph | None", identifier: str, record: InputRecord) -> FixedLocation:
    return FixedLocation(
        identifier,
        _pose(record, "pose", lanes),
        record.integer("capacity", 0, minimum=0, maximum=1000),
    )


def _charger(lanes: "LaneGraph | None", identifier: str, record: InputRecord) -> FixedLocation:
    return FixedLocation(identifier, _pose(record, "pose", lanes), 1, record.text("dock", ""))


def _pose_of(name: str, lanes: "LaneGraph") -> Pose:
    place = lanes.locations[name]
    return Pose(*place, lanes.nodes[lanes.node_at(place)].theta)


def _pose(record: InputRecord, key: str, lanes: "LaneGraph | None") -> Pose:
    if lanes and isinstance(record.value(key), str | int):
        if (name := record.text(key)) in lanes.locations:
            return _pose_of(name, lanes)
        record.error(f"{key} {short_repr(name)} is not among the lanes' names")
        return Pose(0.0, 0.0)
    pose = Pose(*record.numbers(key, (2, 3)))
    if abs(pose.yaw or 0.0) > _MAX_YAW:
        record.error(f"the yaw of {key} must be in radians, from -6.28 to 6.28, not {pose.yaw:g}")
    return pose
