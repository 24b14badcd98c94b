"""Tasks in users' files, and when each is asked for."""

import re
from collections.abc import Mapping
from datetime import datetime, timezone
from typing import Any, NamedTuple, get_args

from opmatsp_allocator.files.places import LOCATION_COLUMNS, Places, place_columns, with_ids
from opmatsp_allocator.files.reading import Reading
from opmatsp_allocator.files.record import Record, shown
from opmatsp_allocator.files.text import FilePath
from opmatsp_allocator.fleet.messages import TaskRequest
from opmatsp_allocator.model import Point, Task, TaskKind

Locations = FilePath | Mapping[str, Point]

KIND = ("kind", "type", "task_type")
HANDLING_TIME = ("handling_time", "service_time")
STREAM_FIELDS = ("release_time", "priority", "pod_id")
_PLACES = {
    "pod": ("pod", "pod_location"),
    "station": ("station",),
    "destination": ("destination", "dest"),
}
# One column may hold the stations of some tasks and the destinations of the others.
_TARGET = "target"
TASK_COLUMNS = (
    *KIND,
    *HANDLING_TIME,
    *STREAM_FIELDS,
    *place_columns(*(name for names in _PLACES.values() for name in names), _TARGET),
    "capability",
    "cost",
)

_TIMESTAMP = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(?:[.,](\d+))? ?(Z|[+-][\d:]+)?")


class TimedTask(NamedTuple):
    """A task, and how many seconds after the start it is asked for."""

    release_time: float
    request: TaskRequest


def load_tasks(
    path: FilePath,
    *,
    locations: Locations | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[TimedTask]:
    """The tasks of a CSV, JSON or YAML file, by release time. A problem file will do.

    `locations` is a file or a mapping from names to (x, y). A mapping adds to the file's own.
    """
    with Reading(encoding, decimal) as reading:
        opened = reading.open(path, "tasks", TASK_COLUMNS)
        top = None if isinstance(opened, list) else opened
        places = read_places(reading, top, locations)
        records = task_records(opened)
        if top:
            top.skip(*top.unread())
        tasks = [read_task(name, record, places) for name, record in with_ids(records, "task")]
        stream = read_stream(records, tasks)
    reading.note_unread()
    return stream


def task_records(opened: Record | list[Record]) -> list[Record]:
    if isinstance(opened, list):
        return opened
    if not opened.has("tasks"):
        opened.fault("there is no list of tasks")
    return opened.records("tasks", TASK_COLUMNS)


def read_places(reading: Reading, top: Record | None, locations: Locations | None) -> Places:
    places = Places(locations if isinstance(locations, Mapping) else None)
    records = []
    if locations is not None and not isinstance(locations, Mapping):
        records = reading.table(locations, "locations", LOCATION_COLUMNS)
    elif top:
        records = top.records("locations", LOCATION_COLUMNS)
    places.add_locations(records, reading.whole)
    return places


def read_task(identifier: str, record: Record, places: Places | None) -> Task | None:
    """A task with places, or with a cost if there is a travel matrix. None after a fault."""
    fields: dict[str, Any] = {
        "handling_time": record.number(HANDLING_TIME, 0.0, least=0),
        "capability": record.text("capability", None),
    }
    if places is None:
        fields["cost"] = record.number("cost", least=0)
    elif record.has("cost") and not any(map(record.has, (*KIND, *place_columns("pod")))):
        record.fault("it has a cost and no places, which needs a travel matrix")
    else:
        fields["kind"] = kind = record.choice(KIND, get_args(TaskKind))
        target = "destination" if kind == "move" else "station"
        for name, names in _PLACES.items():
            needed = name == "pod" or (name == target and bool(kind))
            place = places.read(record, (*names, _TARGET) if name == target else names, needed)
            if needed:
                fields[name] = place
            elif place and kind:
                record.fault(f"a {kind} task takes no {name}")
        # A named location may have a fault of its own.
        if not (fields["pod"] and fields.get(target)):
            return None
    return Task(identifier, **fields) if record.ok else None


def read_stream(records: list[Record], tasks: list[Task | None]) -> list[TimedTask]:
    """The tasks as requests, with the fields that only a running fleet has a use for."""
    stream = []
    for record, task, time in zip(records, tasks, _release_times(records), strict=True):
        priority = record.integer("priority", 0, least=-100, most=100)
        pod_id = record.text("pod_id", "")
        if task and task.kind and task.pod:
            request = TaskRequest(
                id=task.id,
                kind=task.kind,
                pod=task.pod,
                station=task.station,
                destination=task.destination,
                pod_id=pod_id,
                priority=priority,
                capability=task.capability or "",
                service_time=task.handling_time,
            )
            stream.append(TimedTask(time, request))
    return sorted(stream, key=lambda timed: timed.release_time)


def _release_times(records: list[Record]) -> list[float]:
    """Seconds as they stand, or timestamps counted from the earliest."""
    times: list[float | datetime | None] = []
    first_sort = None
    for record in records:
        time = _release_time(record)
        times.append(time)
        if time is None:
            continue
        sort = "seconds"
        if isinstance(time, datetime):
            sort = f"a timestamp {'with' if time.tzinfo else 'without'} a time zone"
            times[-1] = time.replace(tzinfo=time.tzinfo or timezone.utc)
        first_sort = first_sort or sort
        if sort != first_sort:
            record.fault(f"release_time is {sort}, but the first one is {first_sort}")
    start = min((time for time in times if isinstance(time, datetime)), default=datetime.min)
    return [
        (time - start).total_seconds() if isinstance(time, datetime) else time or 0.0
        for time in times
    ]


def _release_time(record: Record) -> float | datetime | None:
    value = record.value("release_time")
    if not isinstance(value, str) or not re.search(r"[:/]|\d-\d", value):
        return record.number("release_time", None, least=0)
    if stamp := _TIMESTAMP.fullmatch(value.strip()):
        # Python 3.10 takes only six decimals and a zone of the form +01:00.
        fraction = f".{stamp[2]:0<6.6}" if stamp[2] else ""
        zone = (stamp[3] or "").replace("Z", "+00").replace(":", "")
        zone = zone and f"{zone[:3]}:{zone[3:]:0<2}"
        try:
            return datetime.fromisoformat(stamp[1] + fraction + zone)
        except ValueError:
            pass
    record.fault(f"release_time must be seconds or like 2025-01-31 08:30:00, not {shown(value)}")
    return None
