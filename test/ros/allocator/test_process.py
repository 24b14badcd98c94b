"""The allocator among other processes: rivals, vanishing files, backups and odd parameters."""

import shutil
import signal
from dataclasses import replace

import pytest
from click.testing import CliRunner
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from std_msgs.msg import String

from opmatsp_allocator.cli.main import opmatsp
from opmatsp_allocator.errors import AllocatorError
from opmatsp_allocator.ros.allocator.rivalry import Rivalry
from opmatsp_allocator.ros.common import claims, qos
from opmatsp_interfaces.msg import Reply, TaskRequest, TaskStatus
from test.ros.allocator.support import (
    add_agvs,
    add_allocator,
    pick,
    submit,
    tasks,
    wait_until_done,
    write_fleet,
)
from test.ros.support import PATIENCE


def error_of_second(ros):
    arrays = ros.collect(DiagnosticArray, "/diagnostics", qos.STREAM)

    def found():
        statuses = (status for array in arrays for status in array.status)
        return next((each for each in statuses if each.name.endswith("second allocator")), None)

    status = ros.wait_until(found)
    assert status.level == DiagnosticStatus.ERROR
    return status.message


@pytest.mark.parametrize("heard_in_time", [True, False])
def test_a_second_allocator_stands_back(ros, tmp_path, monkeypatch, heard_in_time):
    usual = {"solver": "nearest", "fleet_file": write_fleet(tmp_path, {"r": (0, 0)})}
    if not heard_in_time:
        monkeypatch.setattr(Rivalry, "_listen", lambda *_: None)
    first = add_allocator(ros, journal=str(tmp_path / "first"), **usual)
    second = add_allocator(ros, journal=str(tmp_path / "second"), **usual)
    assert second.runtime.active is not heard_in_time
    assert f"the journal {tmp_path / 'first'}" in error_of_second(ros)
    ros.wait_until(lambda: second.runtime is None)
    statuses = ros.collect(TaskStatus, "task_status")
    add_agvs(ros, fleet_file=usual["fleet_file"])
    ros.publisher(String, claims.TOPIC, qos.LATCHED).publish(String(data="[no claim"))
    assert submit(ros, pick("a")).code == Reply.OK
    ros.publisher(TaskRequest, "task_requests").publish(pick("b"))
    ros.wait_until(lambda: "b" in tasks(ros))
    wait_until_done(ros, "a", "b")
    assert TaskStatus.REJECTED not in {status.state for status in statuses}
    ros.remove(first)
    second.trigger_configure()
    second.trigger_activate()
    assert submit(ros, pick("c")).code == Reply.OK


def test_the_elder_precedes_whatever_the_clocks_say_and_ties_have_one_winner():
    elder = claims.Claim("b", "host", 1, "", 0, started_at=5000.0, age=60.0)
    younger = replace(elder, instance="a", started_at=10.0, age=5.0)
    assert elder.precedes(younger)
    assert not younger.precedes(elder)
    twin = replace(elder, instance="c")
    # Each hears the other's claim late, and so takes itself for the older.
    assert not replace(twin, age=59.5).precedes(elder)
    assert replace(elder, age=59.5).precedes(twin)


def test_tasks_outlast_deleted_files_and_a_kill_and_a_backup_restores_them(ros, tmp_path):
    journal, copy = tmp_path / "state" / "journal", tmp_path / "copy"
    node = ros.start("allocator", solver="nearest", journal=str(journal))
    assert submit(ros, pick("a")).code == Reply.OK
    shutil.rmtree(journal.parent)
    assert submit(ros, pick("b")).code == Reply.OK
    assert "written anew" in node.output

    command = ["backup", str(copy), "--timeout", str(PATIENCE)]
    assert "2 tasks, 2 of them unfinished" in CliRunner().invoke(opmatsp, command).output
    assert CliRunner().invoke(opmatsp, command).exit_code == 2

    node.stop(signal.SIGKILL)
    for path in (journal, copy):
        restarted = add_allocator(ros, solver="nearest", journal=str(path))
        assert restarted.runtime.active
        assert list(tasks(ros)) == ["a", "b"]
        ros.remove(restarted)


@pytest.mark.parametrize(
    "parameters",
    [
        {"map_topic": "no topic"},
        {"map_topic": "task_requests"},
        {"map_topic": "later_robot/lease"},
        {"map_topic": "m" * 250},
        {"journal": "~nobody_at_all/journal"},
        {"journal": "/"},
        {"journal": "j" * 5000},
        {"fleet_file": "~nobody_at_all/fleet.yaml"},
        {"map_file": "m" * 5000},
    ],
    ids=lambda parameters: str(parameters)[:40],
)
def test_a_value_that_cannot_work_is_refused_at_the_start_in_plain_words(ros, parameters):
    with pytest.raises(AllocatorError) as refusal:
        add_allocator(ros, solver="nearest", **parameters)
    assert "Traceback" not in str(refusal.value)


@pytest.mark.parametrize("frame_id", ["", "/kärta " * 100])
def test_extreme_values_leave_it_working(ros, tmp_path, frame_id):
    fleet = write_fleet(tmp_path, {"r" * 128: (0, 0)})
    extremes = {"connectivity": 8, "robot_radius": 100.0, "snap_distance": 0.0, "base_frame": " "}
    add_allocator(ros, solver="nearest", fleet_file=fleet, frame_id=frame_id, **extremes)
    add_agvs(ros, fleet_file=fleet, frame_id=frame_id)
    submit(ros, pick("a"))
    wait_until_done(ros, "a")
