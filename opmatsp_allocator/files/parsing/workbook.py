"""Excel workbooks, whose cells become the text that the sheet's CSV would hold.

A workbook is a ZIP archive of XML, so the limits on size are held against what it unpacks to.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from itertools import repeat
from typing import Any

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing import csv_table, text
from opmatsp_allocator.files.parsing.csv_table import Row
from opmatsp_allocator.files.parsing.normalization import unambiguous
from opmatsp_allocator.model.entities import folded

UNCALCULATED = "=\ufffe"
"""Stands for a formula whose result was never saved, as when a program wrote the workbook."""

_MAX_PARTS = 10_000
_LAST_ROW = 1 << 20
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


class Workbook:
    """Raises InputError with a message that does not name the file."""

    def __init__(self, data: bytes) -> None:
        # Slow to import, and most files are text.
        from openpyxl import load_workbook

        with _reading():
            has_formulas = _check_archive(data)
            options = {"read_only": True, "keep_links": False}
            self._values = load_workbook(io.BytesIO(data), data_only=True, **options)
            self._formulas = load_workbook(io.BytesIO(data), **options) if has_formulas else None
        sheets = self._values.worksheets
        self.names: list[str] = [sheet.title for sheet in sheets]
        self.visible: list[str] = [it.title for it in sheets if it.sheet_state == "visible"]
        self._cells = self._characters = 0

    def sheet_called(self, name: str) -> str:
        """The sheet of this name, or of this number."""
        for title in self.names:
            if folded(title) == folded(name):
                return title
        if name in map(str, range(1, len(self.names) + 1)):
            return self.names[int(name) - 1]
        raise InputError(
            f"there is no sheet {name!r}; the sheets are {', '.join(map(repr, self.names))}"
        )

    def rows(self, name: str, last: int | None = None) -> list[Row]:
        """The rows that are not empty."""
        with _reading():
            return list(self._rows(name, last))

    def _rows(self, name: str, last: int | None) -> Iterator[Row]:
        formulas = _cells_of(self._formulas, name) if self._formulas else repeat(())
        both = zip(_cells_of(self._values, name), formulas, strict=False)
        for number, (cells, written) in enumerate(both, 1):
            if last is not None and number > last:
                return
            texts = list(map(_text_of, cells))
            for index, cell in enumerate(written):
                saved = cells[index]
                if cell.data_type == "f" and saved.value is None and saved.data_type != "str":
                    texts[index] = UNCALCULATED
            self._count(number, texts)
            while texts and not texts[-1]:
                texts.pop()
            if texts:
                yield number, texts

    def _count(self, number: int, texts: list[str]) -> None:
        """Cells may share one long text, and a far cell stands for all those before it."""
        self._cells += len(texts)
        self._characters += sum(map(len, texts))
        if self._cells > csv_table.MAX_CELLS or number > _LAST_ROW:
            raise InputError(f"the file has more than the limit of {csv_table.MAX_CELLS:,} cells")
        if self._characters > text.MAX_BYTES:
            raise InputError(f"its text is larger than the limit of {text.MAX_BYTES >> 20} MiB")


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part makes it raise.
        raise InputError(
            f"this is no .xlsx workbook, or a damaged one ({' '.join(str(error).split())[:200]}); "
            "save the sheet as CSV or .xlsx"
        ) from None


def _check_archive(data: bytes) -> bool:
    """Refuse what is beyond the limits. Returns whether there may be formulas."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if len(parts) > _MAX_PARTS or sum(part.file_size for part in parts) > text.MAX_BYTES:
            raise InputError(
                f"unpacked, the workbook is beyond the limit of {text.MAX_BYTES >> 20} MiB "
                f"or {_MAX_PARTS:,} parts"
            )
        has_formulas = False
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("a part is packed in a way that workbooks are not")
            with archive.open(part) as file:
                # A part that understates its size ends there, and fails its checksum.
                content = file.read(part.file_size + 1).replace(b"\0", b"")
            if b"<!ENTITY" in content and not part.filename.startswith("xl/media/"):
                raise ValueError("it declares XML entities, which could unpack to any size")
            has_formulas |= _FORMULA.search(content) is not None
    return has_formulas


def _cells_of(book: Any, name: str) -> Iterator[tuple[Any, ...]]:
    sheet = book[name]
    # Some programs state a smaller range than they fill.
    sheet.reset_dimensions()
    return sheet.iter_rows()


def _text_of(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        return text.trimmed(text.with_plain_spaces(value))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    shown = cell.number_format or ""
    # A bare date is held as its midnight, and its time of day may be in another column.
    if isinstance(value, datetime) and value.time() == time() and "h" not in shown.lower():
        return str(value.date())
    if isinstance(value, bool | date | time):
        return str(value)
    if value % 1:
        return unambiguous(f"{value:.15g}")
    # An id such as 00041 is often a number that is shown with leading zeros.
    return f"{int(value):0{len(shown) if set(shown) == {'0'} else 1}d}"
