"""Backups, and a journal whose files are deleted or replaced."""

import shutil
import subprocess
import sys
from contextlib import closing

import pytest

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet.messages import Code, TaskRequest
from opmatsp_allocator.fleet.settings import Settings, Site
from opmatsp_allocator.fleet.storage.backup import back_up
from opmatsp_allocator.fleet.storage.durable import DurableDispatcher
from opmatsp_allocator.fleet.storage.guarded import GuardedJournal
from opmatsp_allocator.fleet.storage.journal import Journal, log_of
from opmatsp_allocator.travel import Manhattan

WRITER = """
import itertools, sys
from opmatsp_allocator.fleet.messages import TaskRequest
from opmatsp_allocator.fleet.state.stored import Stored, StoredTask
from opmatsp_allocator.fleet.storage.journal import Journal
journal = Journal(sys.argv[1])
journal._database.execute("PRAGMA wal_autocheckpoint = 300")
request = TaskRequest(id="t", kind="pick", pod=(1, 1), station=(2, 2))
for count in itertools.count(1):
    tasks = {n: StoredTask(n, request, count, (1, 1)) for n in range(200)}
    journal.write(Stored(1, count, 0.0, tasks))
    if count == 1:
        print(flush=True)
"""


class Running:
    def __init__(self, path):
        self.path, self.warnings = path, []
        self.journal = GuardedJournal(path, self.warnings.append)
        self.dispatcher = DurableDispatcher(
            Settings(solver="nearest"), Site(), Manhattan(), self.journal, self.journal.check
        )

    def submit(self, name, now=0.0):
        request = TaskRequest(id=name, kind="pick", pod=(1, 1), station=(2, 2))
        return self.dispatcher.submit([request], now)[0].code

    def after_a_crash(self, folder):
        return ids(back_up(self.path, folder / "crash", overwrite=True))


def ids(stored):
    return [task.request.id for task in stored.tasks.values()]


@pytest.fixture
def running(tmp_path):
    Journal(tmp_path / "state" / "journal").close()
    running = Running(tmp_path / "state" / "journal")
    running.submit("a")
    back_up(running.path, tmp_path / "old")
    running.submit("b")
    assert not running.warnings
    yield running
    running.journal.close()


HARMS = {
    "folder": lambda path, old: shutil.rmtree(path.parent),
    "file": lambda path, old: path.unlink(),
    "log": lambda path, old: log_of(path).unlink(),
    "emptied log": lambda path, old: log_of(path).write_bytes(b""),
    "copied over": lambda path, old: shutil.copy2(old, path),
    "moved over": lambda path, old: old.replace(path),
}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("idle", [True, False])
def test_tasks_outlast_any_harm_to_the_files(running, tmp_path, harm, idle):
    journal_id, old = running.journal.journal_id, (tmp_path / "old").read_bytes()
    running.dispatcher.poll(0.0)
    HARMS[harm](running.path, tmp_path / "old")
    if idle:
        running.dispatcher.poll(0.0)
        assert running.after_a_crash(tmp_path) == ["a", "b"]
    assert running.submit("c") is Code.OK
    assert running.after_a_crash(tmp_path) == ["a", "b", "c"]
    assert len(running.warnings) == 1
    if harm.endswith("over"):
        [kept] = running.path.parent.glob("journal.displaced-*")
        assert kept.read_bytes() == old
    with closing(Journal(tmp_path / "crash")) as journal:
        assert journal.load().journal_id == journal_id


def test_a_journal_that_cannot_be_written_anew_is_an_error_until_it_can(running, tmp_path):
    shutil.rmtree(running.path.parent)
    running.path.parent.touch()
    running.dispatcher.poll(1.0)
    assert "deleted or replaced" in running.dispatcher.status(1.0).storage_error
    assert running.submit("c", 1.0) is Code.STORAGE_FAILED
    running.path.parent.unlink()
    running.dispatcher.poll(3.0)
    assert not running.dispatcher.status(3.0).storage_error
    assert running.after_a_crash(tmp_path) == ["a", "b"]


def test_a_backup_harms_no_file(running, tmp_path):
    old = tmp_path / "old"
    before = old.read_bytes()
    (tmp_path / "junk").write_text("no database")
    for source, target, options, words in [
        (running.path, old, {}, "exists"),
        (running.path, running.path, {"overwrite": True}, "in use"),
        (running.path, log_of(running.path), {"overwrite": True}, "in use"),
        (old, running.path, {"overwrite": True}, "in use"),
        (running.path, tmp_path, {"overwrite": True}, "folder"),
        (running.path, tmp_path / "no" / "such", {}, "No such file"),
        (running.path, old, {"overwrite": True, "journal_id": 1}, "not the running"),
        (tmp_path / "missing", old, {"overwrite": True}, "no journal"),
        (tmp_path / "junk", old, {"overwrite": True}, "junk is damaged"),
    ]:
        with pytest.raises(InputError, match=words):
            back_up(source, target, **options)
    assert old.read_bytes() == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["junk", "old", "state"]


def test_each_backup_amid_commits_and_checkpoints_holds_one_whole_commit(tmp_path):
    path, counters = tmp_path / "journal", [0]
    with subprocess.Popen([sys.executable, "-c", WRITER, path], stdout=subprocess.PIPE) as writer:
        try:
            assert writer.stdout.readline()
            while counters[-1] < 60:
                assert writer.poll() is None
                stored = back_up(path, tmp_path / "copy", overwrite=True)
                assert [task.accepted_at for task in stored.tasks.values()] == [
                    stored.counter
                ] * 200
                counters.append(stored.counter)
        finally:
            writer.kill()
    assert counters == sorted(counters)
