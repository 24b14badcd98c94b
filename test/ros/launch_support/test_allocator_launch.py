"""allocator.launch.py and demo.launch.py under the real `ros2 launch`."""

import os
import re
import shlex
import shutil
import signal
from importlib.util import find_spec
from pathlib import Path

import pytest
from rcl_interfaces.srv import GetParameters

from opmatsp_allocator.ros.demo.nodes import FLEET_FILE
from opmatsp_interfaces import msg, srv
from test.ros.allocator.support import pick, robots, submit, tasks, write_fleet

# Importing launch here would stop every later logger from passing its records on.
if not find_spec("launch_ros"):
    pytest.skip("launch_ros comes only with a ROS 2 installation", allow_module_level=True)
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


@pytest.mark.parametrize(("arguments", "solver"), [({}, "nearest"), ({"solver": "ilp"}, "ilp")])
def test_the_solver_argument_overrides_the_file_only_when_given(ros, tmp_path, arguments, solver):
    params = tmp_path / "params.yaml"
    params.write_text("/**/allocator: {ros__parameters: {solver: nearest}}")
    launch(ros, "allocator", params_file=params, **arguments)
    [value] = ros.call(GetParameters, "allocator/get_parameters", names=["solver"]).values
    assert value.string_value == solver


@pytest.mark.parametrize("name", ["allocator", "demo", "fleet", "gazebo"])
def test_every_launch_file_refuses_an_unknown_solver_before_it_starts_anything(ros, name):
    refused = launch(ros, name, solver="best")
    ros.wait_until(lambda: refused.returncode is not None)
    assert refused.returncode == 1
    assert "'ilp', 'ga'" in refused.output and "process started" not in refused.output


def test_an_allocator_that_cannot_start_fails_the_launch(ros):
    allocator = launch(ros, "allocator", fleet_file="nowhere.yaml")
    ros.wait_until(lambda: allocator.returncode is not None)
    assert allocator.returncode == 1
    assert "cannot configure: nowhere.yaml" in allocator.output


def test_a_killed_allocator_is_respawned_with_its_tasks(ros):
    allocator = launch(ros, "allocator", use_respawn=True)
    assert submit(ros, pick("a")).code == msg.Reply.OK
    os.kill(int(re.search(r"started with pid \[(\d+)", allocator.output)[1]), signal.SIGKILL)
    ros.wait_until(lambda: "0 robots, 1 unfinished tasks" in allocator.output)


def test_the_manuals_command_lines_work(ros):
    def run(line):
        process = ros.run(shlex.split(line))
        ros.wait_until(lambda: process.returncode is not None)
        # The daemon of ros2cli takes a moment to discover the graph.
        unaware = re.search("Node not found|Could not determine the type", process.output)
        assert unaware or process.returncode == 0, process.output
        return not unaware and process.output

    page = (Path(__file__).parents[3] / "docs" / "ros-interface.md").read_text()
    lines = re.findall("^ros2 .*", page.split("## From the command line")[1], re.M)
    launch(ros, "allocator", fleet_file=FLEET_FILE)
    agvs = f"ros2 run opmatsp_allocator simulated_agvs --ros-args -p fleet_file:={FLEET_FILE}"
    ros.run([*shlex.split(agvs), "-p", "speedup:=0.01"])
    ros.wait_until(lambda: robots(ros) and all(robot.located for robot in robots(ros).values()))
    try:
        output = "".join(ros.wait_until(lambda line=line: run(line)) for line in lines)
    finally:
        run("ros2 daemon stop")

    for words in (
        "active [3]",
        "robot_id: agv1",
        "parameter successful",
        "Transitioning successful",
    ):
        assert words in output
    assert output.count("_Response(code=0,") == 4
    assert set(tasks(ros)) == {"t1", "t2"}
    assert tasks(ros)["t2"].state in (msg.TaskStatus.CANCELLING, msg.TaskStatus.CANCELLED)
