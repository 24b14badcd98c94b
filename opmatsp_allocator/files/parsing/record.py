"""One mapping or row of a user's file, whose fields are checked as they are read."""

import os
import re
import reprlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.documents import REPEATED, Fields, fields_of
from opmatsp_allocator.files.parsing.sheets import MOST_ENTRIES
from opmatsp_allocator.files.parsing.spelling import Numbers, key_of, unit_of
from opmatsp_allocator.files.parsing.text import is_garbled, trimmed
from opmatsp_allocator.model.entities import LARGEST_NUMBER

if TYPE_CHECKING:
    from opmatsp_allocator.files.parsing.reading import Reading

Key = str | tuple[str, ...]
"""A field's name; or its names, of which the first that is there counts."""

LONGEST_TEXT = 4096
REQUIRED = cast(float, object())

_Default = TypeVar("_Default")
_FLAGS = dict.fromkeys(("true", "yes", "on", "y", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "n", "0"), False
)
_EMPTY_CELLS = ("null", "n/a", "-", "\\n")
_UNITS = ("", "m", "s", "m/s", "sec", "seconds", "metres", "meters", "rad")


class _Brief(reprlib.Repr):
    def repr_Fields(self, fields: Fields, level: int) -> str:
        return self.repr_dict(fields, level)


_brief = _Brief()
_brief.maxstring, _brief.maxlevel = 80, 2
shown = _brief.repr
"""A user's value, escaped and cut short for a message."""


@dataclass(frozen=True)
class Source:
    """What the records of one file share."""

    reading: "Reading"
    name: str
    folder: Path
    numbers: Numbers
    is_sheet: bool = False
    records: list["Record"] = field(default_factory=list)


def id_names(noun: str) -> tuple[str, ...]:
    """What the column of a robot's, a task's or a location's id may be called."""
    return ("id", f"{noun}_id", noun, "name")


class Record:
    """Field names match in any letter case and spacing, and an empty field counts as left out.

    A getter reports a bad value to the reading and returns a stand-in, so that one pass finds
    every fault. Check `ok` before building anything from the values.
    """

    def __init__(
        self, source: Source, where: str, pairs: Iterable[tuple[str, Any]], noun: str = ""
    ) -> None:
        self.source = source
        self.where = where
        self.faults = 0
        self._noun = noun
        self._parent: Record | None = None
        self._fields: dict[str, tuple[str, Any]] = {}
        for name, value in pairs:
            key = key_of(name)
            self._fields[key] = (name, REPEATED if key in self._fields else value)
        self._asked: dict[str, str] = {}
        source.records.append(self)

    @property
    def ok(self) -> bool:
        return not self.faults

    def fault(self, message: str) -> None:
        """Report a fault, which is shown after the file, the place in it and the record's id."""
        self._spoil()
        place = ", ".join(filter(None, (self.source.name, self.where)))
        identifier = self._find(id_names(self._noun))[1] if self._noun else None
        if type(identifier) in (str, int) and identifier != "":
            place += f": {self._noun} {shown(str(identifier))}"
        self.source.reading.fault(f"{place}: {message}")

    def missing(self, what: str, key: Key) -> None:
        """Report that a field is left out; just once for a sheet that lacks the column."""
        if self.source.is_sheet and not any(key_of(name) in self._fields for name in _names(key)):
            self._spoil()
            self.source.reading.fault(f"{self.source.name}: there is no column for {what}")
        else:
            self.fault(f"{what} is missing")

    def has(self, key: Key) -> bool:
        return not self._is_empty(self._find(key)[1])

    def value(self, key: Key, required: bool = False) -> Any:
        """The field as it was parsed; None if it is empty, or given twice."""
        name, value = self._find(key)
        if value is REPEATED:
            self.fault(f"{name} is given more than once")
        elif not self._is_empty(value):
            return value
        elif required:
            self.missing(name, key)
        return None

    def text(self, key: Key, default: _Default = REQUIRED) -> str | _Default:  # type: ignore[assignment]
        name, value = self._find(key)
        # Text that must be there is taken at its word: an id may well be NULL.
        if default is not REQUIRED or not isinstance(value, str) or not trimmed(value):
            value = self.value(key, default is REQUIRED)
        if value is None:
            return "" if default is REQUIRED else default
        return self.as_text(name, value)

    def number(
        self,
        key: Key,
        default: _Default = REQUIRED,  # type: ignore[assignment]
        *,
        least: float = -LARGEST_NUMBER,
        most: float = LARGEST_NUMBER,
    ) -> float | _Default:
        value = self.value(key, default is REQUIRED)
        if value is None:
            return min(max(0.0, least), most) if default is REQUIRED else default
        return self.as_number(self._find(key)[0], value, least, most)

    def integer(
        self,
        key: Key,
        default: _Default = REQUIRED,  # type: ignore[assignment]
        *,
        least: float = -LARGEST_NUMBER,
        most: float = LARGEST_NUMBER,
    ) -> int | _Default:
        if default is not REQUIRED and not self.has(key):
            return default
        number = self.number(key, least=least, most=most)
        if number != int(number):
            self.fault(f"{self._find(key)[0]} must be a whole number, not {number:g}")
        return int(number)

    def flag(self, key: Key, default: _Default = REQUIRED) -> bool | _Default:  # type: ignore[assignment]
        value = self.value(key, default is REQUIRED)
        if value is None:
            return False if default is REQUIRED else default
        word = trimmed(str(value)).casefold() if isinstance(value, str | int) else ""
        if word not in _FLAGS:
            self.fault(f"{self._find(key)[0]} must be true or false, not {shown(value)}")
        return _FLAGS.get(word, False)

    def choice(
        self,
        key: Key,
        choices: Collection[str],
        default: _Default = REQUIRED,  # type: ignore[assignment]
    ) -> str | _Default:
        if default is not REQUIRED and not self.has(key):
            return default
        word = self.text(key)
        for choice in choices:
            if key_of(choice) == key_of(word):
                return choice
        if word:
            *others, last = choices
            wanted = " or ".join(filter(None, (", ".join(others), last)))
            self.fault(f"{self._find(key)[0]} must be {wanted}, not {shown(word)}")
        return ""

    def numbers(
        self,
        key: Key,
        sizes: Collection[int] = (2, 3),
        default: _Default = REQUIRED,  # type: ignore[assignment]
    ) -> tuple[float, ...] | _Default:
        """A list of numbers, of one of these lengths."""
        name, value = self._find(key)[0], self.value(key, default is REQUIRED)
        if isinstance(value, list) and len(value) in sizes:
            return tuple(self.as_number(name, item) for item in value)
        if value is not None:
            wanted = " or ".join(map(str, sizes))
            self.fault(f"{name} must be a list of {wanted} numbers, not {shown(value)}")
        return (0.0,) * min(sizes) if default is REQUIRED else default

    def names(self, key: Key) -> tuple[str, ...]:
        """A list of names, which may also be one text with commas, semicolons or bars."""
        value = self.value(key)
        if isinstance(value, str):
            value = filter(trimmed, re.split("[,;|]", value))
        elif not isinstance(value, list):
            value = [] if value is None else [value]
        return tuple(self.as_text(self._find(key)[0], item) for item in value)

    def path(self, key: Key, default: _Default = REQUIRED) -> Path | _Default:  # type: ignore[assignment]
        """Another file's name, which is relative to this file."""
        if default is not REQUIRED and not self.has(key):
            return default
        name = os.path.expanduser(self.text(key).replace("\0", "%00"))
        if not os.path.exists(self.source.folder / name):
            name = name.replace("\\", "/")
        return self.source.folder / name

    def record(self, key: Key) -> "Record":
        """The mapping under a key; an empty one if it is left out."""
        name, value = self._find(key)[0], self.value(key)
        if not isinstance(value, dict | None):
            self.fault(f"{name} must be a mapping of names to values, not {shown(value)}")
        pairs = value.items() if isinstance(value, dict) else ()
        inner = Record(self.source, ", ".join(filter(None, (self.where, name))), pairs)
        inner._parent = self
        return inner

    def records(self, key: str, columns: Collection[str] = ()) -> list["Record"]:
        """The things under a key such as `robots`: a list, a mapping by id, or a CSV file's name.

        `columns` are the names by which a CSV file's header is known.
        """
        noun, value = key.removesuffix("s"), self.value(key)
        if isinstance(value, str):
            path = self.path(key)
            return self.source.reading.table(path, key, columns)
        if isinstance(value, dict):
            value = [_with_id(identifier, item) for identifier, item in value.items()]
        if not isinstance(value, list | None):
            self.fault(f"{key} must be a list, or the name of a CSV file, not {shown(value)}")
        elif value and len(value) > MOST_ENTRIES:
            self.fault(f"{key} has more than the limit of {MOST_ENTRIES:,} entries")
        elif value:
            found = []
            for index, item in enumerate(value):
                if isinstance(item, dict):
                    line = getattr(item, "line", None)
                    where = f"line {line}" if line else f"{key}[{index}]"
                    found.append(Record(self.source, where, item.items(), noun))
                elif item is not None:
                    self.fault(f"{key}[{index}] must be a mapping with an id, not {shown(item)}")
            return found
        return []

    def skip(self, *keys: str) -> None:
        """Count these fields as known, without reading them."""
        for key in keys:
            self._find(key)

    def unread(self) -> list[str]:
        """The names of the fields that hold something and that no getter has asked for."""
        return [
            name
            for key, (name, value) in self._fields.items()
            if key not in self._asked and not self._is_empty(value)
        ]

    def refuse_unknown(self) -> None:
        """After all getters: report every other field, as it is likely a slip of the pen."""
        for name in self.unread():
            known = ", ".join(self._asked.values())
            self.fault(f"there is no field {shown(name)}; there are {known}")

    def as_text(self, name: str, value: Any) -> str:
        """`value`, which is found in the field called `name`, as text."""
        if type(value) not in (str, int):
            advice = "; put it in quotes" if isinstance(value, float | bool) else ""
            self.fault(f"{name} must be text, not {shown(value)}{advice}")
        elif len(text := trimmed(str(value))) > LONGEST_TEXT:
            self.fault(f"{name} is longer than the limit of {LONGEST_TEXT} characters")
        elif is_garbled(text):
            self.fault(
                f"{name} has characters of an unknown code page; save the file as UTF-8, or "
                "name the code page, as in --encoding cp1251"
            )
        else:
            return text
        return ""

    def as_number(
        self, name: str, value: Any, least: float = -LARGEST_NUMBER, most: float = LARGEST_NUMBER
    ) -> float:
        """`value`, which is found in the field called `name`, as a number."""
        try:
            number = self.source.numbers.read(trimmed(value)) if isinstance(value, str) else value
        except InputError as error:
            self.fault(f"{name} {error}")
        else:
            if unit_of(name) not in _UNITS:
                self._spoil()
                self.source.reading.fault(
                    f"{self.source.name}: {name} must be in metres, seconds or m/s"
                )
            elif type(number) not in (int, float):
                self.fault(f"{name} must be a number, not {shown(value)}")
            elif not least <= cast(float, number) <= most:
                self.fault(f"{name} must be between {least:g} and {most:g}, not {shown(number)}")
            else:
                return float(cast(float, number))
        return min(max(0.0, least), most)

    def _find(self, key: Key) -> tuple[str, Any]:
        """The field's name as the file spells it, and its value."""
        for name in _names(key):
            self._asked.setdefault(key_of(name), name)
            if found := self._fields.get(key_of(name)):
                return trimmed(found[0]), found[1]
        return _names(key)[0], None

    def _is_empty(self, value: Any) -> bool:
        if isinstance(value, str):
            return not trimmed(value) or (self.source.is_sheet and value.lower() in _EMPTY_CELLS)
        return value is None

    def _spoil(self) -> None:
        self.faults += 1
        if self._parent:
            self._parent._spoil()


def _names(key: Key) -> tuple[str, ...]:
    return (key,) if isinstance(key, str) else key


def _with_id(identifier: str, item: Any) -> Fields:
    """An entry of a mapping by id, as one of a list. A bare value is its position."""
    rest = item.items() if isinstance(item, dict) else [("position", item)]
    fields = fields_of([("id", identifier), *rest])
    fields.line = getattr(item, "line", None)
    return fields
