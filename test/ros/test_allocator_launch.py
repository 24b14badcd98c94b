"""allocator.launch.py and demo.launch.py under the real `ros2 launch`."""

import shutil
import signal

import pytest
from allocator_support import pick, write_fleet
from rcl_interfaces.srv import GetParameters

from opmatsp_interfaces import msg, srv

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 installation")
pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="needs the ros2 command")


def launch(ros, name, **arguments):
    words = [f"{key}:={value}" for key, value in arguments.items()]
    return ros.run(["ros2", "launch", "opmatsp_allocator", f"{name}.launch.py", *words])


def test_the_demo_does_all_tasks_and_shuts_down(ros):
    demo = launch(ros, "demo")
    ros.wait_until(lambda: demo.returncode is not None)
    assert demo.returncode == 0
    assert "24 of 24 tasks done" in demo.output
    assert demo.output.count("process has finished cleanly") == 3


def test_the_arguments_reach_the_allocator(ros, tmp_path):
    params = tmp_path / "params.yaml"
    fleet = write_fleet(tmp_path, {"r": (0, 0)})
    params.write_text(f"/**/allocator: {{ros__parameters: {{time_limit: 2, fleet_file: {fleet}}}}}")
    allocator = launch(ros, "allocator", namespace="east", params_file=params, use_sim_time=True)

    assert ros.call(srv.SubmitTasks, "/east/submit_tasks", tasks=[pick("a")]).code == msg.Reply.OK
    assert [each.robot_id for each in ros.call(srv.GetRobots, "/east/get_robots").robots] == ["r"]
    names = ["time_limit", "use_sim_time"]
    limit, sim_time = ros.call(GetParameters, "/east/allocator/get_parameters", names=names).values
    assert (limit.integer_value, sim_time.bool_value) == (2, True)
    assert allocator.stop(signal.SIGINT) == 0
    assert "process has finished cleanly" in allocator.output


def test_an_allocator_that_cannot_start_fails_the_launch(ros):
    allocator = launch(ros, "allocator", fleet_file="nowhere.yaml")
    ros.wait_until(lambda: allocator.returncode is not None)
    assert allocator.returncode == 1
    assert "cannot configure: nowhere.yaml" in allocator.output
