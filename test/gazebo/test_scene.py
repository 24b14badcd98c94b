import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files import load_map, load_tasks
from opmatsp_allocator.files.fleet_file import load_fleet
from opmatsp_allocator.gazebo.layout import load_layout
from opmatsp_allocator.gazebo.nav2_map import RESOLUTION
from opmatsp_allocator.gazebo.scene import write_scene
from opmatsp_allocator.gazebo.world import AGV_RADIUS, BUILDING

FILES = Path(__file__).parents[2] / "config" / "gazebo"
# Neither square nor symmetric, so that a map which is flipped or turned cannot pass.
LOPSIDED = "size: [7, 4.33]\nracks: [{center: [2.02, 3.1], size: [1.5, 0.37]}]"
ONE_ROBOT = "robots: [{id: a, start: [5, 1]}]"


def scene_of(folder, layout=None, fleet=None, robots=None):
    """The shipped scene, or one with the given text as its layout or its fleet file."""
    paths = []
    for name, text in (("layout.yaml", layout), ("fleet.yaml", fleet)):
        paths.append(folder / f"my-{name}")
        paths[-1].write_text(text or (FILES / name).read_text())
    return write_scene(*paths, robots, FILES, folder)


def numbers(element, path):
    return [float(word) for word in element.findtext(path).split()]


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return scene_of(tmp_path_factory.mktemp("scene"))


@pytest.fixture(scope="module")
def check_sdf():
    """Gives what SDFormat's own checker says of a file."""
    commands = shutil.which("gz") and subprocess.run(["gz", "--commands"], capture_output=True)
    if not commands or b"sdf" not in commands.stdout.split():
        pytest.skip("needs Gazebo's `gz sdf` on PATH")
    return lambda path: subprocess.run(["gz", "sdf", "-k", path], capture_output=True, text=True)


def test_the_world_and_the_model_are_valid_sdf(scene, check_sdf):
    for path in (scene.world_file, FILES / "agv.sdf"):
        assert ElementTree.parse(path).getroot().get("version") == "1.9"
        verdict = check_sdf(path)
        assert (verdict.returncode, verdict.stdout.strip()) == (0, "Valid."), verdict.stderr


def test_the_checker_refuses_a_broken_world(scene, check_sdf, tmp_path):
    broken = tmp_path / "broken.sdf"
    broken.write_text(scene.world_file.read_text().replace("<child>left_wheel", "<child>nothing"))
    assert "Valid." not in check_sdf(broken).stdout


def test_the_world_needs_no_download(scene):
    world = ElementTree.parse(scene.world_file)
    assert not [each.tag for each in world.iter() if each.tag in ("include", "uri", "mesh")]


def test_the_map_is_occupied_exactly_where_the_world_is_solid(tmp_path):
    scene = scene_of(tmp_path, LOPSIDED, ONE_ROBOT)
    grid = load_map(scene.map_file)
    origin = yaml.safe_load(scene.map_file.read_text())["origin"]
    rows, columns = np.indices(grid.free.shape)
    x, y = origin[0] + (columns + 0.5) * RESOLUTION, origin[1] + (rows + 0.5) * RESOLUTION
    solid = np.zeros(grid.free.shape, bool)
    building = ElementTree.parse(scene.world_file).find(f".//model[@name='{BUILDING}']")
    boxes = building.findall(".//collision/geometry/box/../..")
    assert len(boxes) == 5
    for box in boxes:
        centre, size = numbers(box, "pose"), numbers(box, "geometry/box/size")
        reach_x, reach_y = ((side + RESOLUTION) / 2 - 1e-6 for side in size[:2])
        solid |= (abs(x - centre[0]) < reach_x) & (abs(y - centre[1]) < reach_y)
    assert np.array_equal(grid.free, ~solid)


def test_the_first_robots_stand_at_their_starts(tmp_path):
    scene = scene_of(tmp_path, robots=2)
    models = ElementTree.parse(scene.world_file).findall("world/model")
    poses = {each.get("name"): numbers(each, "pose") for each in models[1:]}
    assert poses == {"agv1": [14.8, 4.5, 0.01, 0, 0, 3.14], "agv2": [14.8, 7.5, 0.01, 0, 0, 3.14]}


def test_the_derived_fleet_file_loses_nothing(tmp_path):
    fleet = """
        robots:
          - {id: a, start: [5, 1], parking: [6, 1, 0], capabilities: [cold], start_battery: 0}
          - {id: "no", start: [1, 1, 1.5], speed: 2, battery_range: 50}
        stations: [{id: "007", pose: [3, 1], capacity: 2}]
        chargers: [{id: dock, pose: [6, 3, -1]}]
    """
    scene = scene_of(tmp_path, LOPSIDED, fleet)
    original = load_fleet(tmp_path / "my-fleet.yaml")
    assert load_fleet(scene.fleet_file) == scene.fleet == replace(original, map=scene.map_file)


def test_the_bridge_has_one_clock_and_only_topics_of_the_world(scene):
    rows = yaml.safe_load(scene.bridge_file.read_text())
    topics = [row["gz_topic_name"] for row in rows]
    world = ElementTree.parse(scene.world_file)
    offered = {each.text for each in world.iter() if each.tag.endswith("topic")}
    assert len(topics) == len(set(topics)) == 1 + 4 * len(scene.fleet.robots)
    assert set(topics) - offered == {"/clock"}
    inward = [row["ros_topic_name"] for row in rows if row["direction"] == "ROS_TO_GZ"]
    assert inward == [f"{robot.id}/cmd_vel" for robot in scene.fleet.robots]


def test_the_model_agrees_with_itself_and_with_nav2():
    model = ElementTree.parse(FILES / "agv.sdf")
    left, right = (numbers(model, f".//link[@name='{s}_wheel']/pose") for s in ("left", "right"))
    assert numbers(model, ".//wheel_separation") == [left[1] - right[1]]
    assert numbers(model, ".//wheel_radius") == [left[2]]
    length, width, _ = numbers(model, ".//collision[@name='body']/geometry/box/size")
    assert np.hypot(length, width) / 2 <= AGV_RADIUS
    nav2 = yaml.safe_load((FILES / "nav2.yaml").read_text())
    for name in ("global_costmap", "local_costmap"):
        costmap = nav2[f"/**/{name}/{name}"]["ros__parameters"]
        assert costmap["robot_radius"] == AGV_RADIUS
        assert costmap["global_frame"] == model.findtext(".//odom_frame")
        assert costmap["robot_base_frame"] == model.findtext(".//robot_base_frame")


def test_the_behaviour_tree_names_the_configured_plugins():
    nav2 = yaml.safe_load((FILES / "nav2.yaml").read_text())
    tree = ElementTree.parse(FILES / "navigate.xml")
    servers = [nav2[f"/**/{name}_server"]["ros__parameters"] for name in ("planner", "controller")]
    for role in ("planner", "controller", "goal_checker", "progress_checker"):
        chosen = tree.find(f".//*[@{role}_id]").get(f"{role}_id")
        assert chosen in (servers[0] | servers[1])[f"{role}_plugins"]
    assert tree.getroot().get("BTCPP_format") == "4"
    assert tree.find(".//BackUp") is not None
    assert "backup" in nav2["/**/behavior_server"]["ros__parameters"]["behavior_plugins"]
    codes = {each.get("error_code_id")[1:-1] for each in tree.findall(".//*[@error_code_id]")}
    assert codes == set(nav2["/**/bt_navigator"]["ros__parameters"]["error_code_names"])


def test_the_shipped_tasks_leave_room_for_a_robot(scene):
    layout = load_layout(FILES / "layout.yaml")
    tasks = load_tasks(FILES / "tasks.yaml", locations=scene.fleet.locations)
    assert {task.request.kind for task in tasks} == {"pick", "replenish", "move"}
    for request in (task.request for task in tasks):
        for place in (request.pod, request.station or request.destination):
            assert layout.contains(place)
            assert min(block.distance_to(place) for block in layout.blocks) > AGV_RADIUS


@pytest.mark.parametrize(
    ("fleet", "robots", "fault"),
    [
        ("robots: [{id: a}]", None, "robot 'a' needs a start"),
        ("robots: [{id: a, start: [9, 1]}]", None, "'a' at (9, 1) is not on the floor"),
        ("robots: [{id: a, start: [2, 3]}]", None, "within 0.35 m of rack_1"),
        ("robots: [{id: a, start: [5, 1]}, {id: b, start: [5, 1.5]}]", None, "'a' and 'b' start"),
        (ONE_ROBOT + "\nstations: [{id: s, pose: [0.1, 2]}]", None, "0.35 m of west_wall"),
        ("robots: []", None, "names no robot"),
        (ONE_ROBOT, 2, "robots must be from 1 to the 1"),
        (ONE_ROBOT, 0, "robots must be from 1 to the 1"),
    ],
)
def test_a_fleet_that_does_not_fit_is_refused(tmp_path, fleet, robots, fault):
    with pytest.raises(InputError) as refusal:
        scene_of(tmp_path, LOPSIDED, fleet, robots)
    assert fault in str(refusal.value)


def test_all_faults_of_a_layout_are_named_at_once(tmp_path):
    layout = """
        size: [7, 4]
        racks:
          - {center: [8, 1], size: [1, 1]}
          - {center: [1, 1], size: [1, -1]}
          - {center: [1, 1], size: [1, 1], height: 2}
          - {size: [1, 1]}
    """
    with pytest.raises(InputError) as refusal:
        scene_of(tmp_path, layout, ONE_ROBOT)
    for fault in ("(8, 1) is not on the floor", "not 1 by -1", "height", "center is missing"):
        assert fault in str(refusal.value)
