"""Lane graphs, in the formats that sites already have. The content tells which one a file is in.

Each format's module has a `read` that fills a `Draft`. To add a format, write one, and list it in
`_READERS` under the field that only its files have.
"""

import os
import re
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.columns import ColumnMap
from opmatsp_allocator.files.parsing.json_yaml import parse_json, parse_yaml
from opmatsp_allocator.files.parsing.normalization import NumberFormat
from opmatsp_allocator.files.parsing.reader import FileReader
from opmatsp_allocator.files.parsing.record import InputRecord, SourceFile
from opmatsp_allocator.files.parsing.text import FilePath, name_of, read_text
from opmatsp_allocator.files.parsing.xml_tree import parse_xml

if TYPE_CHECKING:
    from opmatsp_allocator.travel.lanes import LaneGraph

_READERS = {"features": "nav2", "layouts": "lif", "levels": "rmf", "model": "opentcs"}
_FORMATS = "Nav2 route GeoJSON, VDMA LIF, an Open-RMF nav graph or building file, or openTCS XML"
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([\w.-]+)""")


def load_lanes(
    path: FilePath,
    *,
    snap_distance: float = 1.0,
    vehicle_type: str | None = None,
    level: str | None = None,
) -> "LaneGraph":
    """The distance model of a Nav2, LIF, Open-RMF or openTCS file.

    Where a file has several, `vehicle_type` chooses a LIF vehicle type or the number of an Open-RMF
    graph, and `level` a LIF layout or an Open-RMF level.
    """
    # Imported here, so that a reader of tasks alone never waits for SciPy.
    from opmatsp_allocator.files.lanes.draft import Draft

    name = name_of(path)
    draft = Draft(name, vehicle_type, level)
    with FileReader() as reader:
        folder = Path(path).parent
        source = SourceFile(name, folder, NumberFormat(), reader.error, reader.table, ColumnMap())
        try:
            tree = _tree(read_text(path, _declared_encoding(path)))
            top = InputRecord(source, "", tree.items() if isinstance(tree, dict) else ())
            module = next((each for field, each in _READERS.items() if top.has(field)), None)
            if module is None and top.has("origins"):
                raise InputError("this is LIF 2, and only LIF 1 can be read")
            if module is None:
                raise InputError(f"this is not a lane graph: {_FORMATS}")
            import_module(f"{__name__}.{module}").read(top, draft)
            graph = draft.graph(snap_distance) if reader.ok else None
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    assert graph is not None
    return graph


def _tree(text: str) -> Any:
    start = text.lstrip()[:1]
    if not start:
        raise InputError("the file is empty")
    if start == "<":
        return parse_xml(text)
    if start not in "{/":
        # Of our formats only Open-RMF's is YAML, and any other text would be called bad YAML.
        return parse_yaml(text) if "levels" in text.casefold() else None
    try:
        return parse_json(text)
    except InputError:
        # YAML in flow style starts with a brace too, but does not quote its first key.
        if re.match(r"\s*\{\s*\w", text):
            return parse_yaml(text)
        raise


def _declared_encoding(path: FilePath) -> str | None:
    with suppress(OSError, ValueError):
        if os.path.isfile(real := os.path.expanduser(path)):
            with open(real, "rb") as file:
                declared = _DECLARED_ENCODING.match(file.read(200))
            return declared[1].decode() if declared else None
    return None
