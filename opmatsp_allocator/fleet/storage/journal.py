"""The SQLite file in which the dispatcher's memory outlives the process."""

import json
import os
import secrets
import sqlite3
from contextlib import closing
from pathlib import Path

from opmatsp_allocator.fleet.messages import Phase, TaskRequest, TaskState
from opmatsp_allocator.fleet.protocol.intake import checked_request
from opmatsp_allocator.fleet.record import StorageError
from opmatsp_allocator.fleet.state.stored import Progress, Stored, StoredRobot, StoredTask
from opmatsp_allocator.fleet.stored_keys import ERRAND, PROGRESS, REQUEST, TASK
from opmatsp_allocator.model.entities import checked_point

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"OPMJ", "big")
_LOCK_WAIT = 1.0

_SCHEMA = (
    "CREATE TABLE allocator (journal_id INTEGER NOT NULL, counter INTEGER NOT NULL,"
    " clock REAL NOT NULL)",
    "CREATE TABLE tasks (number INTEGER PRIMARY KEY, id TEXT NOT NULL, state TEXT NOT NULL,"
    " request TEXT NOT NULL, progress TEXT NOT NULL)",
    "CREATE TABLE robots (id TEXT PRIMARY KEY, available INTEGER NOT NULL, errand TEXT NOT NULL)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)


def new_journal_id() -> int:
    return 1 + secrets.randbits(62)


def log_of(path: Path) -> Path:
    """SQLite's write-ahead log, which holds the last commits."""
    return Path(os.path.realpath(path) + "-wal")


class Journal:
    """Holds the file's lock until it is closed. The lock ends with the process, however that ends.

    A file that is not a sound journal of a known format is refused and left as it is. A new
    one gets `journal_id`, or else a random id.
    """

    def __init__(self, path: str | Path, journal_id: int = 0) -> None:
        self.path = Path(path)
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._inspect()
            self._database = self._connect("rwc")
        except (OSError, sqlite3.Error) as error:
            raise self._explained(error) from error
        try:
            self._prepare(journal_id or new_journal_id())
        except sqlite3.Error as error:
            self.close()
            raise self._explained(error) from error

    def load(self) -> Stored:
        try:
            return self._read(self._database)
        except sqlite3.Error as error:
            raise self._explained(error) from error

    def write(self, changes: Stored) -> None:
        """Store all of the changes or none. They are on the disk when this returns."""
        tasks, robots, run = changes.tasks.items(), changes.robots.items(), self._database
        try:
            with self._database:
                run.execute("BEGIN")
                run.execute(
                    "UPDATE allocator SET counter = ?, clock = ?", (changes.counter, changes.clock)
                )
                run.executemany(
                    "DELETE FROM tasks WHERE number = ?",
                    [(number,) for number, task in tasks if task is None],
                )
                run.executemany(
                    "REPLACE INTO tasks VALUES (?, ?, ?, ?, ?)",
                    [_task_row(task) for _, task in tasks if task],
                )
                run.executemany("DELETE FROM robots WHERE id = ?", [(name,) for name, _ in robots])
                run.executemany(
                    "INSERT INTO robots VALUES (?, ?, ?)",
                    [_robot_row(name, robot) for name, robot in robots if robot],
                )
        except sqlite3.Error as error:
            raise StorageError(f"cannot write the journal {self.path}: {error}") from error

    def close(self) -> None:
        self._database.close()

    def _connect(self, mode: str) -> sqlite3.Connection:
        return sqlite3.connect(
            f"{self.path.resolve().as_uri()}?mode={mode}",
            uri=True,
            timeout=_LOCK_WAIT,
            isolation_level=None,
            check_same_thread=False,
        )

    def _inspect(self) -> None:
        """Look at an existing file through a connection that cannot change it."""
        log = log_of(self.path)
        if not (self.path.exists() and self.path.stat().st_size):
            if log.exists() and log.stat().st_size:
                raise self._damaged(f"it is missing or empty, but its log {log.name} is not")
            return
        # Without a log there is nothing to recover, and this leaves no files beside the journal.
        with closing(self._connect("ro" if log.exists() else "ro&immutable=1")) as database:
            if _is_blank(database):
                return
            if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise StorageError(f"{self.path} is some other database, not a journal")
            version = database.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT_VERSION:
                raise StorageError(
                    f"the journal {self.path} has format {version}, and this release reads format "
                    f"{FORMAT_VERSION}: upgrade opmatsp_allocator"
                )
            verdict = database.execute("PRAGMA quick_check(1)").fetchone()[0]
            if verdict != "ok":
                raise self._damaged(" ".join(verdict.split()))
            self._read(database)

    def _prepare(self, journal_id: int) -> None:
        run = self._database.execute
        run("PRAGMA locking_mode = EXCLUSIVE")
        run("PRAGMA journal_mode = WAL")
        run("PRAGMA synchronous = FULL")
        run("PRAGMA journal_size_limit = 8000000")
        with self._database:
            run("BEGIN EXCLUSIVE")
            if _is_blank(self._database):
                for statement in _SCHEMA:
                    run(statement)
                run("INSERT INTO allocator VALUES (?, 0, 0)", (journal_id,))

    def _read(self, database: sqlite3.Connection) -> Stored:
        try:
            ((journal_id, counter, clock),) = database.execute("SELECT * FROM allocator")
            stored = Stored(int(journal_id), int(counter), float(clock))
            for row in database.execute("SELECT * FROM tasks").fetchall():
                stored.tasks[row[0]] = _task_of(*row)
            for name, available, text in database.execute("SELECT * FROM robots").fetchall():
                errand = ERRAND.decode(json.loads(text))
                places = {key: at and checked_point(at, key) for key, at in errand.items()}
                stored.robots[name] = StoredRobot(bool(available), **places)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise self._damaged(f"a row cannot be read: {error!r}") from error
        return stored

    def _explained(self, error: Exception) -> StorageError:
        text = str(error)
        if "locked" in text:
            return StorageError(
                f"the journal {self.path} is locked: another allocator is using it. "
                "Stop that one, or give this one a namespace or a journal of its own"
            )
        if any(sign in text for sign in ("malformed", "not a database", "no such")) and (
            isinstance(error, sqlite3.Error)
        ):
            return self._damaged(text)
        return StorageError(f"cannot open the journal {self.path}: {text}")

    def _damaged(self, cause: str) -> StorageError:
        return StorageError(
            f"the journal {self.path} is damaged ({cause}), and was left as it is. "
            "Restore a copy, or move it away to start with no tasks"
        )


def _is_blank(database: sqlite3.Connection) -> bool:
    return not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]


def _robot_row(name: str, robot: StoredRobot) -> tuple[str, bool, str]:
    return name, robot.available, json.dumps(ERRAND.encode(robot))


def _task_row(task: StoredTask) -> tuple[int, str, str, str, str]:
    request = json.dumps(REQUEST.encode(task.request))
    progress = json.dumps(TASK.encode(task) | PROGRESS.encode(task.progress))
    return task.number, task.request.id, task.state.name, request, progress


def _task_of(number: int, task_id: str, state: str, request: str, progress: str) -> StoredTask:
    data = json.loads(progress)
    own = TASK.decode({key: data.pop(key) for key in TASK.attributes})
    own["pod"] = checked_point(own["pod"], "pod")
    values = PROGRESS.decode(data)
    values |= {"phase": Phase(values["phase"]), "failed_on": tuple(values["failed_on"])}
    checked = checked_request(TaskRequest(id=task_id, **REQUEST.decode(json.loads(request))))
    return StoredTask(number, checked, state=TaskState[state], progress=Progress(**values), **own)
