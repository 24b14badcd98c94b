"""What the operator's commands do before they reach ROS, and how they print."""

import json
import sys

import pytest
from click.testing import CliRunner

from opmatsp_allocator.cli.main import opmatsp
from opmatsp_allocator.cli.operate import display
from opmatsp_allocator.fleet.messages import TaskState, TaskStatus


@pytest.fixture(autouse=True)
def without_ros(monkeypatch):
    monkeypatch.delitem(sys.modules, "opmatsp_allocator.ros.client", raising=False)
    monkeypatch.setitem(sys.modules, "rclpy", None)


def run(*words):
    return CliRunner().invoke(opmatsp, words, catch_exceptions=False)


@pytest.mark.parametrize("command", ["tasks", "robots", "cancel t", "resolve t done", "enable r"])
def test_without_ros_one_sentence_says_so(command):
    result = run(*command.split())
    assert result.exit_code == 1
    assert result.output.startswith("error: this command needs ROS 2")
    assert result.output.count("\n") == 1


@pytest.mark.parametrize("name", ["a\x1b[2Jb", "a\0b", "\udcff", "x" * 129])
def test_what_cannot_be_an_id_is_refused_before_it_is_sent(name):
    result = run("cancel", name)
    assert result.exit_code == 2
    assert result.output.startswith("error: the id has")
    assert result.output.rstrip("\n").isprintable()


def test_all_faults_of_a_file_are_named_and_nothing_is_sent(tmp_path):
    task = {"kind": "pick", "pod": [1, 1], "station": [0, 0]}
    tasks = [{"id": "a", "service_time": 1e6}, {"id": "b"}, {"id": "c", "pod_id": "p" * 200}]
    (tmp_path / "tasks.json").write_text(json.dumps([task | each for each in tasks]))
    result = run("submit", str(tmp_path / "tasks.json"))
    assert result.exit_code == 2
    first, second = result.output.splitlines()
    assert "task 'a': service_time must be at most" in first
    assert "task 'c': pod_id has 200 characters" in second


@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_a_robots_words_cannot_drive_the_terminal(form, capsys):
    reason = "\x1b]0;title\x07\x9b2J\u202e\nforged line"
    row = display.task_row(TaskStatus(task_id="t", state=TaskState.FAILED, reason=reason))
    display.show("tasks", display.TASK_COLUMNS, [row], form, "")
    display.ChangePrinter(display.TASK_COLUMNS, ["reason"], form).show(row)
    lines = capsys.readouterr().out.splitlines()
    assert all(line.isprintable() for line in lines)
    assert sum("title" in line and "forged line" in line for line in lines) == 2


def test_a_watch_prints_only_what_has_changed(capsys):
    changes = display.ChangePrinter(display.TASK_COLUMNS, ["state"], "table")
    for waited, state in enumerate([TaskState.QUEUED, TaskState.QUEUED, TaskState.PLANNED]):
        changes.show(display.task_row(TaskStatus(task_id="t", state=state, waited=waited)))
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[1:] for line in lines] == [["t", "queued"], ["t", "planned"]]
