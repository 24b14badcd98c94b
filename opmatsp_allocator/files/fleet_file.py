"""The fleet file: the robots, stations, chargers and map from which every node is set up."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.maps import UNEXPLORED
from opmatsp_allocator.files.parsing.reader import FileReader
from opmatsp_allocator.files.parsing.record import InputRecord, id_names
from opmatsp_allocator.files.parsing.text import FilePath
from opmatsp_allocator.fleet.settings import MAX_ID_LENGTH, MAX_ROBOTS, RobotProfile, Site, Station
from opmatsp_allocator.model.entities import Point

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

    @property
    def site(self) -> Site:
        """What the dispatcher needs to know of it."""
        return Site(
            robots=tuple(robot.profile for robot in self.robots),
            stations=tuple(Station(s.id, s.pose.point, s.capacity) for s in self.stations),
            chargers=tuple(charger.pose.point for charger in self.chargers),
            parking=tuple(robot.parking.point for robot in self.robots if robot.parking),
        )

    @property
    def locations(self) -> dict[str, Point]:
        """The stations by name, as a file of tasks may refer to them."""
        return {station.id: station.pose.point for station in self.stations}

    def robot(self, identifier: str) -> FleetRobot:
        for robot in self.robots:
            if robot.id == identifier:
                return robot
        raise InputError(f"the fleet file has no robot {identifier!r}")


def is_robot_id(text: str) -> bool:
    """Whether the text can be a part of a ROS name, as a robot's id must."""
    return bool(_ROBOT_ID.fullmatch(text))


def load_fleet(path: FilePath) -> Fleet:
    """Read a YAML or JSON fleet file. One InputError names all of its errors."""
    with FileReader() as reader:
        top = reader.document(path)
        fleet = Fleet(
            _entries(top, "robots", _robot),
            _entries(top, "stations", _station),
            _entries(top, "chargers", _charger),
            top.path("map", None),
            top.choice("unexplored", UNEXPLORED, None),
        )
        top.refuse_unknown()
        if len(fleet.robots) > MAX_ROBOTS:
            top.error(f"there are more robots than the limit of {MAX_ROBOTS:,}")
    return fleet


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


def _robot(identifier: str, record: InputRecord) -> FleetRobot:
    if identifier and not is_robot_id(identifier):
        record.error(f"the id names the robot's topics, so it must be {ROBOT_ID_RULE}")
    return FleetRobot(
        identifier,
        _pose(record, "start") if record.has("start") else None,
        _pose(record, "parking") if record.has("parking") else None,
        record.number("speed", 0.0, minimum=0.001, maximum=1e6),
        record.number("battery_range", 0.0, minimum=1.0, maximum=1e9),
        record.names("capabilities"),
        record.number("start_battery", None, minimum=0.0, maximum=1.0),
    )


def _station(identifier: str, record: InputRecord) -> FixedLocation:
    return FixedLocation(
        identifier, _pose(record, "pose"), record.integer("capacity", 0, minimum=0, maximum=1000)
    )


def _charger(identifier: str, record: InputRecord) -> FixedLocation:
    return FixedLocation(identifier, _pose(record, "pose"), 1, record.text("dock", ""))


def _pose(record: InputRecord, key: str) -> Pose:
    pose = Pose(*record.numbers(key, (2, 3)))
    if abs(pose.yaw or 0.0) > _MAX_YAW:
        record.error(f"the yaw of {key} must be in radians, from -6.28 to 6.28, not {pose.yaw:g}")
    return pose
