"""Opens users' files, and collects their errors so that all are reported at once.

A file goes from bytes to text (`text`), to a tree (`json_yaml`) or rows (`csv_table`), and then
to records (`record`), whose getters validate each field. The loaders in `files` see only records,
so they work alike for every syntax. To add a syntax, write its parser, give its suffix to
`_FORMATS`, and call the parser from `_document`.
"""

import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.csv_table import CsvTable, parse_csv
from opmatsp_allocator.files.parsing.json_yaml import parse_json, parse_yaml
from opmatsp_allocator.files.parsing.normalization import DECIMAL_MARKS, NumberFormat, key_of
from opmatsp_allocator.files.parsing.record import InputRecord, SourceFile, id_names, short_repr
from opmatsp_allocator.files.parsing.text import FilePath, log, name_of, read_text

MAX_ERRORS_SHOWN = 1_000

_FORMATS = {".json": "json", ".yaml": "yaml", ".yml": "yaml", ".csv": "csv", ".tsv": "csv"}
_YAML_LIST = re.compile(r"^ ?[\"']?(robots|tasks|locations|image)[\"']? ?:|^- |^---$", re.M | re.I)
# The decimal mark that goes with each delimiter, where there is one.
_USUAL_MARKS = {",": ".", ";": ","}


class FileReader:
    """A context in which files are read. Leaving it raises one InputError for all their errors.

    `encoding` is for files that have no byte-order mark, and `decimal` is "point" or "comma".
    """

    def __init__(self, encoding: str | None = None, decimal: str | None = None) -> None:
        if decimal is not None and decimal not in DECIMAL_MARKS:
            raise InputError(f"decimal must be point or comma, not {decimal!r}")
        self._encoding = encoding
        self._mark = DECIMAL_MARKS.get(decimal or "")
        self._errors: dict[str, None] = {}
        self._sources: list[SourceFile] = []
        self._open_tables: set[str] = set()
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
        return not self._errors

    def error(self, line: str) -> None:
        self._errors[line] = None

    def raise_errors(self) -> None:
        lines = list(self._errors)
        if len(lines) > MAX_ERRORS_SHOWN:
            lines[MAX_ERRORS_SHOWN:] = [f"and {len(lines) - MAX_ERRORS_SHOWN:,} more"]
        self._errors = {}
        if lines:
            raise InputError("\n".join(lines)) from None

    def document(self, path: FilePath) -> InputRecord:
        """A JSON or YAML file. If it cannot be parsed, the context ends here."""
        with _naming(path):
            text = read_text(path, self._encoding)
            return self._document(path, text, _format_of(path, text), None)

    def open(
        self, path: FilePath, key: str, columns: Collection[str]
    ) -> InputRecord | list[InputRecord]:
        """A document, in which a bare list stands under `key`; or the rows of a CSV file."""
        with _naming(path):
            text = read_text(path, self._encoding)
            format = _format_of(path, text)
            if format == "csv":
                return self._rows(path, text, key.removesuffix("s"), columns)
            return self._document(path, text, format, key)

    def table(self, path: FilePath, key: str, columns: Collection[str] = ()) -> list[InputRecord]:
        """The rows of a CSV file, or the list under `key` in a document. Errors are collected."""
        real = os.path.realpath(os.fspath(path).replace("\0", ""))
        try:
            if real in self._open_tables:
                raise InputError(f"{name_of(path)}: {key} names a file that leads back here")
            self._open_tables.add(real)
            opened = self.open(path, key, columns)
            if isinstance(opened, list):
                return opened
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

    def _document(self, path: FilePath, text: str, format: str, key: str | None) -> InputRecord:
        tree = parse_json(text) if format == "json" else parse_yaml(text)
        if isinstance(tree, list) and key:
            tree = {key: tree}
        if not isinstance(tree, dict):
            raise InputError(f"it must hold a mapping of names to values, not {short_repr(tree)}")
        return InputRecord(self._source(path, NumberFormat(), is_csv=False), "", tree.items())

    def _rows(
        self, path: FilePath, text: str, noun: str, columns: Collection[str]
    ) -> list[InputRecord]:
        def report_error(row: int, cause: str) -> None:
            self.error(f"{name_of(path)}, row {row}: {cause}")

        sheet = parse_csv(text, id_names(noun), columns, report_error)
        usual = _USUAL_MARKS.get(sheet.delimiter, "")
        source = self._source(path, NumberFormat(self._mark, _cells(sheet, columns), usual), True)
        return [
            InputRecord(source, f"row {number}", zip(sheet.header, cells, strict=True), noun)
            for number, cells in sheet.rows
        ]

    def _source(self, path: FilePath, numbers: NumberFormat, is_csv: bool) -> SourceFile:
        folder = Path(os.path.expanduser(path)).parent
        source = SourceFile(name_of(path), folder, numbers, self.error, self.table, is_csv)
        self._sources.append(source)
        return source


@contextmanager
def _naming(path: FilePath) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name_of(path)}: {error}") from None


def _format_of(path: FilePath, text: str) -> str:
    if not text or text.isspace():
        raise InputError("the file is empty")
    if known := _FORMATS.get(Path(path).suffix.lower()):
        return known
    if text.lstrip().startswith(("{", "[")):
        return "json"
    return "yaml" if _YAML_LIST.search(text) else "csv"


def _cells(sheet: CsvTable, columns: Collection[str]) -> Iterator[str]:
    """The cells that say how the file spells numbers; an id or an extra column does not."""
    keys = set(map(key_of, columns))
    used = [index for index, name in enumerate(sheet.header) if key_of(name) in keys]
    return (cells[index] for _, cells in sheet.rows for index in used)
