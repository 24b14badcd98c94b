from pathlib import Path

import yaml
from builtin_interfaces.msg import Time
from rclpy.serialization import deserialize_message, serialize_message
from visualization_msgs.msg import Marker, MarkerArray

from opmatsp_allocator.ros.allocator.markers import FleetMarkers


def draw(markers, robots, routes=None, waiting=()):
    """The picture as it comes off the wire."""
    picture = markers.draw(Time(sec=3), robots, routes or {}, waiting)
    return deserialize_message(serialize_message(picture), MarkerArray).markers


def group(picture, name):
    return [marker for marker in picture if marker.ns == name]


def colour(marker):
    return marker.color.r, marker.color.g, marker.color.b


def colours(picture):
    return {marker.text: colour(marker) for marker in group(picture, "names")}


def test_a_route_runs_from_its_robot_in_that_robots_colour():
    robots = {"a": (0, 0), "b": (5, 5), "idle": (9, 9)}
    picture = draw(FleetMarkers("floor"), robots, {"a": [(1, 0), (1, 2)], "b": [(6, 5)]})
    routes = {colour(m): [(p.x, p.y) for p in m.points] for m in group(picture, "routes")}
    own = colours(picture)
    assert routes == {own["a"]: [(0, 0), (1, 0), (1, 2)], own["b"]: [(5, 5), (6, 5)]}
    bodies = {colour(m): (m.pose.position.x, m.pose.position.y) for m in group(picture, "robots")}
    assert bodies == {own[name]: place for name, place in robots.items()}
    assert {marker.header.frame_id for marker in picture} == {"floor"}


def test_a_picture_replaces_the_last_and_repeats_no_id():
    robots = {f"r{number}": (number, 0) for number in range(200)}
    picture = draw(FleetMarkers("map"), robots, {name: [(0, 1)] for name in robots}, [(1, 1)])
    assert picture[0].action == Marker.DELETEALL
    assert len({(marker.ns, marker.id) for marker in picture}) == len(picture)
    assert len(set(colours(picture).values())) == 200


def test_a_robot_keeps_its_colour_while_others_come_and_go():
    markers = FleetMarkers("map")
    before = colours(draw(markers, {"a": (0, 0), "b": (1, 0)}))
    after = colours(draw(markers, {"c": (2, 0), "b": (1, 0)}))
    assert after["b"] == before["b"] != after["c"]


def test_waiting_tasks_are_one_cube_a_place():
    markers = FleetMarkers("map")
    (cubes,) = group(draw(markers, {}, waiting=[(1, 2), (3, 4), (1, 2)]), "waiting_tasks")
    assert [(point.x, point.y) for point in cubes.points] == [(1, 2), (3, 4)]
    # RViz reports an empty list as an error.
    assert not group(draw(markers, {}), "waiting_tasks")


def test_the_rviz_configuration_shows_the_markers_and_the_latched_map():
    path = Path(__file__).parents[3] / "config" / "opmatsp.rviz"
    displays = yaml.safe_load(path.read_text())["Visualization Manager"]["Displays"]
    topics = {each["Class"].split("/")[1]: each["Topic"] for each in displays if "Topic" in each}
    assert topics["MarkerArray"]["Value"] == "markers"
    assert (topics["Map"]["Value"], topics["Map"]["Durability Policy"]) == (
        "map",
        "Transient Local",
    )
