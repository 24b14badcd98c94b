"""CSV as spreadsheets and warehouse systems export it, and the table in any rows of cells."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.normalization import key_of, unit_of
from opmatsp_allocator.files.parsing.text import trimmed

MAX_ENTRIES = 200_000
MAX_COLUMNS = 1_000
MAX_CELLS = 5_000_000
MAX_TITLE_ROWS = 100

_DELIMITERS = ",;\t|"
# Read after the file's last line. It is a row of its own only if every quote was closed.
_END = "\uffff"
_FORMULA_TEXT = re.compile(r'="(.*)"')
_UNIT = re.compile(r"[(\[]?(|-|[cmk]?m(/([sh]|min))?|m?s|sec|min|h|ft|in|k?g)[)\]]?")
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt):?", re.I)

Row = tuple[int, list[str]]


class Header(NamedTuple):
    known: int
    """How many of its names are those of fields."""
    number: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[Row]
    """Each row's number as a spreadsheet shows it, and a cell for each column."""
    delimiter: str
    """Nothing for a workbook's sheet."""


def parse_csv(
    text: str,
    ids: Collection[str],
    columns: Collection[str],
    report_error: Callable[[int, str], None],
) -> Table:
    """The table under the row that names an id column and most of the other `columns`.

    A row that cannot be split into the columns is left out, and reported to `report_error`.
    """
    if max(map(text.count, _DELIMITERS)) + max(map(text.count, "\r\n")) > MAX_CELLS:
        raise InputError(f"the file has more than the limit of {MAX_CELLS:,} cells")
    headers = {}
    for delimiter in _DELIMITERS:
        if header := find_header(_first_rows(text, delimiter), ids, columns):
            headers[delimiter] = header
    if not headers:
        raise no_header(ids, ", and commas, semicolons, tabs or bars between the columns")
    delimiter = max(headers, key=lambda each: headers[each].known)
    return table_of(_rows(text, delimiter), headers[delimiter], report_error, delimiter)


def table_of(
    all_rows: Iterable[Row],
    found: Header,
    report_error: Callable[[int, str], None],
    delimiter: str = "",
) -> Table:
    _, header_number, header = found
    if len(header) > MAX_COLUMNS:
        raise InputError(f"the header has more than the limit of {MAX_COLUMNS:,} columns")
    rows: list[Row] = []
    filled = 0
    for number, cells in all_rows:
        if number <= header_number or cells == found.cells or _is_comment(cells):
            continue
        if (filled := filled + 1) > MAX_ENTRIES:
            raise InputError(f"the file has more than the limit of {MAX_ENTRIES:,} rows")
        if delimiter and any(_END in it or _holds_rows(it, delimiter, len(header)) for it in cells):
            report_error(number, "a quote is not closed, so the rows after it cannot be told apart")
        elif delimiter and any(cells[len(header) :]):
            report_error(
                number,
                f"it has {len(cells)} cells, but the header has {len(header)}; "
                f"a value that holds {delimiter!r} needs quotes",
            )
        elif filled == 1 and all(map(_UNIT.fullmatch, cells)):
            units = [cell.strip("()[]-") for cell in cells + [""] * len(header)]
            for name, unit in zip(header, units, strict=False):
                if unit and unit_of(name) not in ("", unit):
                    report_error(number, f"this row of units has {unit} under {name!r}")
            header = [
                f"{name} ({unit})" if unit and not unit_of(name) else name
                for name, unit in zip(header, units, strict=False)
            ]
        else:
            rows.append((number, (cells + [""] * len(header))[: len(header)]))
    if rows and _TOTAL.fullmatch(rows[-1][1][0]):
        report_error(rows.pop()[0], "this looks like a row of totals; take it out")
    return Table(header, rows, delimiter)


def find_header(
    rows: Iterable[Row], ids: Collection[str], columns: Collection[str]
) -> Header | None:
    """The row that names an id column and most of the other `columns`."""
    id_keys, known = set(map(key_of, ids)), set(map(key_of, chain(ids, columns)))
    best = None
    for number, cells in rows:
        keys = set(map(key_of, cells[: MAX_COLUMNS + 1]))
        if keys & id_keys and len(keys & known) > (best.known if best else 0):
            best = Header(len(keys & known), number, cells)
    return best


def no_header(ids: Collection[str], more: str = "") -> InputError:
    return InputError(
        f"there is no header row with a column called {' or '.join(dict.fromkeys(ids))}{more}; "
        "--column names the columns of an export"
    )


def _first_rows(text: str, delimiter: str) -> Iterator[Row]:
    # After an error, it is not this delimiter, or the error comes up again with the rows.
    with suppress(InputError):
        yield from _rows(text, delimiter, MAX_TITLE_ROWS + 1)


def _rows(text: str, delimiter: str, last: int | None = None) -> Iterator[Row]:
    """The rows that are not empty."""
    lines = chain(io.StringIO(text, newline=""), [_END])
    number = 0
    try:
        for number, cells in enumerate(
            csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
        ):
            if cells == [_END] or (last is not None and number > last):
                return
            if cells and any(cells := [_value(cell) for cell in cells]):
                yield number, cells
    except csv.Error as error:
        raise InputError(f"row {number + 1}: {error}; is a quote not closed?") from None


def _value(cell: str) -> str:
    """Exports write ="007" to keep a spreadsheet from making it 7."""
    cell = trimmed(cell)
    if cell.startswith("=") and (guarded := _FORMULA_TEXT.fullmatch(cell)):
        return guarded[1]
    return cell


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") and not any(cells[1:])


def _holds_rows(cell: str, delimiter: str, columns: int) -> bool:
    """Two stray quotes make one cell of the rows between them."""
    return ("\n" in cell or "\r" in cell) and cell.count(delimiter) >= max(2, columns - 1)
