"""The layout and the fleet as one SDF world, which refers to no other file."""

import itertools
import math
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.fleet_file import Fleet, Pose
from opmatsp_allocator.gazebo.layout import Block, Layout

# A circle that holds agv.sdf's body, as in nav2.yaml.
AGV_RADIUS = 0.35
WALL_HEIGHT, RACK_HEIGHT, PAINT_HEIGHT = 1.0, 1.8, 0.004
PAINTED_SIZE = (0.9, 0.9)
COLOURS = {
    "floor": "0.75 0.75 0.72 1",
    "wall": "0.55 0.55 0.6 1",
    "rack": "0.2 0.35 0.65 1",
    "station": "0.2 0.7 0.3 1",
    "charger": "0.95 0.85 0.2 1",
    "parking": "0.95 0.95 0.95 1",
}
# No robot can have this name, as it is not a valid ROS name.
BUILDING = "warehouse-building"


def write_world(layout: Layout, fleet: Fleet, templates: Path, path: Path) -> None:
    """`templates` is the folder of world.sdf and agv.sdf."""
    starts = _checked_starts(layout, fleet)
    document = ElementTree.parse(templates / "world.sdf")
    world = document.getroot()[0]
    world.append(_building(layout, fleet))
    for view in world.iterfind("gui/plugin[@filename='MinimalScene']"):
        SubElement(view, "camera_pose").text = _camera_pose(layout)
    agv = (templates / "agv.sdf").read_text()
    for robot_id, start in starts.items():
        model = ElementTree.fromstring(agv.replace("ROBOT", robot_id))[0]
        SubElement(model, "pose").text = f"{start.x} {start.y} 0.01 0 0 {start.yaw or 0.0}"
        world.append(model)
    ElementTree.indent(document)
    document.write(path, encoding="utf-8", xml_declaration=True)


def server_command(world_file: Path, *, headless: bool) -> list[str]:
    """The command that runs a world, without a window. If `headless`, lidars need no display."""
    return [
        "gz",
        "sim",
        "-s",
        "-r",
        *(["--headless-rendering"] if headless else []),
        str(world_file),
    ]


def lidar_offset(templates: Path) -> list[float]:
    """Where the model has its lidar, as x, y and z from base_link."""
    pose = ElementTree.parse(templates / "agv.sdf").findtext(".//link[@name='lidar_link']/pose", "")
    return [float(number) for number in pose.split()[:3]]


def _camera_pose(layout: Layout) -> str:
    """From above the south wall, looking down at the whole floor."""
    width, depth = layout.size
    height, pitch = max(0.6 * width, 0.8 * depth), 1.1
    south = 0.4 * depth - height / math.tan(pitch)
    return f"{width / 2} {south} {height} 0 {pitch} {math.pi / 2}"


def _checked_starts(layout: Layout, fleet: Fleet) -> dict[str, Pose]:
    """Each robot's start, once every pose of the fleet file is known to have room for a robot."""
    starts = {robot.id: robot.start for robot in fleet.robots if robot.start}
    faults = [f"robot {robot.id!r} needs a start" for robot in fleet.robots if not robot.start]
    places = [("start of", name, pose) for name, pose in starts.items()] + _painted_places(fleet)
    for kind, name, pose in places:
        label = f"{kind} {name!r} at ({pose.x:g}, {pose.y:g})"
        nearest = min(layout.blocks, key=lambda block: block.distance_to(pose.point))
        if not layout.contains(pose.point):
            faults.append(f"{label} is not on the floor")
        elif nearest.distance_to(pose.point) < AGV_RADIUS:
            faults.append(f"{label} is within {AGV_RADIUS:g} m of {nearest.name}")
    for one, other in itertools.combinations(starts, 2):
        if math.dist(starts[one].point, starts[other].point) < 2 * AGV_RADIUS:
            faults.append(f"robots {one!r} and {other!r} start within {2 * AGV_RADIUS:g} m")
    if faults:
        raise InputError("the fleet file does not fit the layout: " + "; ".join(faults))
    return starts


def _painted_places(fleet: Fleet) -> list[tuple[str, str, Pose]]:
    return [
        *(("station", station.id, station.pose) for station in fleet.stations),
        *(("charger", charger.id, charger.pose) for charger in fleet.chargers),
        *(("parking", robot.id, robot.parking) for robot in fleet.robots if robot.parking),
    ]


def _building(layout: Layout, fleet: Fleet) -> Element:
    model = Element("model", name=BUILDING)
    SubElement(model, "static").text = "true"
    link = SubElement(model, "link", name="building")
    floor = Block("floor", (layout.size[0] / 2, layout.size[1] / 2), layout.size)
    _add_box(link, floor, -0.1, "floor", solid=False)
    ground = SubElement(SubElement(link, "collision", name="ground"), "geometry")
    SubElement(SubElement(ground, "plane"), "normal").text = "0 0 1"
    for wall in layout.walls:
        _add_box(link, wall, WALL_HEIGHT, "wall", solid=True)
    for rack in layout.racks:
        _add_box(link, rack, RACK_HEIGHT, "rack", solid=True)
    for number, (kind, _, pose) in enumerate(_painted_places(fleet), start=1):
        paint = Block(f"{kind}_{number}", pose.point, PAINTED_SIZE)
        _add_box(link, paint, PAINT_HEIGHT, kind, solid=False)
    return model


def _add_box(link: Element, block: Block, height: float, kind: str, *, solid: bool) -> None:
    """A box that stands on the floor, or hangs below it if `height` is negative."""
    visual = SubElement(link, "visual", name=f"{block.name}_visual")
    parts = [visual, SubElement(link, "collision", name=block.name)] if solid else [visual]
    for part in parts:
        SubElement(part, "pose").text = f"{block.center[0]} {block.center[1]} {height / 2} 0 0 0"
        box = SubElement(SubElement(part, "geometry"), "box")
        SubElement(box, "size").text = f"{block.size[0]} {block.size[1]} {abs(height)}"
    material = SubElement(visual, "material")
    for light in ("ambient", "diffuse"):
        SubElement(material, light).text = COLOURS[kind]
