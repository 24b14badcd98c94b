"""Open-RMF's nav graphs, and the building files from which they are generated.

Both have `levels` of `vertices` and of `lanes` between their indices. A nav graph is in metres, and
its lanes are directed. A building file also has walls' corners among its vertices, has lanes for
several fleets, writes values as [type, value], and is usually in a drawing's pixels, y down.
Points are complex numbers here, so that a level's scale and rotation are one factor.
"""

import cmath
import math
from collections import Counter
from collections.abc import Callable
from itertools import combinations
from statistics import fmean
from typing import Any, NamedTuple

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.lanes.draft import (
    Draft,
    child,
    coordinate,
    entries,
    listed,
    speed_limit,
)
from opmatsp_allocator.files.parsing.record import InputRecord, short_repr
from opmatsp_allocator.travel.lanes import Lane, Node

_MAX_FIDUCIALS = 100
# Of WGS 84: the equator's radius in metres, and the square of the eccentricity.
_RADIUS, _ECCENTRICITY_2 = 6378137.0, 0.00669438
_WORKCELLS = ("pickup_dispenser", "dropoff_ingestor", "workcell_name")
_IGNORED = {
    "door_name": "doors",
    "lift": "lifts",
    "demo_mock_lift_name": "lifts",
    "mutex": "mutex groups",
    "dock_name": "docking",
    "orientation": "orientation constraints",
    "orientation_constraint": "orientation constraints",
}


class _Level(NamedTuple):
    record: InputRecord
    vertices: list[InputRecord]
    lanes: list[InputRecord]


def read(top: InputRecord, draft: Draft) -> None:
    levels = _levels(top)
    chosen = draft.choose("level", levels)
    kept = {name: level for name, level in levels.items() if chosen in (None, name)}
    graphs = sorted({_graph_of(lane) for level in kept.values() for lane in level.lanes}, key=int)
    if not graphs:
        raise InputError("there are no lanes in it")
    graph = draft.choose("vehicle_type", graphs) or graphs[0]
    others = listed(each for each in graphs if each != graph)
    draft.ignore(f"the lanes of graph {others}, since vehicle_type is {graph}", others)
    draft.ignore("lifts", top.value("lifts"))
    used: dict[str, InputRecord] = {}
    for name, level in kept.items():
        lanes = {n: lane for n, lane in enumerate(level.lanes) if _graph_of(lane) == graph}
        if not lanes:
            continue
        draft.ignore("doors", level.record.value("doors"))
        in_metres = _projection(top, levels, name, draft)
        indices: set[int] = set()
        for number, lane in lanes.items():
            if ends := _ends(lane, level):
                indices.update(ends)
                start, end = (f"{name}/{index}" for index in ends)
                limit = speed_limit(lane, "speed_limit")
                draft.lanes.append(Lane(f"{name}/{number}", start, end, speed_limit=limit))
                if lane.flag("bidirectional", False):
                    draft.lanes.append(draft.lanes[-1]._replace(start=end, end=start))
        for index in sorted(indices):
            vertex = used[f"{name}/{index}"] = level.vertices[index]
            place = in_metres(vertex)
            node = Node(
                f"{name}/{index}", place.real, place.imag, vertex.text("name", ""), name, name
            )
            draft.add_node(vertex, node)
        for record in (*lanes.values(), *(level.vertices[index] for index in sorted(indices))):
            for key, what in _IGNORED.items():
                draft.ignore(what, record.value(key))
    _add_roles(used, draft)


def _add_roles(vertices: dict[str, InputRecord], draft: Draft) -> None:
    names = Counter(vertex.text("name", "") for vertex in vertices.values())
    for node, vertex in vertices.items():
        name = vertex.text("name", "")
        name = name if name and names[name] == 1 else node
        workcells = [vertex.text(key, "") for key in _WORKCELLS]
        if vertex.flag("is_charger", False):
            draft.add_station(name, [node], charges=True)
        elif any(workcells):
            draft.add_station(name, [node])
            for workcell in filter(None, workcells):
                draft.add_alias(workcell, name)
        if vertex.flag("is_parking_spot", False):
            draft.parking.append(node)


def _levels(top: InputRecord) -> dict[str, _Level]:
    found = top.value("levels")
    if not isinstance(found, dict) or not all(isinstance(it, dict | None) for it in found.values()):
        raise InputError("levels must map each level's name to its vertices and lanes")
    levels = {}
    for name, fields in found.items():
        record = child(top, f"level {short_repr(name)}", (fields or {}).items())
        vertices = _rows(record, "vertices", ("x", "y", "z", "name"))
        levels[name] = _Level(record, vertices, _rows(record, "lanes", ("start", "end")))
    return levels


def _rows(level: InputRecord, key: str, columns: tuple[str, ...]) -> list[InputRecord]:
    """Lists such as [x, y, {options}] as records, with the leading values under `columns`."""
    records = []
    for index, row in enumerate(entries(level, key)):
        if not isinstance(row, list):
            raise InputError(f"{level.where}: {key}[{index}] must be a list, not {short_repr(row)}")
        options: dict[str, Any] = next((each for each in row if isinstance(each, dict)), {})
        fields = {
            name: value[1] if isinstance(value, list) and len(value) == 2 else value
            for name, value in options.items()
        }
        fields.update(zip(columns, (it for it in row if not isinstance(it, dict)), strict=False))
        records.append(child(level, f"{key}[{index}]", fields.items()))
    return records


def _graph_of(lane: InputRecord) -> str:
    return str(lane.integer("graph_idx", 0))


def _ends(lane: InputRecord, level: _Level) -> tuple[int, int] | None:
    start, end = (lane.integer(key, minimum=0) for key in ("start", "end"))
    if max(start, end) >= len(level.vertices):
        lane.error(f"there is no vertex {max(start, end)}; the level has {len(level.vertices)}")
    return (start, end) if lane.ok else None


def _point(record: InputRecord) -> complex:
    return complex(coordinate(record, "x"), coordinate(record, "y"))


def _projection(
    top: InputRecord, levels: dict[str, _Level], name: str, draft: Draft
) -> Callable[[InputRecord], complex]:
    """What turns a vertex of the level into metres."""
    first = next((each for level in levels.values() for each in level.vertices), None)
    if first is None or not first.has("z"):
        return _point  # Only a building file's vertices have a z.
    system = top.text("coordinate_system", "reference_image")
    if system == "cartesian_meters":
        return _point
    if system == "reference_image":
        factor, shift = _to_metres(top, levels, name)
        return lambda vertex: (_point(vertex) * factor + shift).conjugate()
    if system != "wgs84":
        raise InputError(
            f"its coordinate_system is {short_repr(system)}; give the nav graph that Open-RMF "
            "generates from it, which is in metres"
        )
    draft.ignore("its map projection (places are in metres from its first vertex)")
    origin = _point(first)
    latitude = math.radians(origin.imag)
    squashed = 1 - _ECCENTRICITY_2 * math.sin(latitude) ** 2
    degree = math.radians(_RADIUS / math.sqrt(squashed))
    east, north = degree * math.cos(latitude), degree * (1 - _ECCENTRICITY_2) / squashed

    def tangent_plane(vertex: InputRecord) -> complex:
        away = _point(vertex) - origin
        return complex(away.real * east, away.imag * north)

    return tangent_plane


def _to_metres(top: InputRecord, levels: dict[str, _Level], name: str) -> tuple[complex, complex]:
    """The factor and shift that Open-RMF gives the level, y down: the reference level is scaled by
    its measurements, and another is fitted to that by the fiducials that both have."""
    reference = top.text("reference_level_name", next(iter(levels)))
    if reference not in levels:
        raise InputError(f"reference_level_name: there is no level {short_repr(reference)}")
    here, there = _fiducials(levels[name]), _fiducials(levels[reference])
    shared = [(here[key], there[key]) for key in here if key in there][:_MAX_FIDUCIALS]
    ratios = [(a - c) / (b - d) for (a, b), (c, d) in combinations(shared, 2) if a != c and b != d]
    if name == reference or not ratios:
        return _scale(levels[name]), 0
    turn = cmath.phase(sum(cmath.rect(1, cmath.phase(ratio)) for ratio in ratios))
    factor = cmath.rect(1 / max(fmean(map(abs, ratios)), 1e-30), -turn)
    shift = sum(theirs - factor * ours for ours, theirs in shared) / len(shared)
    scale = _scale(levels[reference])
    return scale * factor, scale * shift


def _fiducials(level: _Level) -> dict[str, complex]:
    rows = _rows(level.record, "fiducials", ("x", "y", "name"))
    return {row.text("name", ""): _point(row) for row in rows}


def _scale(level: _Level) -> float:
    scales = []
    for row in _rows(level.record, "measurements", ("start", "end")):
        if ends := _ends(row, level):
            pixels = abs(_point(level.vertices[ends[0]]) - _point(level.vertices[ends[1]]))
            if pixels > 1e-9:
                scales.append(row.number("distance", minimum=0) / pixels)
    if not any(scales):
        raise InputError(
            f"{level.record.where} is in pixels, and has no measurement to give its scale; add one "
            "in the traffic editor"
        )
    return fmean(scales)
