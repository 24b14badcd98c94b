"""CSV as spreadsheets and warehouse systems export it."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import chain

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.normalization import key_of
from opmatsp_allocator.files.parsing.text import trimmed

MAX_ENTRIES = 200_000
MAX_COLUMNS = 1_000
MAX_CELLS = 5_000_000
MAX_TITLE_ROWS = 100

_DELIMITERS = ",;\t|"
# Read after the file's last line. It is a row of its own only if every quote was closed.
_END = "\uffff"
_FORMULA_TEXT = re.compile(r'="(.*)"')
_UNIT = re.compile(r"[(\[]?(|-|[cmk]?m(/[sh])?|m?s|sec|min|h|ft|in|k?g)[)\]]?")
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt):?", re.I)

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class CsvTable:
    header: list[str]
    rows: list[Row]
    """Each row's number as a spreadsheet shows it, and a cell for each column."""
    delimiter: str


def parse_csv(
    text: str,
    ids: Collection[str],
    columns: Collection[str],
    report_error: Callable[[int, str], None],
) -> CsvTable:
    """The table under the row that names an id column and most of the other `columns`.

    A row that cannot be split into the columns is left out, and reported to `report_error`.
    """
    if max(map(text.count, _DELIMITERS)) + max(map(text.count, "\r\n")) > MAX_CELLS:
        raise InputError(f"the file has more than the limit of {MAX_CELLS:,} cells")
    delimiter, header_number, header = _find_header(text, ids, columns)
    if len(header) > MAX_COLUMNS:
        raise InputError(f"the header has more than the limit of {MAX_COLUMNS:,} columns")
    rows: list[Row] = []
    filled = 0
    for number, cells in _rows(text, delimiter):
        if number <= header_number or cells == header or _is_comment(cells):
            continue
        if (filled := filled + 1) > MAX_ENTRIES:
            raise InputError(f"the file has more than the limit of {MAX_ENTRIES:,} rows")
        if any(_END in cell or _holds_rows(cell, delimiter, len(header)) for cell in cells):
            report_error(number, "a quote is not closed, so the rows after it cannot be told apart")
        elif any(cells[len(header) :]):
            report_error(
                number,
                f"it has {len(cells)} cells, but the header has {len(header)}; "
                f"a value that holds {delimiter!r} needs quotes",
            )
        elif filled == 1 and all(map(_UNIT.fullmatch, cells)):
            units = (cell.strip("()[]-") for cell in cells + [""] * len(header))
            header = [
                f"{name} ({unit})" if unit else name
                for name, unit in zip(header, units, strict=False)
            ]
        else:
            rows.append((number, (cells + [""] * len(header))[: len(header)]))
    if rows and _TOTAL.fullmatch(rows[-1][1][0]):
        report_error(rows.pop()[0], "this looks like a row of totals; take it out")
    return CsvTable(header, rows, delimiter)


def _find_header(
    text: str, ids: Collection[str], columns: Collection[str]
) -> tuple[str, int, list[str]]:
    id_keys, known = set(map(key_of, ids)), set(map(key_of, chain(ids, columns)))
    best, most = None, 0
    for delimiter in _DELIMITERS:
        try:
            for number, cells in _rows(text, delimiter, MAX_TITLE_ROWS + 1):
                keys = set(map(key_of, cells[: MAX_COLUMNS + 1]))
                if keys & id_keys and len(keys & known) > most:
                    best, most = (delimiter, number, cells), len(keys & known)
        except InputError:
            continue  # It is not this delimiter, or the error comes up again with the rows.
    if best is None:
        raise InputError(
            f"there is no header row with a column called {' or '.join(ids)}, "
            "and commas, semicolons, tabs or bars between the columns"
        )
    return best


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
