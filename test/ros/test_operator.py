"""The operator's commands, against a real allocator and real robots."""

import csv
import json
import signal

import pytest
from click.testing import CliRunner
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState

from opmatsp_allocator.cli.main import opmatsp
from opmatsp_allocator.cli.operate import submit
from opmatsp_allocator.ros.launch_support.processes import program_command
from opmatsp_allocator.ros.sim.step_log import executions
from test.ros.support import PATIENCE

ZONE = ("--namespace", "zone", "--timeout", str(PATIENCE))
FLEET = """
robots: [{id: agv, start: [1, 2], speed: 100}]
stations: [{id: pack, pose: [0, 5]}]
"""


def run(*words):
    return CliRunner().invoke(opmatsp, [str(word) for word in words], catch_exceptions=False)


def ask(*words):
    result = run(*words, "--json", *ZONE)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def states():
    return {task["task_id"]: task["state"] for task in ask("tasks", "--all")["tasks"]}


def pick(name, **more):
    return {"id": name, "kind": "pick", "pod": [3, 4], "station": [0, 5], **more}


@pytest.fixture
def write(tmp_path):
    def write_tasks(*tasks):
        path = tmp_path / "tasks.json"
        path.write_text(json.dumps(tasks))
        return path

    return write_tasks


@pytest.fixture
def fleet(tmp_path):
    path = tmp_path / "fleet.yaml"
    path.write_text(FLEET)
    return path


def in_background(ros, *words):
    """As a colcon workspace installs it."""
    return ros.run([program_command("opmatsp")[0], *words, "--namespace", "zone"])


def test_a_day_at_the_desk(ros, write, fleet, monkeypatch):
    ros.start("allocator", namespace="zone", solver="nearest", fleet_file=fleet)
    assert run("tasks", *ZONE).output == "no unfinished tasks\n"

    monkeypatch.setattr(submit, "BATCH", 2)
    tasks = write(pick("007", station="pack"), pick("=1+1"), pick("größe"))
    assert run("submit", tasks, "--fleet", fleet, *ZONE).output == "3 of 3 tasks accepted\n"
    assert states() == {"007": "queued", "=1+1": "queued", "größe": "queued"}
    assert ask("submit", tasks, "--fleet", fleet)["duplicate"] == 3

    clash = run("submit", write(pick("007", priority=5), pick("new")), *ZONE)
    assert clash.exit_code == 2
    assert "1 of 2 tasks accepted, 1 refused" in clash.output
    assert "task '007': the id belongs to a task with other content" in clash.output

    assert run("cancel", "new", *ZONE).output == "new: cancelled\n"
    assert run("cancel", "new", *ZONE).exit_code == 0
    rows = list(csv.DictReader(run("tasks", "--csv", *ZONE).stdout.splitlines()))
    assert [row["task_id"] for row in rows] == ["007", "'=1+1", "größe"]
    assert run("tasks", "new", *ZONE).output.splitlines()[1].split()[:2] == ["new", "cancelled"]
    for words, cause in [
        (["cancel", "other"], "there is no task 'other'"),
        (["tasks", "007", "other"], "there is no task 'other'"),
        (["disable", "other"], "there is no robot 'other'"),
        (["resolve", "007", "done"], "it is QUEUED, and waits for no decision"),
    ]:
        refused = run(*words, *ZONE)
        assert (refused.exit_code, cause in refused.output) == (2, True), refused.output
    ended = run("tasks", "new", "--watch", *ZONE)
    assert (ended.exit_code, "task 'new' ended as cancelled" in ended.output) == (1, True)

    assert run("disable", "agv", *ZONE).output == "robot 'agv' is out of service\n"
    ros.start("simulated_agvs", namespace="zone", fleet_file=fleet)
    watch = in_background(ros, "tasks", "007", "größe", "-w", "--json", "--timeout", str(PATIENCE))
    ros.wait_until(lambda: "007" in watch.output and ask("robots")["robots"][0]["x"] is not None)
    ros.wait_until(lambda: ask("robots")["robots"][0]["health"] == "unavailable")
    robot = ask("robots")["robots"][0]
    assert (robot["robot_id"], robot["x"], robot["y"], robot["battery"]) == ("agv", 1, 2, None)
    assert states()["007"] == "queued"

    assert run("enable", "agv", *ZONE).output == "robot 'agv' is in service\n"
    ros.wait_until(lambda: watch.returncode is not None)
    assert watch.returncode == 0, watch.output
    lines = [json.loads(line) for line in watch.output.splitlines() if line.startswith("{")]
    assert {line["task_id"] for line in lines} == {"007", "größe"}
    story = [line["state"] for line in lines if line["task_id"] == "007"]
    assert (story[0], "executing" in story, story[-1]) == ("queued", True, "done")

    timed = write(pick("second", release_time=0.2), pick("first"))
    assert [each["task_id"] for each in ask("submit", timed, "--timed")["replies"]] == [
        "first",
        "second",
    ]
    assert "--timed keeps to their release times" in run("submit", timed, *ZONE).output

    elsewhere = ros.wait_until(lambda: "there is one" in (text := lost_operator()) and text)
    assert "found no allocator in namespace /wrong" in elsewhere
    assert "there is one in /zone" in elsewhere

    off = Transition(id=Transition.TRANSITION_DEACTIVATE)
    assert ros.call(ChangeState, "/zone/allocator/change_state", transition=off).success
    inactive = run("submit", write(pick("late")), *ZONE)
    assert (inactive.exit_code, "the allocator is not active" in inactive.output) == (1, True)


def lost_operator():
    return run("robots", "--namespace", "wrong", "--timeout", 1).output


def test_a_stranded_pod_waits_for_the_decision(ros, write, fleet, tmp_path):
    allocator = ros.start(
        "allocator", namespace="zone", solver="nearest", fleet_file=fleet, lease_time=2.0
    )
    robot = ros.start("simulated_agvs", namespace="zone", fleet_file=fleet, record_folder=tmp_path)
    ask("submit", write(pick("t", service_time=3600)))
    watch = in_background(ros, "robots", "--watch", "--timeout", str(PATIENCE))
    ros.wait_until(lambda: "agv  ok  t" in watch.output)
    ros.wait_until(lambda: ask("tasks")["tasks"][0]["phase"] == "serving")
    robot.kill()
    ros.wait_until(lambda: "agv  silent" in watch.output and states() == {"t": "needs_operator"})
    assert "fell silent, and may have the pod" in run("tasks", *ZONE).output

    assert run("resolve", "t", "fail", *ZONE).output == "t: it is now FAILED\n"
    assert (states(), executions(tmp_path)) == ({"t": "failed"}, {})
    assert watch.stop(signal.SIGINT) == 130

    allocator.popen.send_signal(signal.SIGSTOP)
    hung = run("tasks", "--namespace", "zone", "--timeout", 0.5)
    assert (hung.exit_code, "allocator in namespace /zone" in hung.output) == (1, True)


@pytest.mark.parametrize(
    "command",
    [
        "submit",
        "tasks",
        "tasks -w",
        "robots",
        "cancel t",
        "resolve t done",
        "disable r",
        "enable r",
    ],
)
def test_each_command_says_that_no_allocator_is_there(ros, write, command):
    words = ["submit", write(pick("t"))] if command == "submit" else command.split()
    result = run(*words, "--timeout", 0.05)
    domain = ros.environment["ROS_DOMAIN_ID"]
    assert result.exit_code == 1
    assert result.output.startswith(
        f"error: found no allocator in namespace / on ROS domain {domain} within 0.05 s"
    )


@pytest.mark.parametrize("namespace", ["two words", "1st", "a//b", "\udcff"])
def test_a_wrong_namespace_is_named(ros, namespace):
    result = run("robots", "--namespace", namespace)
    assert (result.exit_code, "is no ROS namespace" in result.output) == (2, True)
