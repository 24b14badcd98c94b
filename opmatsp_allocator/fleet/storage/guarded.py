"""A journal that outlasts the deletion or replacement of its files.

SQLite goes on writing to a file that has lost its name, and trusts its cache over a file that was
overwritten. So the files are compared with how the last write left them. If they differ, the
journal is written anew from memory, and whatever stood in its place is kept under another name.
"""

import os
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from opmatsp_allocator.fleet.record import StorageError, flush
from opmatsp_allocator.fleet.state.stored import Stored
from opmatsp_allocator.fleet.storage.journal import Journal, log_of


class GuardedJournal:
    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path, self._warn = path, warn
        self._journal = Journal(path)
        try:
            self._content = self._journal.load()
            # The first write makes the log.
            self._journal.write(replace(self._content, tasks={}, robots={}))
        except StorageError:
            self._journal.close()
            raise
        self._log = log_of(path)
        self._files = self._look()

    @property
    def journal_id(self) -> int:
        return self._content.journal_id

    def load(self) -> Stored:
        content = self._content
        return replace(content, tasks=dict(content.tasks), robots=dict(content.robots))

    def write(self, changes: Stored) -> None:
        self.check()
        try:
            self._journal.write(changes)
        finally:
            # A file that was swapped during the write stays a difference.
            files = self._look()
            if [each[:1] for each in files] == [each[:1] for each in self._files]:
                self._files = files
        self._content.add(changes)
        for number in (number for number, task in changes.tasks.items() if task is None):
            del self._content.tasks[number]
        for name in (name for name, robot in changes.robots.items() if robot is None):
            del self._content.robots[name]

    def check(self) -> None:
        """Make sure that the files hold all that was written. Raises StorageError."""
        if self._look() == self._files:
            return
        fault = f"the journal {self.path} was deleted or replaced while in use"
        try:
            kept = self._write_anew()
        except (OSError, StorageError) as error:
            raise StorageError(f"{fault}, and cannot be written anew: {error}") from error
        self._warn(
            f"{fault}, and has been written anew from memory"
            + (f". What stood in its place is now {kept}" if kept else "")
            + ". To restore a backup or to start with no tasks, stop the allocator first"
        )

    def close(self) -> None:
        try:
            self.check()
        except StorageError as error:
            self._warn(str(error))
        self._journal.close()

    def _look(self) -> list[tuple[int, ...]]:
        return [_identity(self.path), _identity(self._log)]

    def _write_anew(self) -> Path | None:
        path = self.path.resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as folder:
            draft = Path(folder) / path.name
            with closing(Journal(draft, self.journal_id)) as journal:
                journal.write(self._content)
            kept = _set_aside(path)
            # SQLite leaves a file that has been renamed as it is.
            self._journal.close()
            draft.replace(path)
        flush(path.parent)
        self._journal, self._log = Journal(self.path), log_of(self.path)
        self._files = self._look()
        return kept


def _identity(path: Path) -> tuple[int, ...]:
    try:
        status = os.stat(path)
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _set_aside(path: Path) -> Path | None:
    """The log goes under a name that SQLite does not pair with the file, as it may be another's."""
    suffix = f".displaced-{time.time_ns()}"
    kept = None
    for file in (log_of(path), path):
        if file.exists():
            kept = file.rename(file.with_name(file.name + suffix))
    return kept
