"""Fleet files as a part of a problem: one description of a site serves every command.

A fleet file may be named wherever robots, locations or a map are asked for. It then also supplies
those of the three that nothing else gives.
"""

import os
from collections.abc import Mapping
from typing import Any

from opmatsp_allocator.files.parsing.reader import FileReader
from opmatsp_allocator.files.parsing.record import InputRecord

_PARTS = ("robots", "stations", "map")


def is_fleet_file(document: InputRecord) -> bool:
    return not document.holds("tasks", "image") and document.holds(*_PARTS)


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
