"""Problem files: robots, tasks, and the map, lanes or matrix between them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict

import numpy as np

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.lanes.ways import check_ways
from opmatsp_allocator.files.maps import UNEXPLORED, load_map
from opmatsp_allocator.files.parsing.columns import ColumnMap
from opmatsp_allocator.files.parsing.reader import FileReader
from opmatsp_allocator.files.parsing.record import InputRecord, short_repr
from opmatsp_allocator.files.parsing.text import FilePath, log, name_of
from opmatsp_allocator.files.places import POSITION, Places, format_point, place_columns, with_ids
from opmatsp_allocator.files.sites import LANE_SETTINGS, fleet_files, read_lanes
from opmatsp_allocator.files.tasks import (
    TASK_COLUMNS,
    Locations,
    TimedTask,
    read_places,
    read_stream,
    read_tasks,
    task_records,
)
from opmatsp_allocator.fleet.settings import Station
from opmatsp_allocator.model import Problem, Robot, Task
from opmatsp_allocator.model.entities import LARGEST_NUMBER, SLOWEST_SPEED
from opmatsp_allocator.travel import Manhattan
from opmatsp_allocator.travel.distance import Floats

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from opmatsp_allocator.travel.grid import OccupancyMap
    from opmatsp_allocator.travel.lanes import LaneGraph

MAX_ROBOTS = 5_000
MAX_TASKS = 20_000

_CAPABILITIES = ("capabilities", "capability")
_ROBOT_COLUMNS = (*place_columns(*POSITION), *_CAPABILITIES, "speed", "ready_at")
_MAP_SETTINGS = ("map", "keepout", "connectivity", "robot_radius", "snap_distance", "unexplored")
_IDLE_BESIDE_A_MATRIX = ("locations", *_MAP_SETTINGS[1:], *LANE_SETTINGS[1:])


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
    fleet: FilePath | None
    """A fleet file, for the robots, the stations and the map."""
    unexplored: str | None
    """What a map's unexplored grey is where its thresholds make it free; see `load_map`."""
    sheet: str | None
    """The name or the number of the workbook's sheet that holds the tasks."""
    columns: Mapping[str, str] | None
    """By field, the column that holds it, as in {"id": "Order+Line", "robots.id": "Vehicle"}."""
    fill: Mapping[str, Any] | None
    """By field, a value for every row, as in {"kind": "pick"}."""
    kinds: Mapping[str, str] | None
    """The kind that each of an export's words stands for, as in {"PUTAWAY": "replenish"}."""
    lanes: FilePath | None
    """A lane graph to drive on, of which the next two choose a part; see `load_lanes`."""
    vehicle_type: str | None
    level: str | None
    traffic: bool
    """Whether paths will be planned, so that `robot_radius` has a use on an open floor too."""


class Scenario(NamedTuple):
    """All that a simulation takes from the files."""

    problem: Problem
    stream: list[TimedTask]
    stations: tuple[Station, ...]


def load_problem(path: FilePath, **overrides: "Unpack[Overrides]") -> Problem:
    """The problem in a JSON or YAML file, or in a table of tasks and one of `robots`.

    The keywords are those of `Overrides`, such as `robots`, `locations`, `map` and `fleet`.
    """
    return _load(path, overrides, as_stream=False)[0]


def load_stream(
    path: FilePath, **overrides: "Unpack[Overrides]"
) -> tuple[Problem, list[TimedTask]]:
    """As `load_problem`, and also the tasks as requests, by release time."""
    return _load(path, overrides, as_stream=True)[:2]


def load_scenario(
    path: FilePath, robot_speed: float | None = None, **overrides: "Unpack[Overrides]"
) -> Scenario:
    """As `load_stream`. `robot_speed` is that of the robots that name none."""
    return _load(path, overrides, as_stream=True, robot_speed=robot_speed)


def _load(
    path: FilePath, given: Overrides, as_stream: bool, robot_speed: float | None = None
) -> Scenario:
    if unknown := given.keys() - Overrides.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    columns = ColumnMap(given.get("columns"), given.get("fill"))
    with FileReader(
        given.get("encoding"), given.get("decimal"), given.get("sheet"), columns
    ) as reader:
        opened = reader.open(path, "tasks", TASK_COLUMNS)
        top = None if isinstance(opened, list) else opened
        sites = fleet_files(reader, top, given)
        has_matrix = top is not None and top.has("travel")
        grid = lanes = places = floor = None
        if not has_matrix:
            lanes = read_lanes((top, *sites), given)
            grid, lanes, floor = _read_map(reader, path, top, sites, given, lanes)
            locations, names = given.get("locations"), lanes.locations if lanes else {}
            places = read_places(
                reader,
                top,
                locations,
                sites,
                lanes or grid,
                with_capacity=as_stream,
                on_lanes=names,
            )
        elif idle := [key for key in _IDLE_BESIDE_A_MATRIX if given.get(key)]:
            log.warning("%s: ignored %s, as it has a travel matrix", name_of(path), ", ".join(idle))
        robot_rows = _robot_records(reader, path, top, sites, given)
        task_rows = task_records(opened)
        if len(robot_rows) > MAX_ROBOTS or (len(task_rows) > MAX_TASKS and not as_stream):
            raise InputError(
                f"{name_of(path)}: {len(robot_rows):,} robots and {len(task_rows):,} tasks are "
                f"beyond the limit of {MAX_ROBOTS:,} and {MAX_TASKS:,}"
            )
        robots = [
            _read_robot(name, row, places, robot_speed or 1.0)
            for name, row in with_ids(robot_rows, "robot")
        ]
        tasks = read_tasks(task_rows, places, given.get("kinds"))
        stream = read_stream(task_rows, tasks) if as_stream else []
        forbidden = _read_forbidden(reader, top, robots, tasks) if top else []
        travel = None
        if top and has_matrix and reader.all_parsed:
            travel = _read_matrix(top, len(task_rows), len(robot_rows))
            if as_stream or given.get("map") or top.has("map"):
                top.error(f"a travel matrix does not go with a {'fleet' if as_stream else 'map'}")
            elif given.get("lanes") or top.has("lanes"):
                top.error("a travel matrix does not go with lanes")
        if lanes:
            check_ways(lanes, robots, task_rows, tasks)
        elif grid:
            _check_ways(grid, robot_rows, robots, task_rows, tasks)
    reader.warn_of_unused_fields()
    if robot_speed and all(row.has("speed") for row in robot_rows):
        log.warning("ignored robot_speed, as every robot has a speed of its own")
    problem = Problem(
        filter(None, robots),
        filter(None, tasks),
        distance=lanes or grid or floor,
        travel=travel,
        forbidden=forbidden,
    )
    problem.place_names = places.names if places else {}
    return Scenario(problem, stream, tuple(places.stations if places else ()))


def _robot_records(
    reader: FileReader,
    path: FilePath,
    top: InputRecord | None,
    sites: list[InputRecord],
    given: Overrides,
) -> list[InputRecord]:
    listed = top is not None and top.has("robots")
    if robots := given.get("robots"):
        return reader.table(robots, "robots", _ROBOT_COLUMNS)
    own = [top] if top and listed else []
    # As an option, the fleet file replaces the problem's robots.
    for document in (*sites[: bool(given.get("fleet"))], *own, *sites):
        if document.has("robots"):
            return document.records("robots", _ROBOT_COLUMNS)
    reader.all_parsed = False
    reader.error(f"{name_of(path)}: there is no list of robots; --robots names a file of them")
    return []


def _read_robot(
    identifier: str, record: InputRecord, places: Places | None, usual_speed: float
) -> Robot | None:
    position = places.read(record, POSITION, required=True) if places else None
    # Beside a start, a fleet file's parking place is no misspelt field.
    record.skip("parking")
    speed = record.number("speed", usual_speed, minimum=SLOWEST_SPEED)
    ready_at = record.number("ready_at", 0.0, minimum=0)
    capabilities = record.names(_CAPABILITIES)
    if not record.ok or (places and not position):
        return None
    return Robot(identifier, position, speed=speed, ready_at=ready_at, capabilities=capabilities)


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
    reader: FileReader,
    path: FilePath,
    top: InputRecord | None,
    sites: list[InputRecord],
    given: Overrides,
    lanes: "LaneGraph | None",
) -> "tuple[OccupancyMap | None, LaneGraph | None, Manhattan | None]":
    """The map; the lanes, with it under them and the settings that they share; an open floor."""
    settings: dict[str, Any] = {}
    if top:
        settings = {
            "map": top.path("map", None),
            "keepout": top.path("keepout", None),
            "connectivity": int(top.choice("connectivity", ("4", "8"), None) or 0) or None,
            "robot_radius": top.number("robot_radius", None, minimum=0, maximum=1e9),
            "snap_distance": top.number("snap_distance", None, minimum=0, maximum=1e9),
            "unexplored": top.choice("unexplored", UNEXPLORED, None) or None,
        }
    settings = {
        name: value
        for name, value in (*settings.items(), *given.items())
        if name in _MAP_SETTINGS and value is not None
    }
    for site in sites:
        if site.holds("map"):
            its_own = site.path("map")
            used = settings.setdefault("map", its_own)
            if (
                not given.get("map")
                and used.resolve() != its_own.resolve()
                and reader.peek(used) is not site
            ):
                log.warning("%s: ignored its map, in favour of %s", site.source.name, used)
        if "map" in settings and (unexplored := site.choice("unexplored", UNEXPLORED, None)):
            settings.setdefault("unexplored", unexplored)
    shared = {key: settings[key] for key in ("snap_distance", "robot_radius") if key in settings}
    if given.get("traffic") and not lanes and settings.keys() == {"robot_radius"}:
        return None, None, Manhattan(**settings)
    if lanes and "map" not in settings:
        settings = {key: value for key, value in settings.items() if key not in shared}
    try:
        if settings and "map" not in settings:
            raise InputError(f"{name_of(path)}: there is no map for {' and '.join(settings)}")
        grid = load_map(settings.pop("map"), **settings) if settings else None
    except InputError as error:
        reader.error(str(error))
        grid = None
    if lanes and (grid or shared):
        lanes = lanes.replace(backdrop=grid, **shared)
    return grid, lanes, None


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
