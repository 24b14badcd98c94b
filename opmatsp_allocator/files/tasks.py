"""Tasks in users' files, and when each is asked for."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, get_args

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.columns import ColumnMap
from opmatsp_allocator.files.parsing.reader import FileReader
from opmatsp_allocator.files.parsing.record import InputRecord
from opmatsp_allocator.files.parsing.text import FilePath, log, name_of
from opmatsp_allocator.files.parsing.times import release_times
from opmatsp_allocator.files.places import LOCATION_COLUMNS, Places, place_columns, with_ids
from opmatsp_allocator.files.sites import fleet_files, read_lanes
from opmatsp_allocator.fleet.messages import TaskRequest
from opmatsp_allocator.fleet.settings import MAX_PRIORITY
from opmatsp_allocator.model import Point, Task, TaskKind
from opmatsp_allocator.model.entities import needed_places
from opmatsp_allocator.travel import Distance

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
    fleet: FilePath | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    fill: Mapping[str, Any] | None = None,
    kinds: Mapping[str, str] | None = None,
    lanes: FilePath | None = None,
    vehicle_type: str | None = None,
    level: str | None = None,
    robots: FilePath | None = None,
    map: FilePath | None = None,
) -> list[TimedTask]:
    """The tasks of a table or a document, by release time, as a running fleet takes them.

    A problem file will do. `locations` is a file or a mapping from names to (x, y), and a mapping
    adds to the file's own. The other keywords are those of `load_problem`, but `robots` and `map`
    count only where they name a fleet file, for its stations and lanes.
    """
    with FileReader(encoding, decimal, sheet, ColumnMap(columns, fill)) as reader:
        opened = reader.open(path, "tasks", TASK_COLUMNS)
        top = None if isinstance(opened, list) else opened
        others = {"robots": robots, "map": map}
        sites = fleet_files(reader, top, {"fleet": fleet, "locations": locations, **others})
        for noun, other in others.items():
            if other and reader.peek(other) not in sites:
                log.warning("ignored %s, as the allocator has its own %s", name_of(other), noun)
        given = {"lanes": lanes, "vehicle_type": vehicle_type, "level": level}
        graph = read_lanes((top, *sites), given)
        names = graph.locations if graph else {}
        places = read_places(reader, top, locations, sites, with_capacity=True, on_lanes=names)
        records = task_records(opened)
        # The allocator has its own robots and map.
        for document in filter(None, (top, *sites, reader.peek(robots) if robots else None)):
            document.skip(*(name for name in document.unread() if name.lower() != "forbidden"))
        stream = read_stream(records, read_tasks(records, places, kinds))
    reader.warn_of_unused_fields()
    return stream


def task_records(opened: InputRecord | list[InputRecord]) -> list[InputRecord]:
    if isinstance(opened, list):
        return opened
    if not opened.has("tasks"):
        opened.error("there is no list of tasks")
    return opened.records("tasks", TASK_COLUMNS)


def read_places(
    reader: FileReader,
    top: InputRecord | None,
    locations: Locations | None,
    sites: Sequence[InputRecord],
    distance: Distance | None = None,
    *,
    with_capacity: bool,
    on_lanes: Mapping[str, Point],
) -> Places:
    """The locations, and the stations of the problem file and of the fleet files in `sites`."""
    places = Places(locations if isinstance(locations, Mapping) else None, distance)
    places.add_lanes(on_lanes)
    path = None if isinstance(locations, Mapping) else locations
    if path is None and top and top.is_text("locations"):
        path = top.path("locations", None)
    records = []
    if path is None:
        records = top.records("locations", LOCATION_COLUMNS) if top else []
    elif (named := reader.peek(path)) is None or named not in sites or not named.holds("stations"):
        records = reader.table(path, "locations", LOCATION_COLUMNS)
    else:
        records = named.records("locations", LOCATION_COLUMNS)
    places.add_locations(records, reader.all_parsed)
    for document in filter(None, (top, *sites)):
        places.add_stations(document.records("stations", LOCATION_COLUMNS), with_capacity)
    return places


def read_tasks(
    records: list[InputRecord], places: Places | None, kinds: Mapping[str, str] | None
) -> list[Task | None]:
    """`kinds` has the kind that each of an export's own words stands for."""
    words = {word: kind.lower() for word, kind in (kinds or {}).items()}
    for word, kind in words.items():
        if kind not in get_args(TaskKind):
            raise InputError(f"{word!r} must stand for pick, replenish or move, not {kind!r}")
    words |= {kind: kind for kind in get_args(TaskKind) if kind not in words}
    return [_read_task(name, record, places, words) for name, record in with_ids(records, "task")]


def _read_task(
    identifier: str, record: InputRecord, places: Places | None, kinds: Mapping[str, str]
) -> Task | None:
    """A task with places, or with a cost if there is a travel matrix. None after a fault."""
    fields: dict[str, Any] = {
        "handling_time": record.number(HANDLING_TIME, 0.0, minimum=0),
        "capability": record.text("capability", None),
    }
    if places is None:
        fields["cost"] = record.number("cost", minimum=0)
    elif record.holds("cost") and not record.holds(*KIND, *place_columns("pod")):
        record.error("it has a cost and no places, which needs a travel matrix")
    else:
        fields["kind"] = kind = kinds.get(record.choice(KIND, kinds), "")
        _, target = needed_places(kind)
        for name, names in _PLACES.items():
            needed = name == "pod" or (name == target and bool(kind))
            place = places.read(record, (*names, _TARGET) if name == target else names, needed)
            if needed:
                fields[name] = place
            elif place and kind:
                record.error(f"a {kind} task takes no {name}")
        # A named location may have a fault of its own.
        if not (fields["pod"] and fields.get(target)):
            return None
    return Task(identifier, **fields) if record.ok else None


def read_stream(records: list[InputRecord], tasks: list[Task | None]) -> list[TimedTask]:
    """The tasks as requests, with the fields that only a running fleet has a use for."""
    stream = []
    for record, task, time in zip(records, tasks, release_times(records), strict=True):
        priority = record.integer("priority", 0, minimum=-MAX_PRIORITY, maximum=MAX_PRIORITY)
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
