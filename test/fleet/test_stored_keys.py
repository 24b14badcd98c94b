"""The stored keys are those of format 1, and cover all that must be stored."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import fields
from pathlib import Path

import pytest

from opmatsp_allocator.fleet import stored_keys as keys
from opmatsp_allocator.fleet.messages import Phase, SequenceTask, TaskReport, TaskRequest, TaskState
from opmatsp_allocator.fleet.record import Record, RecordFile, Work
from opmatsp_allocator.fleet.state.stored import Progress, StoredRobot, StoredTask
from opmatsp_allocator.fleet.storage.journal import Journal

SAMPLES = Path(__file__).parent / "storage" / "samples"


def rows(path):
    with closing(sqlite3.connect(path)) as database:
        return [
            database.execute(f"SELECT * FROM {name}").fetchall() for name in ("tasks", "robots")
        ]


def test_a_journal_is_written_as_the_first_release_wrote_it(tmp_path):
    sample = shutil.copy(SAMPLES / "journal-1.db", tmp_path)
    with closing(Journal(sample)) as old, closing(Journal(tmp_path / "new.db")) as new:
        new.write(old.load())
    assert rows(tmp_path / "new.db") == rows(sample) and all(rows(sample))


def test_a_record_is_written_as_the_first_release_wrote_it(tmp_path):
    RecordFile(tmp_path / "new.json").save(RecordFile(SAMPLES / "record-1.json").load())
    assert (tmp_path / "new.json").read_text() == (SAMPLES / "record-1.json").read_text()


def test_a_finished_task_is_recorded_under_the_keys_of_format_1(tmp_path):
    report = TaskReport(robot_id="r", task_id="t", ticket=7, phase=Phase.FAILED, reason="stuck")
    file = RecordFile(tmp_path / "r.json")
    file.save(Record(finished=(report,)))
    assert json.loads(file.path.read_text())["finished"] == [
        {"robot_id": "r", "task_id": "t", "ticket": 7, "phase": 10, "reason": "stuck"}
    ]
    assert file.load().finished == (report,)


@pytest.mark.parametrize(
    ("table", "sort", "elsewhere"),
    [
        (keys.REQUEST, TaskRequest, {"id"}),
        (keys.TASK, StoredTask, {"number", "request", "state", "progress"}),
        (keys.PROGRESS, Progress, set()),
        (keys.ERRAND, StoredRobot, {"available"}),
        (keys.RECORD, Record, {"docked"}),
        (keys.WORK, Work, set()),
        (keys.SEQUENCE_TASK, SequenceTask, set()),
        (keys.REPORT, TaskReport, set()),
    ],
)
def test_every_field_has_a_key_or_a_column(table, sort, elsewhere):
    names = getattr(sort, "_fields", None) or [each.name for each in fields(sort)]
    assert set(table.attributes.values()) == set(names) - elsewhere


def test_a_renamed_attribute_keeps_its_key():
    table = keys.Keys("ticket", robot="robot_id")
    assert table.encode(Progress(robot_id="r", ticket=3)) == {"ticket": 3, "robot": "r"}
    assert table.decode({"ticket": 3, "robot": "r"}) == {"ticket": 3, "robot_id": "r"}


def test_the_stored_names_of_states_and_numbers_of_phases_stay():
    states = "QUEUED RELEASED RECALLING EXECUTING CANCELLING NEEDS_OPERATOR DONE FAILED CANCELLED"
    assert set(states.split()) <= set(TaskState.__members__)
    phases = (
        "NOT_STARTED TO_POD AT_POD LIFTING TO_TARGET SERVING RETURNING LOWERING "
        "DONE CANCELLED FAILED STRANDED"
    )
    assert [Phase(number).name for number in range(12)] == phases.split()
