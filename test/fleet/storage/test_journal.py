"""The journal keeps what was acknowledged, and never overwrites a file that it cannot use."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from opmatsp_allocator.fleet.messages import Code, Health, Phase, TaskState
from opmatsp_allocator.fleet.record import RecordFile, StorageError
from opmatsp_allocator.fleet.storage.journal import FORMAT_VERSION, Journal
from test.fleet.support import Disk, Warehouse, move, pick

SAMPLES = Path(__file__).parent / "samples"

PRELUDE = """
import os, resource, signal, sys
from opmatsp_allocator.fleet.storage.durable import DurableDispatcher
from opmatsp_allocator.fleet.storage.journal import Journal
from opmatsp_allocator.fleet.messages import TaskRequest
from opmatsp_allocator.fleet.settings import Settings, Site
dispatcher = DurableDispatcher(Settings(), Site(), None, Journal(sys.argv[1]))
def submit(number):
    request = TaskRequest(id=f"t{number}", kind="move", pod=(0, 0), destination=(1, 1))
    (reply,) = dispatcher.submit([request], 0.0)
    print(reply.task_id, reply.code.name, flush=True)
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "zone" / "journal.db"


def _start(program, path):
    return subprocess.Popen(
        [sys.executable, "-c", PRELUDE + program, str(path)],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )


def _stored_ids(path):
    with closing(Journal(path)) as journal:
        return {task.request.id for task in journal.load().tasks.values()}


def _fill(path):
    with closing(Journal(path)) as journal:
        Warehouse(disk=Disk(journal)).submit(*(pick(f"t{n}", (n, 0)) for n in range(200)))


def test_every_acknowledged_task_survives_kill_9_and_the_lock_does_not(path):
    with _start("for number in range(10**5): submit(number)", path) as process:
        try:
            lines = [process.stdout.readline() for _ in range(20)]
            with pytest.raises(StorageError, match="another allocator is using it"):
                Journal(path)
        finally:
            process.send_signal(signal.SIGKILL)
        lines += process.stdout.readlines()
    acknowledged = {line.split()[0] for line in lines if line.endswith(" OK\n")}
    assert len(acknowledged) >= 20 and acknowledged <= _stored_ids(path)


def test_a_file_that_cannot_grow_refuses_tasks_until_it_can(path):
    program = """
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, resource.RLIM_INFINITY))
for number in range(40): submit(number)
resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
submit(39)
os._exit(0)
"""
    with _start(program, path) as process:
        replies = [line.split() for line in process.stdout]
    assert [replies[0], *replies[-2:]] == [["t0", "OK"], ["t39", "STORAGE_FAILED"], ["t39", "OK"]]
    assert _stored_ids(path) == {name for name, code in replies if code == "OK"}


def test_no_pod_is_lifted_while_the_lift_permission_cannot_be_stored():
    warehouse = Warehouse({"r": (0, 0)})
    warehouse.submit(pick("t", (3, 0), pod_id="p"), pick("spare", (9, 0)))
    warehouse.until_phase("t", Phase.TO_POD)
    warehouse.disk.full = True
    refused = move("refused", (3, 0), (5, 5), pod_id="p")
    assert [reply.code for reply in warehouse.submit(refused, refused)] == [Code.STORAGE_FAILED] * 2
    assert warehouse.cancel("spare").code is Code.STORAGE_FAILED
    warehouse.run(8)
    assert not warehouse.lifted_at and sum("disk" in text for text in warehouse.warnings) == 2
    assert warehouse.dispatcher.status(warehouse.clock).storage_error == "the disk is full"
    warehouse.disk.full = False
    warehouse.finish()
    warehouse.restart_allocator()
    ends = {task.task_id: task.state for task in warehouse.dispatcher.tasks(warehouse.clock)}
    assert ends == {"t": TaskState.DONE, "spare": TaskState.CANCELLED}


def test_a_batch_is_one_commit_and_planning_needs_none():
    warehouse = Warehouse({"r": (0, 0)})
    warehouse.submit(pick("long", (90, 0)))
    warehouse.run(1)
    before = warehouse.disk.writes
    warehouse.submit(*(pick(f"t{n}", (n, 0)) for n in range(100)))
    warehouse.run(5)
    assert warehouse.allocations and warehouse.disk.writes == before + 1


def _sql(statement):
    def spoil(path):
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.execute(statement)

    return spoil


def _overwrite(path):
    data = path.read_bytes()
    path.write_bytes(data[:20_000] + b"\xff" * 9000 + data[29_000:])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (_sql(f"PRAGMA user_version = {FORMAT_VERSION + 1}"), "upgrade opmatsp_allocator"),
        (_sql("PRAGMA application_id = 7"), "some other database"),
        (_sql("UPDATE tasks SET progress = '{' WHERE id = 't7'"), "is damaged"),
        (_sql("UPDATE tasks SET state = 'LOST' WHERE id = 't7'"), "is damaged"),
        (_sql("DROP TABLE robots"), "is damaged"),
        (_overwrite, "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:30_000]), "is damaged"),
        (lambda path: path.write_text("a shopping list\n" * 20), "is damaged"),
    ],
)
def test_an_unusable_journal_is_refused_and_left_as_it_is(path, spoil, cause):
    _fill(path)
    spoil(path)
    before = {file.name: file.read_bytes() for file in path.parent.iterdir()}
    with pytest.raises(StorageError, match=cause) as error:
        Journal(path)
    assert str(path) in str(error.value)
    assert {file.name: file.read_bytes() for file in path.parent.iterdir()} == before


def test_a_folder_is_no_journal(tmp_path):
    with pytest.raises(StorageError, match="cannot open the journal"):
        Journal(tmp_path)


def test_the_journal_of_the_first_release_still_opens(tmp_path):
    with closing(Journal(shutil.copy(SAMPLES / "journal-1.db", tmp_path))) as journal:
        warehouse = Warehouse(disk=Disk(journal))
        states = {task.task_id: task.state.name for task in warehouse.dispatcher.tasks(0)}
        assert states == {name: name.upper() for name in states} and len(states) == 9
        assert warehouse.task("failed").reason == "robot 'r1' failed: no path"
        assert warehouse.sequences["r2"][-1].tasks[0].may_lift
        assert warehouse.dispatcher.waiting(1)[0].pod == (4, 0)
        again = move("done", (1, 0), (4, 0), pod_id="p", priority=2)
        assert warehouse.submit(again)[0].code is Code.DUPLICATE
        warehouse.add_robot("r6", (0, 0))
        warehouse.run(1)
        assert warehouse.robot("r6").health is Health.UNAVAILABLE


def test_the_robots_record_of_the_first_release_still_opens(tmp_path):
    record = RecordFile(SAMPLES / "record-1.json").load()
    assert (record.work.task.id, record.work.phase) == ("executing", Phase.TO_TARGET)
    RecordFile(tmp_path / "copy.json").save(record)
    assert RecordFile(tmp_path / "copy.json").load() == record


@pytest.mark.parametrize(("text", "cause"), [('{"format": 2}', "upgrade"), ('{"form', "damaged")])
def test_an_unusable_record_is_refused(tmp_path, text, cause):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(StorageError, match=cause):
        RecordFile(tmp_path / "r.json").load()
