"""A lane graph while its file is read, and what all the formats' readers share."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.record import InputRecord, Key, short_repr
from opmatsp_allocator.files.parsing.text import log
from opmatsp_allocator.travel.lanes import MAX_METRES, Lane, LaneGraph, Node

_MAX_NAMES_SHOWN = 12


class Draft:
    """Readers add to its fields, and report faults to the record that has them."""

    def __init__(self, name: str, vehicle_type: str | None, level: str | None) -> None:
        self.nodes: dict[str, Node] = {}
        self.lanes: list[Lane] = []
        self.stations: dict[str, list[str]] = {}
        self.chargers: dict[str, list[str]] = {}
        self.parking: list[str] = []
        self._name = name
        self._aliases: dict[str, str] = {}
        self._choices = {"vehicle_type": vehicle_type, "level": level}
        self._ignored: dict[str, None] = {}
        self._unlinked: list[str] = []

    def add_node(self, record: InputRecord, node: Node) -> None:
        if record.ok and self.nodes.setdefault(node.id, node) != node:
            record.error(f"the node id {short_repr(node.id)} is used more than once")

    def node_id(self, record: InputRecord, key: Key) -> str:
        """The field, which must be the id of a node that has been added."""
        return self.known(record, record.text(key))

    def known(self, record: InputRecord, node: str) -> str:
        if node and node not in self.nodes:
            record.error(f"there is no node {short_repr(node)}")
        return node

    def add_station(self, name: str, nodes: list[str], charges: bool = False) -> None:
        if nodes:
            (self.chargers if charges else self.stations).setdefault(name, nodes)
        else:
            self._unlinked.append(f"{short_repr(name)} is on no open lane")

    def add_alias(self, alias: str, station: str) -> None:
        """One that several stations have names none of them."""
        if self._aliases.setdefault(alias, station) != station:
            self._aliases[alias] = ""

    def ignore(self, what: str, present: object = True) -> None:
        """The file says something that plans do not keep to."""
        if present:
            self._ignored[what] = None

    def choose(self, setting: str, offered: Collection[str]) -> str | None:
        """What the user chose for `vehicle_type` or `level`, which the file must offer."""
        chosen = self._choices.pop(setting, None)
        if chosen is not None and str(chosen) not in offered:
            others = f"it has {listed(map(short_repr, offered))}" if offered else "it has none"
            raise InputError(f"there is no {setting} {short_repr(chosen)}; {others}")
        return None if chosen is None else str(chosen)

    def graph(self, snap_distance: float) -> LaneGraph:
        """The finished graph. What is ignored, and what is cut off, each get one warning."""
        for setting in list(self._choices):
            self.choose(setting, ())
        if not self.nodes:
            raise InputError("there are no lanes in it")
        graph = LaneGraph(
            self.nodes.values(),
            self.lanes,
            stations=self.stations,
            chargers=self.chargers,
            parking=self.parking,
            aliases=self._aliases,
            snap_distance=snap_distance,
        )
        if len(levels := dict.fromkeys(node.level for node in graph.nodes)) > 1:
            self.ignore(
                f"which of the levels {listed(map(short_repr, levels))} a pair of coordinates is "
                "on (name the places, or choose a level)"
            )
        names = Counter(node.name for node in graph.nodes if node.name)
        shared = [short_repr(name) for name, count in names.items() if count > 1]
        self.ignore(f"names that several nodes have ({listed(shared)})", shared)
        if self._ignored:
            log.warning("%s: not honoured: %s", self._name, "; ".join(self._ignored))
        if faults := [*self._unlinked, *_cut_off(graph)]:
            log.warning("%s: %s", self._name, listed(faults, "; "))
        return graph


def _cut_off(graph: LaneGraph) -> Iterator[str]:
    """Stations first, then named nodes, since only the first few are shown."""
    told = set()
    for name, ids in (graph.stations | graph.chargers).items():
        node = graph.node_at(graph.place_of(*ids))
        if fault := graph.cut_off(node):
            told.add(node)
            yield f"{short_repr(name)} {fault}"
    for node in sorted(range(len(graph.nodes)), key=lambda node: not graph.nodes[node].name):
        if node not in told and (fault := graph.cut_off(node)):
            yield f"node {graph.label(node)} {fault}"


def listed(names: Iterable[str], separator: str = ", ") -> str:
    shown = list(names)
    if len(shown) > _MAX_NAMES_SHOWN:
        shown[_MAX_NAMES_SHOWN:] = [f"and {len(shown) - _MAX_NAMES_SHOWN:,} more"]
    return separator.join(shown)


def entries(record: InputRecord, key: str) -> list[Any]:
    """The list under a key; an empty one if it is left out."""
    value = record.value(key)
    if not isinstance(value, list) and value not in (None, {}):
        record.error(f"{key} must be a list, not {short_repr(value)}")
    return value if isinstance(value, list) else []


def children(record: InputRecord, key: str) -> list[InputRecord]:
    """The mappings in the list under a key."""
    found = []
    for index, item in enumerate(entries(record, key)):
        if isinstance(item, dict):
            line = getattr(item, "line", None)
            found.append(child(record, f"{key}[{index}]", item.items()))
            found[-1].where = f"line {line}" if line else found[-1].where
        elif item is not None:
            record.error(f"{key}[{index}] must be a mapping, not {short_repr(item)}")
    return found


def child(record: InputRecord, where: str, pairs: Iterable[tuple[str, Any]]) -> InputRecord:
    return InputRecord(record.source, ", ".join(filter(None, (record.where, where))), pairs)


def coordinate(record: InputRecord, key: Key) -> float:
    return record.number(key, minimum=-MAX_METRES, maximum=MAX_METRES)


def speed_limit(record: InputRecord, key: str) -> float:
    """Editors write 0 where there is none."""
    return record.number(key, 0.0, minimum=0) or math.inf
