"""Problem files: robots, tasks, and the map or matrix that says how far it is between them."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.maps import load_map
from opmatsp_allocator.files.parsing.normalization import folded
from opmatsp_allocator.files.parsing.reader import FileReader
from opmatsp_allocator.files.parsing.record import InputRecord, short_repr
from opmatsp_allocator.files.parsing.text import FilePath, name_of
from opmatsp_allocator.files.places import POSITION, Places, format_point, place_columns, with_ids
from opmatsp_allocator.files.tasks import (
    STREAM_FIELDS,
    TASK_COLUMNS,
    Locations,
    TimedTask,
    read_places,
    read_stream,
    read_task,
    task_records,
)
from opmatsp_allocator.model import Problem, Robot, Task
from opmatsp_allocator.model.entities import LARGEST_NUMBER, SLOWEST_SPEED
from opmatsp_allocator.travel.distance import Floats

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from opmatsp_allocator.travel.grid import OccupancyMap

MAX_ROBOTS = 5_000
MAX_TASKS = 20_000

_CAPABILITIES = ("capabilities", "capability")
_ROBOT_COLUMNS = (*place_columns(*POSITION), *_CAPABILITIES, "speed", "ready_at")
_MAP_SETTINGS = ("map", "keepout", "connectivity", "robot_radius", "snap_distance")


class Overrides(TypedDict, total=False):
    """What a caller may give beside a problem file. Each replaces what the file says."""

    robots: FilePath | None
    locations: Locations | None
    map: FilePath | None
    keepout: FilePath | None
    connectivity: int | None
    robot_radius: float | None
    snap_distance: float | None
    encoding: str | None
    """For files without a byte-order mark that are not UTF-8, such as "cp1251"."""
    decimal: str | None
    """A CSV file's decimal mark, "point" or "comma"."""


def load_problem(path: FilePath, **overrides: "Unpack[Overrides]") -> Problem:
    """The problem in a JSON or YAML file, or in a CSV file of tasks and one of `robots`.

    The keywords are `robots`, `locations`, `map`, `keepout`, `connectivity`, `robot_radius`,
    `snap_distance`, `encoding` and `decimal`. Each replaces what the file says.
    """
    return _load(path, overrides, as_stream=False)[0]


def load_stream(
    path: FilePath, **overrides: "Unpack[Overrides]"
) -> tuple[Problem, list[TimedTask]]:
    """As `load_problem`, and also the tasks as requests, by release time."""
    return _load(path, overrides, as_stream=True)


def _load(path: FilePath, given: Overrides, as_stream: bool) -> tuple[Problem, list[TimedTask]]:
    if unknown := given.keys() - Overrides.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    with FileReader(given.get("encoding"), given.get("decimal")) as reader:
        opened = reader.open(path, "tasks", TASK_COLUMNS)
        top = None if isinstance(opened, list) else opened
        has_matrix = top is not None and top.has("travel")
        grid = None if has_matrix else _read_map(reader, path, top, given)
        places = None if has_matrix else read_places(reader, top, given.get("locations"), grid)
        robot_rows, task_rows = _robot_records(reader, path, top, given), task_records(opened)
        if len(robot_rows) > MAX_ROBOTS or (len(task_rows) > MAX_TASKS and not as_stream):
            raise InputError(
                f"{name_of(path)}: {len(robot_rows):,} robots and {len(task_rows):,} tasks are "
                f"beyond the limit of {MAX_ROBOTS:,} and {MAX_TASKS:,}"
            )
        robots = [_read_robot(name, row, places) for name, row in with_ids(robot_rows, "robot")]
        tasks = [read_task(name, row, places) for name, row in with_ids(task_rows, "task")]
        robots, tasks = _spell_capabilities_alike(robots, tasks)
        stream = read_stream(task_rows, tasks) if as_stream else []
        for row in task_rows:
            row.skip(*STREAM_FIELDS)
        forbidden = _read_forbidden(reader, top, robots, tasks) if top else []
        travel = None
        if top and has_matrix and reader.all_parsed:
            travel = _read_matrix(top, len(task_rows), len(robot_rows))
            if as_stream or given.get("map") or top.has("map"):
                top.error(f"a travel matrix does not go with a {'fleet' if as_stream else 'map'}")
        if grid:
            _check_ways(grid, robot_rows, robots, task_rows, tasks)
    reader.warn_of_unused_fields()
    problem = Problem(
        filter(None, robots), filter(None, tasks), distance=grid, travel=travel, forbidden=forbidden
    )
    return problem, stream


def _robot_records(
    reader: FileReader, path: FilePath, top: InputRecord | None, given: Overrides
) -> list[InputRecord]:
    listed = top is not None and top.has("robots")
    if robots := given.get("robots"):
        return reader.table(robots, "robots", _ROBOT_COLUMNS)
    if top and listed:
        return top.records("robots", _ROBOT_COLUMNS)
    reader.all_parsed = False
    reader.error(f"{name_of(path)}: there is no list of robots; --robots names a file of them")
    return []


def _read_robot(identifier: str, record: InputRecord, places: Places | None) -> Robot | None:
    position = places.read(record, POSITION, required=True) if places else None
    speed = record.number("speed", 1.0, minimum=SLOWEST_SPEED)
    ready_at = record.number("ready_at", 0.0, minimum=0)
    capabilities = record.names(_CAPABILITIES)
    if not record.ok or (places and not position):
        return None
    return Robot(identifier, position, speed=speed, ready_at=ready_at, capabilities=capabilities)


def _spell_capabilities_alike(
    robots: list[Robot | None], tasks: list[Task | None]
) -> tuple[list[Robot | None], list[Task | None]]:
    first: dict[str, str] = {}

    def format_point(name: str) -> str:
        return first.setdefault(folded(name), name)

    return [
        robot
        and replace(robot, capabilities=[format_point(name) for name in sorted(robot.capabilities)])
        for robot in robots
    ], [
        replace(task, capability=format_point(task.capability))
        if task and task.capability
        else task
        for task in tasks
    ]


def _read_forbidden(
    reader: FileReader, top: InputRecord, robots: list[Robot | None], tasks: list[Task | None]
) -> list[tuple[str, str]]:
    listed = top.value("forbidden") or []
    # A robot or task with a fault is not known by its id.
    checkable = reader.ok
    known = [{thing.id for thing in things if thing} for things in (robots, tasks)]
    pairs = []
    for index, pair in enumerate(listed if isinstance(listed, list) else [listed]):
        name = f"forbidden[{index}]"
        if not isinstance(pair, list) or len(pair) != 2:
            top.error(f"{name} must be [robot id, task id], not {short_repr(pair)}")
            continue
        pairs.append((top.as_text(name, pair[0]), top.as_text(name, pair[1])))
        for noun, identifier, ids in zip(("robot", "task"), pairs[-1], known, strict=True):
            if checkable and identifier not in ids:
                top.error(f"{name}: there is no {noun} {short_repr(identifier)}")
    return pairs


def _read_matrix(top: InputRecord, tasks: int, robots: int) -> Floats | None:
    rows = top.value("travel")
    if not tasks:
        return np.empty((robots, 0))
    if not isinstance(rows, list) or len(rows) != tasks + robots:
        found = f"{len(rows)} rows" if isinstance(rows, list) else short_repr(rows)
        top.error(f"travel needs {tasks + robots} rows (each task, then each robot), not {found}")
        return None
    matrix = np.zeros((len(rows), tasks))
    for index, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != tasks:
            found = str(len(row)) if isinstance(row, list) else short_repr(row)
            top.error(f"travel row {index + 1} needs {tasks} numbers (each task), not {found}")
            continue
        matrix[index] = [
            0.0
            if column == index
            else entry
            if type(entry) in (int, float) and 0 <= entry <= LARGEST_NUMBER
            else top.as_number(f"travel row {index + 1}, column {column + 1}", entry, minimum=0)
            for column, entry in enumerate(row)
        ]
    return matrix


def _read_map(
    reader: FileReader, path: FilePath, top: InputRecord | None, given: Overrides
) -> "OccupancyMap | None":
    settings: dict[str, Any] = {}
    if top:
        settings = {
            "map": top.path("map", None),
            "keepout": top.path("keepout", None),
            "connectivity": int(top.choice("connectivity", ("4", "8"), None) or 0) or None,
            "robot_radius": top.number("robot_radius", None, minimum=0, maximum=1e9),
            "snap_distance": top.number("snap_distance", None, minimum=0, maximum=1e9),
        }
    settings = {
        name: value
        for name, value in (*settings.items(), *given.items())
        if name in _MAP_SETTINGS and value is not None
    }
    try:
        if settings and "map" not in settings:
            raise InputError(f"{name_of(path)}: there is no map for {' and '.join(settings)}")
        return load_map(settings.pop("map"), **settings) if settings else None
    except InputError as error:
        reader.error(str(error))
        return None


def _check_ways(
    grid: "OccupancyMap",
    robot_rows: list[InputRecord],
    robots: list[Robot | None],
    task_rows: list[InputRecord],
    tasks: list[Task | None],
) -> None:
    """Refuse what is walled in. A map may have several floors, each with robots of its own."""
    starts = [
        (row, robot.position, grid.region(robot.position))
        for row, robot in zip(robot_rows, robots, strict=True)
        if robot and robot.position
    ]
    staffed, used = {number for _, _, number in starts}, set()
    # While a robot is misplaced, or shut in, the fault is not that of the tasks it would serve.
    all_placed = bool(robots) and len(starts) == len(robots)
    all_free = all_placed and not any(grid.in_pocket(place) for _, place, _ in starts)
    for row, task in zip(task_rows, tasks, strict=True):
        if not (task and task.pod and task.target):
            continue
        name = "destination" if task.kind == "move" else "station"
        pod, target = grid.region(task.pod), grid.region(task.target)
        used.add(pod)
        if pod not in staffed and (all_free or (all_placed and grid.in_pocket(task.pod))):
            row.error(f"pod {format_point(task.pod)} is walled in: no robot can reach it")
        elif pod != target:
            row.error(
                f"{name} {format_point(task.target)} is walled in: there is no way from the pod"
            )
    for row, place, number in starts:
        if used and number not in used and grid.in_pocket(place):
            row.error(f"position {format_point(place)} is walled in: it can reach no task")
