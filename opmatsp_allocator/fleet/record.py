"""What a robot must remember across a restart, and the file that keeps it."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from opmatsp_allocator.errors import AllocatorError
from opmatsp_allocator.fleet.messages import Phase, SequenceTask, TaskReport
from opmatsp_allocator.fleet.stored_keys import RECORD, REPORT, SEQUENCE_TASK, WORK
from opmatsp_allocator.model.entities import Point, checked_point

FORMAT_VERSION = 1


class StorageError(AllocatorError):
    """A journal or a robot's record cannot be read or written. Nothing was overwritten."""


@dataclass(frozen=True, slots=True)
class Work:
    """The task in hand."""

    task: SequenceTask
    journal_id: int
    phase: Phase = Phase.NOT_STARTED
    outcome: Phase = Phase.DONE
    """What to report once the pod is lowered."""
    reason: str = ""


@dataclass(frozen=True, slots=True)
class Record:
    revision: int = 0
    work: Work | None = None
    finished: tuple[TaskReport, ...] = ()
    """Last words on tickets that the sequence still lists."""
    docked: Point | None = None
    """The charger whose dock it may be on: from before it docks until it has undocked."""


class RecordFile:
    """A record as a JSON file, which is replaced whole or not at all.

    Without `sync` it survives the end of the process, but perhaps not a power cut.
    """

    def __init__(self, path: str | Path, *, sync: bool = True) -> None:
        self.path = Path(path)
        self._sync = sync

    def load(self) -> Record:
        """The stored record, or an empty one if there is no file."""
        try:
            data = json.loads(self.path.read_bytes())
            if data["format"] != FORMAT_VERSION:
                raise StorageError(
                    f"the record {self.path} has format {data['format']!r}, and this release "
                    f"reads format {FORMAT_VERSION}: upgrade opmatsp_allocator"
                )
            return _decoded(data)
        except FileNotFoundError:
            return Record()
        except OSError as error:
            raise StorageError(f"cannot read the record {self.path}: {error.strerror}") from error
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise StorageError(
                f"the record {self.path} is damaged ({error!r}): move it away, and the allocator "
                "will ask an operator about any task that the robot had in hand"
            ) from error

    def save(self, record: Record) -> None:
        draft = self.path.with_name(self.path.name + ".new")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_text(json.dumps({"format": FORMAT_VERSION, **_encoded(record)}), "utf-8")
            self._flush(draft)
            draft.replace(self.path)
            self._flush(self.path.parent)
        except OSError as error:
            raise StorageError(f"cannot write the record {self.path}: {error.strerror}") from error

    def _flush(self, path: Path) -> None:
        if self._sync:
            flush(path)


def flush(path: Path) -> None:
    """Put a file, or a folder's list of names, on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _encoded(record: Record) -> dict[str, Any]:
    work = None
    if record.work:
        work = WORK.encode(record.work) | {"task": SEQUENCE_TASK.encode(record.work.task)}
    finished = [REPORT.encode(report) for report in record.finished]
    # A release that cannot dock passes over this key, so the format stays the same.
    docked = {"docked": record.docked} if record.docked else {}
    return RECORD.encode(record) | {"work": work, "finished": finished} | docked


def _decoded(data: dict[str, Any]) -> Record:
    work = None
    if stored := data["work"]:
        task = SEQUENCE_TASK.decode(stored["task"])
        task["waypoints"] = tuple((float(x), float(y)) for x, y in task["waypoints"])
        phases = Phase(stored["phase"]), Phase(stored["outcome"])
        work = Work(SequenceTask(**task), int(stored["journal_id"]), *phases, stored["reason"])
    finished = []
    for report in map(REPORT.decode, data["finished"]):
        report["phase"] = Phase(report["phase"])
        finished.append(TaskReport(**report))
    docked = checked_point(data["docked"], "docked") if "docked" in data else None
    return Record(int(data["revision"]), work, tuple(finished), docked)
