"""Opens users' files, and collects their errors so that all are reported at once.

A file goes from bytes to text (`text`), to a tree (`json_yaml`) or rows (`csv_table`, `workbook`),
and then to records (`record`), whose getters validate each field. The loaders in `files` see only
records, so they work alike for every syntax. To add a syntax, write its parser, give its suffix to
`_FORMATS`, and call the parser from `_document`.
"""

import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.columns import ColumnMap
from opmatsp_allocator.files.parsing.csv_table import (
    MAX_TITLE_ROWS,
    Header,
    Table,
    find_header,
    no_header,
    parse_csv,
    table_of,
)
from opmatsp_allocator.files.parsing.json_yaml import parse_json, parse_yaml
from opmatsp_allocator.files.parsing.normalization import DECIMAL_MARKS, NumberFormat, key_of
from opmatsp_allocator.files.parsing.record import InputRecord, SourceFile, id_names, short_repr
from opmatsp_allocator.files.parsing.text import (
    ARCHIVE,
    FilePath,
    decoded,
    log,
    name_of,
    read_bytes,
)
from opmatsp_allocator.files.parsing.workbook import UNCALCULATED, Workbook
from opmatsp_allocator.model.faults import Faults

_FORMATS = {".json": "json", ".yaml": "yaml", ".yml": "yaml", ".csv": "csv", ".tsv": "csv"}
_YAML_LIST = re.compile(
    r"^ ?[\"']?(robots|tasks|locations|stations|image)[\"']? ?:|^- |^---$", re.M | re.I
)
_WITH_SHEET = re.compile(r"(.*\.xls[xm])#(.+)", re.I)
# The decimal mark that goes with each delimiter, where there is one.
_USUAL_MARKS = {",": ".", ";": ","}
# A sheet that names so many known columns is more than a lookalike of the table that is wanted.
_CONVINCING_COLUMNS = 3


class FileReader:
    """A context in which files are read. Leaving it raises one InputError for all their errors.

    `encoding` is for files that have no byte-order mark, and `decimal` is "point" or "comma".
    `sheet` is that of the tasks; any workbook's name may also end in its sheet, as in a.xlsx#May.
    """

    def __init__(
        self,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        columns: ColumnMap | None = None,
    ) -> None:
        if decimal is not None and decimal not in DECIMAL_MARKS:
            raise InputError(f"decimal must be point or comma, not {decimal!r}")
        self._encoding = encoding
        self._mark = DECIMAL_MARKS.get(decimal or "")
        self._sheets = {"tasks": str(sheet)} if sheet else {}
        self._columns = columns or ColumnMap()
        self._faults = Faults()
        self._sources: list[SourceFile] = []
        self._open_tables: set[str] = set()
        # A file that serves twice, such as a fleet file, is read once.
        self._contents: dict[str, str | Workbook] = {}
        self._documents: dict[str, InputRecord] = {}
        self.all_parsed = True
        """Whether every file could be opened and parsed."""

    def __enter__(self) -> "FileReader":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if isinstance(error, InputError):
            for line in str(error).splitlines():
                self.error(line)
        if error is None or isinstance(error, InputError):
            self.raise_errors()

    @property
    def ok(self) -> bool:
        return not self._faults

    def error(self, cause: str, file: str = "", where: str = "", subject: str = "") -> None:
        self._faults.add(cause, file, where, subject)

    def raise_errors(self) -> None:
        faults, self._faults = self._faults, Faults()
        if faults:
            raise InputError(str(faults)) from None

    def document(self, path: FilePath) -> InputRecord:
        """A JSON or YAML file. If it cannot be parsed, the context ends here."""
        with _naming(path):
            content = self._content(path)
            if isinstance(content, Workbook):
                raise InputError("this is a workbook, where JSON or YAML is needed")
            return self._document(path, content, None)

    def peek(self, path: FilePath) -> InputRecord | None:
        """The file, if it is a mapping in JSON or YAML. Its faults are left to whoever needs it."""
        try:
            content = self._content(path)
            if isinstance(content, str) and _format_of(path, content) != "csv":
                return self._document(path, content, None)
        except InputError:
            pass
        return None

    def open(
        self, path: FilePath, key: str, columns: Collection[str]
    ) -> InputRecord | list[InputRecord]:
        """A document, in which a bare list stands under `key`; or the rows of a table."""
        with _naming(path):
            named = None if os.path.exists(_real(path)) else _WITH_SHEET.fullmatch(os.fspath(path))
            content = self._content(named[1] if named else path)
            if isinstance(content, str) and _format_of(path, content) != "csv":
                return self._document(path, content, key)
            ids = id_names(key.removesuffix("s"))
            ids = (*self._columns.names(key, ids), *ids)
            known = (*columns, *self._columns.names(key, columns))

            def report_error(row: int, cause: str) -> None:
                self.error(cause, name_of(path), f"row {row}")

            if isinstance(content, str):
                table = parse_csv(content, ids, known, report_error)
            else:
                wanted = named[2] if named else self._sheets.pop(key, None)
                sheet, header = _choose_sheet(content, wanted, key, ids, known)
                table = table_of(content.rows(sheet), header, report_error)
            return self._records(path, table, key, columns)

    def table(self, path: FilePath, key: str, columns: Collection[str] = ()) -> list[InputRecord]:
        """The rows of a table, or the list under `key` in a document. Errors are collected."""
        real = _real(path)
        try:
            if real in self._open_tables:
                raise InputError(f"{name_of(path)}: {key} names a file that leads back here")
            self._open_tables.add(real)
            opened = self.open(path, key, columns)
            if isinstance(opened, list):
                return opened
            if opened.has("tasks"):
                opened.skip(*opened.unread())
            if not opened.has(key):
                raise InputError(f"{name_of(path)}: there is no list of {key}")
            return opened.records(key, columns)
        except InputError as error:
            self.all_parsed = False
            self.error(str(error))
            return []
        finally:
            self._open_tables.discard(real)

    def warn_of_unused_fields(self) -> None:
        """Log the fields that were not used, since a misspelt one looks just like an extra one."""
        for source in self._sources:
            names = dict.fromkeys(name for record in source.records for name in record.unread())
            if names:
                log.warning(
                    "%s: ignored %s", source.name, ", ".join(map(short_repr, list(names)[:20]))
                )
        for table, sheet in self._sheets.items():
            log.warning("ignored the sheet %s, as the %s are in no workbook", repr(sheet), table)
        for table in self._columns.unread():
            log.warning("ignored the columns that are given for %s, as there are none", table)

    def _content(self, path: FilePath) -> str | Workbook:
        real = _real(path)
        if real not in self._contents:
            data = read_bytes(path)
            self._contents[real] = (
                Workbook(data) if data.startswith(ARCHIVE) else decoded(data, path, self._encoding)
            )
        return self._contents[real]

    def _document(self, path: FilePath, text: str, key: str | None) -> InputRecord:
        if known := self._documents.get(_real(path)):
            return known
        tree = parse_json(text) if _format_of(path, text) == "json" else parse_yaml(text)
        if isinstance(tree, list) and key:
            return InputRecord(self._source(path, NumberFormat(), False), "", [(key, tree)])
        if not isinstance(tree, dict):
            raise InputError(f"it must hold a mapping of names to values, not {short_repr(tree)}")
        top = InputRecord(self._source(path, NumberFormat(), False), "", tree.items())
        return self._documents.setdefault(_real(path), top)

    def _records(
        self, path: FilePath, table: Table, key: str, columns: Collection[str]
    ) -> list[InputRecord]:
        noun = key.removesuffix("s")
        rows = [list(zip(table.header, cells, strict=True)) for _, cells in table.rows]
        rows = self._columns.apply(key, (*id_names(noun), *columns), rows)
        # An id or an extra column does not say how the file spells numbers.
        keys = set(map(key_of, columns))
        used = (str(cell) for row in rows for name, cell in row if key_of(name) in keys)
        numbers = NumberFormat(self._mark, used, _USUAL_MARKS.get(table.delimiter, ""))
        source, records = self._source(path, numbers, is_csv=True), []
        read = keys | set(map(key_of, id_names(noun)))
        for (number, cells), row in zip(table.rows, rows, strict=True):
            unsaved = (
                [n for n, cell in row if UNCALCULATED in str(cell) and key_of(n) in read]
                if UNCALCULATED in cells
                else []
            )
            if unsaved:
                cause = f"{unsaved[0]} is a formula without a result; open and save the workbook"
                self.error(cause, source.name, f"row {number}")
            else:
                records.append(InputRecord(source, f"row {number}", row, noun))
        return records

    def _source(self, path: FilePath, numbers: NumberFormat, is_csv: bool) -> SourceFile:
        folder = Path(os.path.expanduser(path)).parent
        source = SourceFile(
            name_of(path), folder, numbers, self.error, self.table, self._columns, is_csv
        )
        self._sources.append(source)
        return source


@contextmanager
def _naming(path: FilePath) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name_of(path)}: {error}") from None


def _real(path: FilePath) -> str:
    return os.path.realpath(os.path.expanduser(os.fspath(path).replace("\0", "%00")))


def _format_of(path: FilePath, text: str) -> str:
    if not text or text.isspace():
        raise InputError("the file is empty")
    if known := _FORMATS.get(Path(path).suffix.lower()):
        return known
    if text.lstrip().startswith(("{", "[")):
        return "json"
    return "yaml" if _YAML_LIST.search(text) else "csv"


def _choose_sheet(
    book: Workbook, wanted: str | None, key: str, ids: Collection[str], known: Collection[str]
) -> tuple[str, Header]:
    """The sheet that is `wanted`, or is called `key`, or is alone in having such a table."""
    names = [book.sheet_called(wanted)] if wanted else book.visible
    names = [name for name in names if key_of(name) == key] or names
    headers = {
        name: header
        for name in names
        if (header := find_header(book.rows(name, MAX_TITLE_ROWS + 1), ids, known))
    }
    if not headers:
        raise no_header(ids)
    likely = [name for name in headers if headers[name].known >= _CONVINCING_COLUMNS] or [*headers]
    if len(likely) > 1:
        choice = "--sheet, or with " if key == "tasks" else ""
        raise InputError(
            f"the {key} could be in the sheets {', '.join(map(repr, likely))}; "
            f"choose one with {choice}#{likely[0]} after the file's name"
        )
    return likely[0], headers[likely[0]]
