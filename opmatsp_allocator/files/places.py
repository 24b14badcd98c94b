"""Places in users' files: by coordinates, or by name from a list of locations."""

import difflib
import re
from collections.abc import Iterator, Mapping

from opmatsp_allocator.files.parsing.record import InputRecord, id_names, short_repr
from opmatsp_allocator.files.parsing.text import log
from opmatsp_allocator.fleet.settings import Station
from opmatsp_allocator.model import Point
from opmatsp_allocator.model.entities import checked_point, folded
from opmatsp_allocator.travel import Distance, Manhattan, PlaceError

# The empty name stands for bare columns called x and y.
POSITION = ("position", "", "start", "location", "pose", "parking")
# A fleet file's poses may end in a yaw, which no distance depends on.
_POSES = ("start", "pose", "parking")

_NUMBER = r"([+-]?[\d.]+(?:[eE][+-]?\d+)?)"
_PAIR = re.compile(rf"[(\[]?\s*{_NUMBER}\s*[,; ]\s*{_NUMBER}\s*[)\]]?")
_MAX_SUGGESTIONS = 20


def place_columns(*names: str) -> list[str]:
    """Every column that can give a place with one of these names."""
    return [column for name in names for column in (name, f"{name}_x", f"{name}_y") if column]


LOCATION_COLUMNS = place_columns("position", "", "pose")


def format_point(place: Point) -> str:
    return f"({place[0]:g}, {place[1]:g})"


def with_ids(records: list[InputRecord], noun: str) -> Iterator[tuple[str, InputRecord]]:
    """Each record with its id. An id that was used before is a fault."""
    first: dict[str, InputRecord] = {}
    for record in records:
        identifier = record.text(id_names(noun))
        if identifier and first.setdefault(identifier, record) is not record:
            advice = "; --column can join columns into an id" if record.source.is_csv else ""
            record.error(f"this id is already used at {first[identifier].where}{advice}")
        yield identifier, record


class Places:
    """Reads the places of robots and tasks."""

    def __init__(
        self, named: Mapping[str, Point] | None = None, distance: Distance | None = None
    ) -> None:
        self._distance = distance or Manhattan()
        self._named: dict[str, Point | None] = {}
        self._spellings: dict[str, list[str]] = {}
        self.stations: list[Station] = []
        self.names: dict[Point, str] = {}
        """Of a place's names, one that a robot or a task uses, or else the last."""
        self._suggestions = 0
        self._complete = True
        self._names_look_like_pairs = False
        self._on_lanes: Mapping[str, Point] = {}
        for name, point in (named or {}).items():
            self._add(name, checked_point(point, f"location {name!r}"))

    def add_lanes(self, named: Mapping[str, Point]) -> None:
        """Before the locations and stations, which may use these names and which replace them."""
        self._on_lanes = {name: point for name, point in named.items() if name not in self._named}
        for name, point in self._on_lanes.items():
            self._add(name, point)

    def add_locations(self, records: list[InputRecord], complete: bool) -> None:
        """If the list is not `complete`, which is a fault, names that it lacks are no new fault."""
        self._complete = complete
        unnamed = Places(self._on_lanes)
        for name, record in with_ids(records, "location"):
            self._add(name, unnamed.read(record, ("position", "", "pose"), required=True))

    def add_stations(self, records: list[InputRecord], with_capacity: bool) -> None:
        """A fleet file's stations, whose names count where no location has them."""
        unnamed = Places(self._on_lanes)
        for name, record in with_ids(records, "station"):
            point = unnamed.read(record, ("pose", "position", ""), required=True)
            if name not in self._named or self._named[name] is self._on_lanes.get(name, False):
                self._add(name, point)
            elif (other := self._named[name]) and point and other != point:
                log.warning(
                    "%s: ignored the station %s, as the location of that name is at %s",
                    *(record.source.name, short_repr(name), format_point(other)),
                )
            if with_capacity and point:
                capacity = record.integer("capacity", 0, minimum=0, maximum=1000)
                self.stations.append(Station(name, point, capacity))

    def read(self, record: InputRecord, names: tuple[str, ...], required: bool) -> Point | None:
        """The place under the first of the `names` that the record has; None after a fault."""
        for name in names:
            axes = (f"{name}_x", f"{name}_y") if name else ("x", "y")
            has_value, has_axes = name and record.has(name), any(map(record.has, axes))
            if not has_value and not has_axes:
                continue
            errors = record.errors
            point = _coordinates(record, axes) if has_axes else self._value(record, name)
            if has_value and point and has_axes and record.errors == errors:
                self._check_label(record, name, point)
            if point and record.errors == errors:
                try:
                    self._distance.check(point)
                except PlaceError as error:
                    record.error(f"{names[0]} {format_point(point)} {error}")
            return point if record.errors == errors else None
        if required:
            x, y = ("x", "y") if "" in names else (f"{names[0]}_x", f"{names[0]}_y")
            record.missing(f"{names[0]} (or {x} and {y})", tuple(place_columns(*names)))
        return None

    def _add(self, name: str, point: Point | None) -> None:
        if name not in self._named:
            self._spellings.setdefault(folded(name), []).append(name)
        self._named[name] = point
        if point:
            self.names[point] = name
        self._names_look_like_pairs |= _PAIR.fullmatch(name[:200]) is not None

    def _matches(self, name: str) -> list[str]:
        return [name] if name in self._named else self._spellings.get(folded(name), [])

    def _check_label(self, record: InputRecord, name: str, point: Point) -> None:
        """Beside coordinates, a name is only a label, unless it is known to be elsewhere."""
        value = record.value(name)
        if isinstance(value, list | dict) or self._matches(str(value).strip()):
            other = self._value(record, name)
            if other and other != point:
                record.error(
                    f"{name} is at {format_point(other)}, "
                    f"but {name}_x and {name}_y say {format_point(point)}"
                )

    def _value(self, record: InputRecord, name: str) -> Point | None:
        value = record.value(name)
        if isinstance(value, dict):
            return _coordinates(record.record(name), ("x", "y"))
        if isinstance(value, list):
            x, y, *_ = record.numbers(name, (2, 3) if name in _POSES else (2,))
            return x, y
        text = "" if value is None else record.as_text(name, value)
        matches = self._matches(text)
        if len(matches) == 1:
            if point := self._named[matches[0]]:
                self.names[point] = matches[0]
            return point
        if matches:
            record.error(
                f"{name} {short_repr(text)} could be {' or '.join(map(short_repr, matches))}"
            )
        elif (pair := _PAIR.fullmatch(text[:200])) and not self._names_look_like_pairs:
            x, y = (record.as_number(record.name(name), number) for number in pair.groups())
            return x, y
        elif text and self._complete:
            record.error(f"{name} {short_repr(text)} {self._why_unknown(text)}")
        return None

    def _why_unknown(self, name: str) -> str:
        if not self._named:
            return "is not a pair of coordinates, and there is no list of locations"
        # Each suggestion looks at every location, so a file full of wrong names gets only a few.
        self._suggestions += 1
        close = self._suggestions <= _MAX_SUGGESTIONS and difflib.get_close_matches(
            name[:80], list(self._named)[:5000], 1, 0.8
        )
        where = "among the lanes' names or the" if self._on_lanes else "in the list of"
        return f"is not {where} locations" + (f"; {short_repr(close[0])} is" if close else "")


def _coordinates(record: InputRecord, axes: tuple[str, str]) -> Point:
    x, y = (record.number(axis) for axis in axes)
    return x, y
