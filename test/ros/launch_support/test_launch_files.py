"""fleet.launch.py and gazebo.launch.py under the real `ros2 launch`."""

import os
import re
import shutil
import signal
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from geometry_msgs.msg import Point
from rcl_interfaces.srv import GetParameters
from visualization_msgs.msg import MarkerArray

from opmatsp_allocator.ros.common import qos
from opmatsp_interfaces import msg, srv

# Importing launch here would stop every later logger from passing its records on.
if not find_spec("launch_ros"):
    pytest.skip("launch_ros comes only with a ROS 2 installation", allow_module_level=True)
pytestmark = [
    pytest.mark.skipif(not shutil.which("ros2"), reason="needs the ros2 command"),
    pytest.mark.usefixtures("nav2_msgs"),
]

NAV2_PROGRAMS = {
    "nav2_map_server": "map_server",
    "nav2_planner": "planner_server",
    "nav2_controller": "controller_server",
    "nav2_bt_navigator": "bt_navigator",
    "nav2_lifecycle_manager": "lifecycle_manager",
    "nav2_behaviors": "behavior_server",
    "tf2_ros": "static_transform_publisher",
    "rclcpp_components": "component_container_isolated",
}
SIMULATOR_PROGRAMS = {
    "builtin": {},
    "loopback": NAV2_PROGRAMS | {"nav2_loopback_sim": "loopback_simulator"},
    "gazebo": NAV2_PROGRAMS | {"ros_gz_bridge": "parameter_bridge"},
}
# One short task beside each of the first two robots.
SHORT_TASKS = """
tasks:
  - {id: south, kind: move, pod: [13.8, 4.5], destination: [13.8, 3.5]}
  - {id: north, kind: move, pod: [13.8, 7.5], destination: [13.8, 8.5]}
"""


@pytest.fixture
def launch(ros):
    started = []

    def start(name, **arguments):
        words = [f"{key}:={value}" for key, value in arguments.items()]
        started.append(ros.run(["ros2", "launch", "opmatsp_allocator", name, *words]))
        return started[-1]

    ros.environment |= {"GZ_IP": "127.0.0.1", "GZ_PARTITION": f"test-{os.getpid()}"}
    yield start
    # On any other signal, launch would leave its processes behind.
    for process in started:
        process.stop(signal.SIGINT)


def installed(package, program):
    try:
        return Path(get_package_prefix(package), "lib", package, program).exists()
    except PackageNotFoundError:
        return False


def test_the_fleet_launch_drives_nav2_stacks_in_its_namespace(ros, launch, tmp_path):
    fleet_file, params_file = tmp_path / "fleet.yaml", tmp_path / "params.yaml"
    fleet_file.write_text("robots: [{id: west, start: [0, 0]}, {id: east, start: [90, 0]}]")
    params_file.write_text(
        "/**/allocator: {ros__parameters: {solver: nearest}}\n"
        "/**/nav2_executor: {ros__parameters: {retry_delay: 0}}"
    )
    ros.start("simulated_nav2", namespace="zone", fleet_file=fleet_file, failures="no_path")
    fleet = launch(
        "fleet.launch.py", namespace="zone", fleet_file=fleet_file, params_file=params_file
    )
    statuses = ros.collect(msg.TaskStatus, "/zone/task_status")
    pictures = ros.collect(MarkerArray, "/zone/markers", qos.STREAM)

    def all_ready():
        robots = ros.call(srv.GetRobots, "/zone/get_robots").robots
        return [robot.health for robot in robots] == [msg.RobotStatus.OK] * 2

    ros.wait_until(all_ready)
    tasks = [
        msg.TaskRequest(id=name, kind="move", pod=Point(x=x), destination=Point(x=x, y=0.5))
        for name, x in (("west", 0.5), ("east", 90.5))
    ]
    assert ros.call(srv.SubmitTasks, "/zone/submit_tasks", tasks=tasks).code == msg.Reply.OK

    def done():
        return {(each.task_id, each.robot_id) for each in statuses if each.state == each.DONE}

    ros.wait_until(lambda: len(done()) == 2 and pictures)
    assert done() == {("west", "west"), ("east", "east")}
    assert {marker.text for marker in pictures[-1].markers} >= {"west", "east"}
    assert fleet.stop(signal.SIGINT) == 0
    assert fleet.output.count("process has finished cleanly") == 2


@pytest.mark.parametrize("simulator", SIMULATOR_PROGRAMS)
def test_two_robots_work_in_the_warehouse(ros, launch, tmp_path, simulator):
    programs = SIMULATOR_PROGRAMS[simulator].items()
    if missing := [package for package, program in programs if not installed(package, program)]:
        pytest.skip(f"simulator:={simulator} needs {', '.join(missing)}")
    if simulator == "gazebo" and not shutil.which("gz"):
        pytest.skip("simulator:=gazebo needs `gz` on PATH")
    tasks_file = tmp_path / "tasks.yaml"
    tasks_file.write_text(SHORT_TASKS)
    options = {"tasks_file": tasks_file, "exit_when_done": True, "headless": True}
    warehouse = launch("gazebo.launch.py", simulator=simulator, namespace="zone", **options)
    if simulator == "gazebo":
        for server in ("controller_server", "planner_server", "behavior_server", "bt_navigator"):
            service = f"/zone/agv2/{server}/get_parameters"
            assert ros.call(GetParameters, service, names=["use_sim_time"]).values[0].bool_value
    ros.wait_until(lambda: warehouse.returncode is not None)
    assert "2 of 2 tasks done" in warehouse.output
    assert warehouse.returncode == 0
    with pytest.raises(ProcessLookupError):
        os.killpg(warehouse.popen.pid, 0)
    if simulator != "loopback":
        assert "ERROR" not in warehouse.output.partition("2 of 2 tasks done")[2]


def test_a_task_that_needs_an_operator_is_announced_and_ends_the_launch(ros, launch, tmp_path):
    tasks_file, params_file = tmp_path / "tasks.yaml", tmp_path / "params.yaml"
    tasks_file.write_text(SHORT_TASKS)
    # Having reached the pod, a robot can go neither on nor back.
    params_file.write_text(
        "/**/simulated_nav2: {ros__parameters: {failures: 'none,outside_map,outside_map'}}"
    )
    options = {"tasks_file": tasks_file, "params_file": params_file, "exit_when_done": True}
    warehouse = launch("gazebo.launch.py", simulator="builtin", namespace="zone", **options)
    ros.wait_until(lambda: warehouse.returncode is not None)
    assert re.search(r"`opmatsp resolve --namespace zone (south|north) retry`", warehouse.output)
    assert "0 of 2 tasks done" in warehouse.output
    assert warehouse.returncode == 1


def test_the_launch_ends_when_its_executors_do(ros, launch, tmp_path):
    params_file = tmp_path / "params.yaml"
    params_file.write_text("/**/nav2_executor: {ros__parameters: {goal_retries: -5}}")
    warehouse = launch("gazebo.launch.py", simulator="builtin", params_file=params_file)
    ros.wait_until(lambda: warehouse.returncode is not None)
    assert "goal_retries" in warehouse.output
    assert warehouse.returncode == 1


def test_what_the_launch_asks_of_gazebo_and_nav2(ros, launch, tmp_path):
    """Stand-ins print their command lines. This shows nothing of how the real ones behave."""
    index = tmp_path / "share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    for package, name in SIMULATOR_PROGRAMS["gazebo"].items():
        (index / package).touch()
        (tmp_path / "share" / package).mkdir()
        program = tmp_path / "lib" / package / name
        program.parent.mkdir(parents=True)
        program.write_text(f'#!/bin/sh\necho "started {name} $*"\nexec sleep infinity\n')
        program.chmod(0o755)
    (tmp_path / "gz").write_text('#!/bin/sh\necho "started gz $*"\nexec sleep infinity\n')
    (tmp_path / "gz").chmod(0o755)
    ros.environment["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    ros.environment["AMENT_PREFIX_PATH"] = f"{tmp_path}:{os.environ['AMENT_PREFIX_PATH']}"
    gazebo = launch("gazebo.launch.py", namespace="zone", headless=True, tasks_file="none")
    ros.wait_until(lambda: gazebo.output.count("] started ") == 3 + 2)

    def command_lines(program):
        return sorted(re.findall(rf"\] started {program} (.*)", gazebo.output))

    def parameters(line):
        files = (Path(name).read_text() for name in re.findall(r"--params-file (\S+)", line))
        sections = (yaml.full_load(text).get("/**", {}) for text in files)
        return {k: v for each in sections for k, v in each.get("ros__parameters", {}).items()}

    (world,) = re.findall(r"gz sim -s -r --headless-rendering (\S+)", gazebo.output)
    assert '<model name="agv2">' in Path(world).read_text()
    (bridge,) = command_lines("parameter_bridge")
    assert "__ns:=/zone " in bridge
    assert parameters(bridge)["use_sim_time"] is True
    assert "agv2/cmd_vel" in Path(parameters(bridge)["config_file"]).read_text()
    stacks = command_lines("component_container_isolated")
    assert len(stacks) == 1 + 2
    for robot in ("/zone/agv1", "/zone/agv2"):
        (stack,) = (line for line in stacks if f"__ns:={robot} " in line)
        assert "config/gazebo/nav2.yaml " in stack
        for rule in ("/tf:=tf", f"scan:={robot}/scan", f"{robot}/map:=/zone/map"):
            assert rule in stack.split()
    assert gazebo.stop(signal.SIGINT) == 0
    assert not Path(world).exists()


@pytest.mark.parametrize(
    ("name", "arguments", "fault"),
    [
        ("fleet.launch.py", {}, "pass it as fleet_file:=PATH"),
        ("gazebo.launch.py", {"robots": "9"}, "robots must be from 1 to the 6"),
    ],
)
def test_a_bad_argument_ends_the_launch_with_its_cause(ros, launch, name, arguments, fault):
    refused = launch(name, **arguments)
    ros.wait_until(lambda: refused.returncode is not None, seconds=120)
    assert refused.returncode == 1
    assert fault in refused.output
    assert "process started" not in refused.output
