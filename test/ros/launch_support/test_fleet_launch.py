"""fleet.launch.py under the real `ros2 launch`, for a large fleet and for a lone robot."""

import shutil
import signal
from importlib.util import find_spec

import pytest
from rcl_interfaces.srv import GetParameters

from opmatsp_interfaces.msg import RobotStatus
from test.ros.allocator.support import robots, write_fleet
from test.ros.minimal_interfaces import WITHOUT_NAMESPACE

pytestmark = [
    pytest.mark.skipif(
        not (find_spec("launch_ros") and shutil.which("ros2")), reason="needs ros2 launch"
    ),
    pytest.mark.usefixtures("nav2_msgs"),
]
LAUNCH = ["ros2", "launch", "opmatsp_allocator", "fleet.launch.py", "solver:=nearest"]


def test_forty_robots_are_heard_with_their_own_parameters(ros, tmp_path):
    fleet = write_fleet(tmp_path, {f"r{number}": (number, 0) for number in range(40)})
    params = tmp_path / "params.yaml"
    params.write_text(
        "/**: {ros__parameters: {response_timeout: 60, lease_time: 600}}\n"
        "/r7/nav2_executor: {ros__parameters: {goal_retries: 7, fleet_file: overridden}}\n"
    )
    launch = ros.run([*LAUNCH, f"fleet_file:={fleet}", f"params_file:={params}"])
    ros.start("simulated_nav2", fleet_file=fleet)
    ros.wait_until(lambda: [r.health for r in robots(ros).values()] == [RobotStatus.OK] * 40)
    for robot, expected in [("r7", 7), ("r9", 2)]:
        names = ["goal_retries", "fleet_file"]
        retries, file = ros.call(
            GetParameters, f"{robot}/nav2_executor/get_parameters", names=names
        ).values
        assert (retries.integer_value, file.string_value) == (expected, fleet)
    assert launch.stop(signal.SIGINT) == 0
    assert launch.output.count("process has finished cleanly") == 3


def test_one_robot_needs_no_namespace(ros, tmp_path):
    fleet = write_fleet(tmp_path, {"agv1": (3, 0)})
    ros.start("simulated_nav2", fleet_file=fleet, remap=WITHOUT_NAMESPACE)
    launch = ros.run([*LAUNCH, f"fleet_file:={fleet}", "robot_namespaces:=false"])
    ros.wait_until(lambda: robots(ros)["agv1"].health == RobotStatus.OK)
    assert robots(ros)["agv1"].position.x == 3
    assert launch.stop(signal.SIGINT) == 0


def test_two_robots_need_namespaces(ros, tmp_path):
    fleet = write_fleet(tmp_path, {"a": (0, 0), "b": (3, 0)})
    launch = ros.run([*LAUNCH, f"fleet_file:={fleet}", "robot_namespaces:=false"])
    ros.wait_until(lambda: launch.returncode == 1)
    assert "robot_namespaces:=false is for one robot" in launch.output
