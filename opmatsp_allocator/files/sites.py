"""Fleet files as a part of a problem: one description of a site serves every command.

A fleet file may be named wherever robots, locations or a map are asked for. It then also supplies
those of the three that nothing else gives.
"""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.lanes import load_lanes
from opmatsp_allocator.files.parsing.reader import FileReader
from opmatsp_allocator.files.parsing.record import InputRecord

if TYPE_CHECKING:
    from opmatsp_allocator.travel.lanes import LaneGraph

LANE_SETTINGS = ("lanes", "vehicle_type", "level")
_PARTS = ("robots", "stations", "map", "lanes")


def is_fleet_file(document: InputRecord) -> bool:
    return not document.holds("tasks", "image") and document.holds(*_PARTS)


def read_lanes(
    documents: Iterable[InputRecord | None], given: Mapping[str, Any]
) -> "LaneGraph | None":
    """The lanes that the caller names, or else the first of the problem and fleet files to do so.

    Without them no name is known, so a fault in them is raised and not collected.
    """
    settings = {name: given.get(name) for name in LANE_SETTINGS}
    for document in filter(None, documents):
        own = document.path("lanes", None), *(document.text(it, None) for it in LANE_SETTINGS[1:])
        for name, value in zip(LANE_SETTINGS, own, strict=True):
            settings[name] = value if settings[name] is None else settings[name]
    if path := settings.pop("lanes"):
        return load_lanes(path, vehicle_type=settings["vehicle_type"], level=settings["level"])
    if idle := [name for name, value in settings.items() if value is not None]:
        raise InputError(f"there are no lanes for {' and '.join(idle)}")
    return None


def fleet_files(
    reader: FileReader, top: InputRecord | None, given: Mapping[str, Any]
) -> list[InputRecord]:
    """The fleet files among those that the caller, or else the problem file, names."""
    found: dict[int, InputRecord] = {}
    for key in ("fleet", "robots", "locations", "map"):
        path = given.get(key)
        if path is None and top and top.holds(key) and (key == "fleet" or top.is_text(key)):
            path = top.path(key)
        if not isinstance(path, str | os.PathLike):
            continue
        document = reader.document(path) if key == "fleet" else reader.peek(path)
        if document and is_fleet_file(document):
            found[id(document)] = document
        elif document and key == "fleet":
            document.error(
                "this is no fleet file, which has robots, stations or a map, but no tasks"
            )
        elif document and key == "map":
            document.skip(*document.unread())  # The map's own reader reports on it.
    return list(found.values())
