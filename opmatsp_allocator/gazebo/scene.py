"""All the files that a simulated warehouse needs, made from one layout and one fleet file."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import yaml

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.fleet_file import FixedLocation, Fleet, FleetRobot, load_fleet
from opmatsp_allocator.gazebo.bridge import write_bridge
from opmatsp_allocator.gazebo.layout import load_layout
from opmatsp_allocator.gazebo.nav2_map import write_map
from opmatsp_allocator.gazebo.world import write_world


@dataclass(frozen=True)
class Scene:
    fleet: Fleet
    """The robots that take part."""
    fleet_file: Path
    """That fleet, with the map."""
    map_file: Path
    world_file: Path
    bridge_file: Path


def write_scene(
    layout_file: Path, fleet_file: Path, robot_count: int | None, templates: Path, folder: Path
) -> Scene:
    """Write the scene for the first `robot_count` robots, or all of them, into `folder`."""
    layout, fleet = load_layout(layout_file), load_fleet(fleet_file)
    if not fleet.robots:
        raise InputError(f"{fleet_file} names no robot")
    if robot_count is not None and not 1 <= robot_count <= len(fleet.robots):
        raise InputError(
            f"robots must be from 1 to the {len(fleet.robots)} of {fleet_file}, not {robot_count}"
        )
    map_file = folder / "map.yaml"
    fleet = replace(fleet, robots=fleet.robots[:robot_count], map=map_file)
    scene = Scene(
        fleet, folder / "fleet.yaml", map_file, folder / "warehouse.sdf", folder / "bridge.yaml"
    )
    write_world(layout, fleet, templates, scene.world_file)
    write_map(layout, map_file)
    write_bridge([robot.id for robot in fleet.robots], scene.bridge_file)
    scene.fleet_file.write_text(yaml.safe_dump(_document(fleet)))
    return scene


def _document(fleet: Fleet) -> dict[str, Any]:
    """The fleet as a fleet file spells it."""
    return {
        "map": str(fleet.map),
        "robots": [_entry(robot) for robot in fleet.robots],
        "stations": [_entry(station) for station in fleet.stations],
        "chargers": [_entry(replace(charger, capacity=0)) for charger in fleet.chargers],
    }


def _entry(thing: FleetRobot | FixedLocation) -> dict[str, Any]:
    """The fields that differ from their defaults. A pose without a yaw has two numbers."""
    entry = {}
    for field in fields(thing):
        value = getattr(thing, field.name)
        if value != field.default:
            listed = isinstance(value, tuple)
            entry[field.name] = [part for part in value if part is not None] if listed else value
    return entry
