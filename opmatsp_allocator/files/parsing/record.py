"""One mapping or row of a user's file, whose fields are checked as they are read."""

import os
import re
import reprlib
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, cast

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.columns import ColumnMap
from opmatsp_allocator.files.parsing.csv_table import MAX_ENTRIES
from opmatsp_allocator.files.parsing.json_yaml import REPEATED, Fields, fields_of
from opmatsp_allocator.files.parsing.normalization import NumberFormat, key_of, unit_of
from opmatsp_allocator.files.parsing.text import is_garbled, trimmed
from opmatsp_allocator.files.parsing.units import scale_of, without_unit
from opmatsp_allocator.model.entities import LARGEST_NUMBER

Key = str | tuple[str, ...]
"""A field's name; or its names, of which the first that is there counts."""

MAX_TEXT_LENGTH = 4096
REQUIRED = cast(float, object())

_Default = TypeVar("_Default")
_FLAGS = dict.fromkeys(("true", "yes", "on", "y", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "n", "0"), False
)
_EMPTY_CELLS = ("null", "n/a", "-", "\\n")


class _Brief(reprlib.Repr):
    def repr_Fields(self, fields: Fields, level: int) -> str:
        return self.repr_dict(fields, level)


_brief = _Brief()
_brief.maxstring, _brief.maxlevel = 80, 2
short_repr = _brief.repr
"""A user's value, escaped and cut short for a message."""


@dataclass(frozen=True)
class SourceFile:
    """What the records of one file share."""

    name: str
    folder: Path
    numbers: NumberFormat
    report_error: Callable[[str, str, str, str], None]
    """Takes the cause, the file's name, the place in it and the record's own name."""
    read_table: Callable[[Path, str, Collection[str]], list["InputRecord"]]
    """Reads another file that this one names."""
    columns: ColumnMap
    is_csv: bool = False
    records: list["InputRecord"] = field(default_factory=list)


def id_names(noun: str) -> tuple[str, ...]:
    """What the column of a robot's, a task's or a location's id may be called."""
    return ("id", f"{noun}_id", noun, "name")


class InputRecord:
    """Field names match in any letter case and spacing, and an empty field counts as left out.

    A getter reports a bad value to its file and returns a placeholder, so that one pass finds
    every error. Check `ok` before building anything from the values.
    """

    def __init__(
        self, source: SourceFile, where: str, pairs: Iterable[tuple[str, Any]], noun: str = ""
    ) -> None:
        self.source = source
        self.where = where
        self.errors = 0
        self._noun = noun
        self._parent: InputRecord | None = None
        self._fields: dict[str, tuple[str, Any]] = {}
        for name, value in pairs:
            key = key_of(name)
            self._fields[key] = (name, REPEATED if key in self._fields else value)
        self._asked: dict[str, str] = {}
        source.records.append(self)

    @property
    def ok(self) -> bool:
        return not self.errors

    def error(self, message: str) -> None:
        """Report an error, which is shown after the file, the place in it and the record's id."""
        self._mark_invalid()
        identifier = self._find(id_names(self._noun))[1] if self._noun else None
        has_id = type(identifier) in (str, int) and identifier != ""
        subject = f"{self._noun} {short_repr(str(identifier))}" if has_id else ""
        self.source.report_error(message, self.source.name, self.where, subject)

    def column_error(self, message: str) -> None:
        """Report an error that is the whole file's, so that it is shown just once."""
        self._mark_invalid()
        self.source.report_error(message, self.source.name, "", "")

    def missing(self, what: str, key: Key) -> None:
        """Report that a field is left out; just once for a CSV file that lacks the column."""
        if self.source.is_csv and not any(key_of(name) in self._fields for name in _names(key)):
            self.column_error(f"there is no column for {what}; --column names another")
        else:
            self.error(f"{what} is missing")

    def has(self, key: Key) -> bool:
        return not self._is_empty(self._find(key)[1])

    def holds(self, *keys: str) -> bool:
        """Whether any of the fields is filled. Unlike `has`, this does not count as using it."""
        found = (self._fields.get(key_of(key)) for key in keys)
        return any(field and not self._is_empty(field[1]) for field in found)

    def is_text(self, key: Key) -> bool:
        return isinstance(self._find(key)[1], str)

    def name(self, key: Key) -> str:
        """The field's name as the file spells it, with its unit."""
        return self._find(key)[0]

    def value(self, key: Key, required: bool = False) -> Any:
        """The field as it was parsed; None if it is empty, or given twice."""
        name, value = self._find(key)
        if value is REPEATED:
            self.error(f"{name} is given more than once")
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
        minimum: float = -LARGEST_NUMBER,
        maximum: float = LARGEST_NUMBER,
    ) -> float | _Default:
        value = self.value(key, default is REQUIRED)
        if value is None:
            return min(max(0.0, minimum), maximum) if default is REQUIRED else default
        return self.as_number(self._find(key)[0], value, minimum, maximum)

    def integer(
        self,
        key: Key,
        default: _Default = REQUIRED,  # type: ignore[assignment]
        *,
        minimum: float = -LARGEST_NUMBER,
        maximum: float = LARGEST_NUMBER,
    ) -> int | _Default:
        if default is not REQUIRED and not self.has(key):
            return default
        number = self.number(key, minimum=minimum, maximum=maximum)
        if number != int(number):
            self.error(f"{self._find(key)[0]} must be a whole number, not {number:g}")
        return int(number)

    def flag(self, key: Key, default: _Default = REQUIRED) -> bool | _Default:  # type: ignore[assignment]
        value = self.value(key, default is REQUIRED)
        if value is None:
            return False if default is REQUIRED else default
        word = trimmed(str(value)).casefold() if isinstance(value, str | int) else ""
        if word not in _FLAGS:
            self.error(f"{self._find(key)[0]} must be true or false, not {short_repr(value)}")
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
            self.error(f"{self._find(key)[0]} must be {wanted}, not {short_repr(word)}")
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
            self.error(f"{name} must be a list of {wanted} numbers, not {short_repr(value)}")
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

    def record(self, key: Key) -> "InputRecord":
        """The mapping under a key; an empty one if it is left out."""
        name, value = self._find(key)[0], self.value(key)
        if not isinstance(value, dict | None):
            self.error(f"{name} must be a mapping of names to values, not {short_repr(value)}")
        pairs = list(value.items()) if isinstance(value, dict) else []
        if unit := unit_of(name):
            pairs = [(key if unit_of(key) else f"{key} ({unit})", item) for key, item in pairs]
        inner = InputRecord(self.source, ", ".join(filter(None, (self.where, name))), pairs)
        inner._parent = self
        return inner

    def records(self, key: str, columns: Collection[str] = ()) -> list["InputRecord"]:
        """The things under a key such as `robots`: a list, a mapping by id, or a CSV file's name.

        `columns` are the names by which a CSV file's header is known.
        """
        noun, value = key.removesuffix("s"), self.value(key)
        if isinstance(value, str):
            return self.source.read_table(self.path(key), key, columns)
        if isinstance(value, dict):
            value = [_with_id(identifier, item) for identifier, item in value.items()]
        if not isinstance(value, list | None):
            self.error(f"{key} must be a list, or the name of a CSV file, not {short_repr(value)}")
        elif value and len(value) > MAX_ENTRIES:
            self.error(f"{key} has more than the limit of {MAX_ENTRIES:,} entries")
        elif value:
            places, rows = [], []
            for index, item in enumerate(value):
                if isinstance(item, dict):
                    line = getattr(item, "line", None)
                    places.append(f"line {line}" if line else f"{key}[{index}]")
                    rows.append(list(item.items()))
                elif item is not None:
                    self.error(
                        f"{key}[{index}] must be a mapping with an id, not {short_repr(item)}"
                    )
            try:
                rows = self.source.columns.apply(key, (*id_names(noun), *columns), rows)
            except InputError as error:
                raise InputError(f"{self.source.name}: {error}") from None
            return [
                InputRecord(self.source, *each, noun) for each in zip(places, rows, strict=True)
            ]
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
        """After all getters: report every other field, as it is likely a typo."""
        for name in self.unread():
            known = ", ".join(self._asked.values())
            self.error(f"there is no field {short_repr(name)}; there are {known}")

    def as_text(self, name: str, value: Any) -> str:
        """`value`, which is found in the field called `name`, as text."""
        if type(value) not in (str, int):
            advice = "; put it in quotes" if isinstance(value, float | bool) else ""
            self.error(f"{name} must be text, not {short_repr(value)}{advice}")
        elif len(text := trimmed(str(value))) > MAX_TEXT_LENGTH:
            self.error(f"{name} is longer than the limit of {MAX_TEXT_LENGTH} characters")
        elif is_garbled(text):
            self.error(
                f"{name} has characters of an unknown code page; save the file as UTF-8, or "
                "name the code page, as in --encoding cp1251"
            )
        else:
            return text
        return ""

    def as_number(
        self,
        name: str,
        value: Any,
        minimum: float = -LARGEST_NUMBER,
        maximum: float = LARGEST_NUMBER,
    ) -> float:
        """`value`, which is found in the field called `name`, as a number in SI units."""
        placeholder = min(max(0.0, minimum), maximum)
        try:
            scale = scale_of(name)
            if isinstance(value, str) and value[-1:].isalpha():
                renamed, value = without_unit(name, value)
                scale = scale_of(renamed)
        except InputError as error:
            self.column_error(str(error))
            return placeholder
        try:
            number = self.source.numbers.read(trimmed(value)) if isinstance(value, str) else value
        except InputError as error:
            self.error(f"{name} {error}")
            return placeholder
        low, high = minimum / scale, maximum / scale
        if number is None or type(number) not in (int, float):
            self.error(f"{name} must be a number, not {short_repr(value)}")
        elif not low <= number <= high:
            self.error(f"{name} must be between {low:g} and {high:g}, not {short_repr(number)}")
        else:
            # Rounding makes 4100 mm the very number that 4.1 m is.
            return float(number) if scale == 1 else float(f"{number * scale:.15g}")
        return placeholder

    def _find(self, key: Key) -> tuple[str, Any]:
        """The field's name as the file spells it, and its value."""
        for name in _names(key):
            self._asked.setdefault(key_of(name), name)
            if found := self._fields.get(key_of(name)):
                return trimmed(found[0]), found[1]
        return _names(key)[0], None

    def _is_empty(self, value: Any) -> bool:
        if isinstance(value, str):
            return not trimmed(value) or (self.source.is_csv and value.lower() in _EMPTY_CELLS)
        return value is None

    def _mark_invalid(self) -> None:
        self.errors += 1
        if self._parent:
            self._parent._mark_invalid()


def _names(key: Key) -> tuple[str, ...]:
    return (key,) if isinstance(key, str) else key


def _with_id(identifier: str, item: Any) -> Fields:
    """An entry of a mapping by id, as one of a list. A bare value is its position."""
    rest = item.items() if isinstance(item, dict) else [("position", item)]
    fields = fields_of([("id", identifier), *rest])
    fields.line = getattr(item, "line", None)
    return fields
