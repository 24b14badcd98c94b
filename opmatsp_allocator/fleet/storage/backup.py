"""A consistent copy of a journal, whether or not an allocator is writing to it.

The allocator locks SQLite's own backup out, so the two files are copied as bytes: the database, and
then its write-ahead log. Whatever a checkpoint changes in the database meanwhile comes from the
log, whose replay mends it. That holds unless the log starts over, which changes its header, and
then the copy is taken again. A commit that is cut short fails its checksum and is left out.
"""

import os
import shutil
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet.record import StorageError, flush
from opmatsp_allocator.fleet.state.stored import Stored
from opmatsp_allocator.fleet.storage.journal import Journal, log_of

_ATTEMPTS = 50
_LOG_HEADER_SIZE = 32


def back_up(source: Path, target: Path, *, overwrite: bool = False, journal_id: int = 0) -> Stored:
    """Write one checked file, whole or not at all, and return what it holds.

    With a `journal_id`, any other journal is refused.
    """
    try:
        _check_paths(source, target, overwrite)
        with TemporaryDirectory(prefix=".backup.", dir=target.parent) as folder:
            draft = Path(folder) / "journal"
            _copy(source, draft)
            try:
                # Closing it moves the log into the file.
                with closing(Journal(draft)) as journal:
                    stored = journal.load()
            except StorageError as error:
                raise InputError(str(error).replace(str(draft), str(source))) from error
            if log_of(draft).exists():
                raise InputError(f"cannot complete {target}: its disk may be full")
            if journal_id not in (0, stored.journal_id):
                raise InputError(f"{source} is not the running allocator's journal")
            flush(draft)
            if not overwrite:
                target.touch(exist_ok=False)
            draft.replace(target)
        flush(target.parent)
    except OSError as error:
        raise InputError(f"cannot back up {source} to {target}: {error.strerror}") from error
    return stored


def _check_paths(source: Path, target: Path, overwrite: bool) -> None:
    if not (source.is_file() and source.stat().st_size):
        raise InputError(f"there is no journal {source}")
    if target.resolve() in (source.resolve(), log_of(source)) or log_of(target).exists():
        raise InputError(f"{target} is part of a journal that is in use: choose another name")
    if target.is_dir():
        raise InputError(f"{target} is a folder: name a file")
    if os.path.lexists(target) and not overwrite:
        raise InputError(f"{target} exists: choose another name, or give --force to replace it")


def _copy(source: Path, draft: Path) -> None:
    for _ in range(_ATTEMPTS):
        log_of(draft).unlink(missing_ok=True)
        before = _generation(source)
        shutil.copyfile(source, draft)
        with suppress(FileNotFoundError):
            shutil.copyfile(log_of(source), log_of(draft))
        if _generation(source) == before:
            return
    raise StorageError(f"the journal {source} changes faster than it can be copied: try again")


def _generation(path: Path) -> tuple[int, bytes | int]:
    """Changes when the log starts over or, if there is no log, when the database changes."""
    status, header = path.stat(), b""
    with suppress(FileNotFoundError), log_of(path).open("rb") as log:
        header = log.read(_LOG_HEADER_SIZE)
    return status.st_ino, header or status.st_mtime_ns
