"""The programs as a user runs them: separate processes, signals and exit statuses."""

import json
import signal
import sys
from pathlib import Path

import pytest
from rclpy.executors import SingleThreadedExecutor

from opmatsp_allocator.ros.common.running import make_executor
from opmatsp_allocator.ros.launch_support.processes import shared_file
from opmatsp_allocator.ros.sim.step_log import executions, read_steps
from opmatsp_interfaces.msg import Reply, TaskStatus
from test.ros.allocator.support import pick, submit, tasks, write_fleet


def finish(ros, process):
    ros.wait_until(lambda: process.returncode is not None)
    return process.returncode, process.output.splitlines()[-1]


def test_the_demo_ends_with_all_tasks_done(ros):
    demo = ros.run([sys.executable, "-m", "opmatsp_allocator.ros.demo"])
    assert finish(ros, demo) == (0, "24 of 24 tasks done")
    assert demo.output.count(" finished t") == 24


def test_a_task_that_is_left_fails_the_demo(ros, tmp_path):
    fleet, stream = write_fleet(tmp_path, {"r": (0, 0)}), tmp_path / "tasks.json"
    near = {"id": "near", "kind": "move", "pod": [1, 0], "destination": [2, 0]}
    stream.write_text(json.dumps([near, {**near, "id": "x" * 129}]))
    code = "import sys; from opmatsp_allocator.ros.demo.__main__ import run_demo as run"
    demo = ros.run([sys.executable, "-c", f"{code}; sys.exit(run(*sys.argv[1:]))", fleet, stream])
    assert finish(ros, demo) == (1, "1 of 2 tasks done")
    assert "was refused: id has 129 characters" in demo.output


def test_with_no_allocator_the_task_stream_gives_up(ros):
    files = {
        name + "_file": shared_file("config", "demo", f"{name}.yaml") for name in ("tasks", "fleet")
    }
    assert finish(ros, ros.start("demo_tasks", timeout=0.1, **files)) == (1, "0 of 24 tasks done")


def test_tasks_outlast_kill_9_of_the_allocator_and_of_the_robots(ros, tmp_path):
    fleet = write_fleet(tmp_path, {"r1": (0, 0), "r2": (9, 0)})
    robots = {"fleet_file": fleet, "record_folder": tmp_path, "speedup": 20}
    allocator, agvs = ros.start("allocator"), ros.start("simulated_agvs", **robots)
    names = [f"t{number}" for number in range(6)]
    assert submit(ros, *map(pick, names)).code == Reply.OK
    ros.wait_until(lambda: executions(tmp_path))
    allocator.kill()
    agvs.kill()
    allocator, agvs = ros.start("allocator"), ros.start("simulated_agvs", **robots)
    ros.wait_until(lambda: "active: " in allocator.output)
    # A robot that dies in the instant of a service cannot know whether that took place.
    ended = (TaskStatus.DONE, TaskStatus.NEEDS_OPERATOR)
    known = ros.wait_until(
        lambda: all(t.state in ended for t in tasks(ros).values()) and tasks(ros)
    )

    counts = executions(tmp_path)
    assert list(known) == names
    assert set(counts.values()) == {1}
    assert all(counts[name] for name in names if known[name].state == TaskStatus.DONE)
    assert (Path(ros.environment["ROS_HOME"]) / "opmatsp" / "journal.sqlite3").exists()

    status, last_line = finish(ros, ros.start("allocator", remap={"__node": "second"}))
    assert status == 1
    assert last_line.startswith("error: cannot configure: ")
    assert "journal.sqlite3" in last_line
    assert (allocator.stop(signal.SIGINT), agvs.stop(signal.SIGTERM)) == (0, 0)
    assert "Traceback" not in allocator.output + agvs.output


def test_a_signal_during_the_start_ends_the_allocator_quietly(ros):
    allocator = ros.start("allocator")
    ros.wait_until(lambda: "loading the solver" in allocator.output)
    assert allocator.stop() == 0
    assert "Traceback" not in allocator.output


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({}, "fleet_file"),
        ({"fleet_file": "nowhere.yaml"}, "nowhere.yaml"),
        ({"speedup": "fast"}, "speedup must be a number"),
    ],
)
def test_a_bad_parameter_gets_one_line(ros, parameters, words):
    agvs = ros.start("simulated_agvs", **parameters)
    assert finish(ros, agvs)[0] == 1
    assert agvs.output.startswith("error: ")
    assert agvs.output.count("\n") == 1
    assert words in agvs.output


def test_the_events_executor_can_be_turned_off(ros, monkeypatch):
    monkeypatch.setenv("OPMATSP_EVENTS_EXECUTOR", "0")
    executor = make_executor(ros.context)
    executor.shutdown()
    assert type(executor) is SingleThreadedExecutor
    ros.environment["OPMATSP_EVENTS_EXECUTOR"] = "off"
    refusal = "error: OPMATSP_EVENTS_EXECUTOR must be 0 or 1, not 'off'"
    assert finish(ros, ros.start("simulated_agvs")) == (1, refusal)


def test_fifty_agvs_finish_the_500_kiva_tasks(ros, public_data, tmp_path):
    problem_file = public_data / "kiva" / "kiva-50x500.json"
    problem = json.loads(problem_file.read_text())
    starts = {robot["id"]: robot["position"] for robot in problem["robots"]}
    fleet = write_fleet(tmp_path, starts, map=str(problem_file.with_name(problem["map"])))
    ros.start("allocator", fleet_file=fleet)
    ros.start("simulated_agvs", fleet_file=fleet, record_folder=tmp_path, speedup=25, pose_period=0)
    stream = ros.start("demo_tasks", tasks_file=problem_file)

    assert finish(ros, stream) == (0, "500 of 500 tasks done")
    assert " for 50 robots" in stream.output
    assert executions(tmp_path) == {task["id"]: 1 for task in problem["tasks"]}
    assert {step["robot_id"] for step in read_steps(tmp_path)} == set(starts)


def test_a_node_that_cannot_keep_up_still_ends_on_a_signal(ros):
    code = """
import sys, time, rclpy
from opmatsp_allocator.ros.common.running import run_node, wall_timer

def overworked():
    node = rclpy.create_node("overworked")
    for _ in range(3):
        wall_timer(node, 0.001, lambda: print("behind", flush=True) or time.sleep(0.02))
    return node

sys.exit(run_node(overworked))
"""
    node = ros.run([sys.executable, "-c", code])
    ros.wait_until(lambda: node.output.count("behind") > 10)
    node.popen.terminate()
    assert finish(ros, node)[0] == 0
