"""Columns that an export calls by other names, or lacks."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.normalization import key_of, unit_of
from opmatsp_allocator.files.parsing.units import stated_unit

Pairs = list[tuple[str, Any]]

_TABLES = ("tasks", "robots", "locations")
_JOINT = "-"


class ColumnMap:
    """`columns` has the column of each field, and `fill` a value that all rows get.

    A field is one of the tasks, or is written like `robots.id`. `Order+Line` joins two columns.
    """

    def __init__(
        self, columns: Mapping[str, str] | None = None, fill: Mapping[str, Any] | None = None
    ) -> None:
        self._columns, self._fill = _by_table(columns), _by_table(fill)
        self._unread = {table for table in _TABLES if self._columns[table] or self._fill[table]}

    def names(self, table: str, fields: Collection[str]) -> list[str]:
        """What the header may call these fields, besides their own names."""
        keys = set(map(key_of, fields))
        return [
            name
            for field, column in self._columns.get(table, {}).items()
            if key_of(field) in keys
            for name in (column, *column.split("+"))
        ]

    def apply(self, table: str, fields: Collection[str], rows: list[Pairs]) -> list[Pairs]:
        """The rows under the names of the table's `fields`. Raises InputError."""
        self._unread.discard(table)
        columns, fill = self._columns.get(table), self._fill.get(table)
        if not (rows and (columns or fill)):
            return rows
        columns, fill = columns or {}, fill or {}
        header = dict.fromkeys(name for row in rows for name, _ in row)
        for field in (*columns, *fill):
            if key_of(field) not in map(key_of, fields):
                raise InputError(f"{table} have no field {field!r}; they have {', '.join(fields)}")
        sources = {}
        for field, column in columns.items():
            parts = _parts(column, header)
            unit = "" if unit_of(field) or len(parts) > 1 else stated_unit(parts[0])
            sources[f"{field} ({unit})" if unit else field] = parts
        replaced = set(map(key_of, (*columns, *fill)))
        taken = {part for parts in sources.values() for part in parts}
        kept = {name for name in header if name not in taken and key_of(name) not in replaced}
        return [
            [
                *(pair for pair in row if pair[0] in kept),
                *((field, _joined(dict(row), parts)) for field, parts in sources.items()),
                *fill.items(),
            ]
            for row in rows
        ]

    def unread(self) -> list[str]:
        """The tables that have a mapping, but were never read."""
        return sorted(self._unread)


def _by_table(given: Mapping[str, Any] | None) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {table: {} for table in _TABLES}
    for field, value in (given or {}).items():
        table, _, rest = field.partition(".")
        tables[table if table in tables else "tasks"][rest if table in tables else field] = value
    return tables


def _parts(column: str, header: Collection[str]) -> list[str]:
    """The header's own spelling of a column, or of each of the columns in `A+B`."""

    def spelt(name: str) -> str:
        alike = [name] if name in header else [it for it in header if key_of(it) == key_of(name)]
        if len(alike) != 1:
            raise InputError(
                f"there is {'more than one' if alike else 'no'} column {name!r}; "
                f"the columns are {_listed(header)}"
            )
        return alike[0]

    whole = any("+" in name and key_of(name) == key_of(column) for name in header)
    return [spelt(name.strip()) for name in ([column] if whole else column.split("+"))]


def _joined(row: dict[str, Any], parts: list[str]) -> Any:
    if len(parts) == 1:
        return row.get(parts[0])
    values = [str(row[part]) for part in parts if row.get(part) not in (None, "")]
    # A date and its time of day make one timestamp.
    return (" " if any(":" in value for value in values) else _JOINT).join(values)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(repr(name[:80]) for name in list(filter(None, names))[:40])
