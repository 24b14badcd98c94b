"""Opens users' files, and gathers their faults so that all are reported at once."""

import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.documents import parse_json, parse_yaml
from opmatsp_allocator.files.parsing.record import Record, Source, id_names, shown
from opmatsp_allocator.files.parsing.sheets import Sheet, parse_sheet
from opmatsp_allocator.files.parsing.spelling import DECIMAL_MARKS, Numbers, key_of
from opmatsp_allocator.files.parsing.text import FilePath, log, name_of, read_text

MOST_FAULTS_SHOWN = 1_000

_FORMATS = {".json": "json", ".yaml": "yaml", ".yml": "yaml", ".csv": "csv", ".tsv": "csv"}
_YAML_LIST = re.compile(r"^ ?[\"']?(robots|tasks|locations|image)[\"']? ?:|^- |^---$", re.M | re.I)
# The decimal mark that goes with each delimiter, where there is one.
_USUAL_MARKS = {",": ".", ";": ","}


class Reading:
    """A context in which files are read. Leaving it raises one InputError for all their faults.

    `encoding` is for files that have no byte-order mark, and `decimal` is "point" or "comma".
    """

    def __init__(self, encoding: str | None = None, decimal: str | None = None) -> None:
        if decimal is not None and decimal not in DECIMAL_MARKS:
            raise InputError(f"decimal must be point or comma, not {decimal!r}")
        self._encoding = encoding
        self._mark = DECIMAL_MARKS.get(decimal or "")
        self._faults: dict[str, None] = {}
        self._sources: list[Source] = []
        self._open_tables: set[str] = set()
        self.whole = True
        """Whether every file could be opened and parsed."""

    def __enter__(self) -> "Reading":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if isinstance(error, InputError):
            for line in str(error).splitlines():
                self.fault(line)
        if error is None or isinstance(error, InputError):
            self.raise_faults()

    @property
    def ok(self) -> bool:
        return not self._faults

    def fault(self, line: str) -> None:
        self._faults[line] = None

    def raise_faults(self) -> None:
        lines = list(self._faults)
        if len(lines) > MOST_FAULTS_SHOWN:
            lines[MOST_FAULTS_SHOWN:] = [f"and {len(lines) - MOST_FAULTS_SHOWN:,} more"]
        self._faults = {}
        if lines:
            raise InputError("\n".join(lines)) from None

    def document(self, path: FilePath) -> Record:
        """A JSON or YAML file. If it cannot be parsed, the reading ends here."""
        with _naming(path):
            text = read_text(path, self._encoding)
            return self._document(path, text, _format_of(path, text), None)

    def open(self, path: FilePath, key: str, columns: Collection[str]) -> Record | list[Record]:
        """A document, in which a bare list stands under `key`; or the rows of a CSV file."""
        with _naming(path):
            text = read_text(path, self._encoding)
            format = _format_of(path, text)
            if format == "csv":
                return self._rows(path, text, key.removesuffix("s"), columns)
            return self._document(path, text, format, key)

    def table(self, path: FilePath, key: str, columns: Collection[str] = ()) -> list[Record]:
        """The rows of a CSV file, or the list under `key` in a document. The reading goes on."""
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
            self.whole = False
            self.fault(str(error))
            return []
        finally:
            self._open_tables.discard(real)

    def note_unread(self) -> None:
        """Log the fields that were not used, since a misspelt one looks just like an extra one."""
        for source in self._sources:
            names = dict.fromkeys(name for record in source.records for name in record.unread())
            if names:
                log.warning("%s: ignored %s", source.name, ", ".join(map(shown, list(names)[:20])))

    def _document(self, path: FilePath, text: str, format: str, key: str | None) -> Record:
        tree = parse_json(text) if format == "json" else parse_yaml(text)
        if isinstance(tree, list) and key:
            tree = {key: tree}
        if not isinstance(tree, dict):
            raise InputError(f"it must hold a mapping of names to values, not {shown(tree)}")
        return Record(self._source(path, Numbers(), is_sheet=False), "", tree.items())

    def _rows(self, path: FilePath, text: str, noun: str, columns: Collection[str]) -> list[Record]:
        def fault(row: int, cause: str) -> None:
            self.fault(f"{name_of(path)}, row {row}: {cause}")

        sheet = parse_sheet(text, id_names(noun), columns, fault)
        usual = _USUAL_MARKS.get(sheet.delimiter, "")
        source = self._source(path, Numbers(self._mark, _cells(sheet, columns), usual), True)
        return [
            Record(source, f"row {number}", zip(sheet.header, cells, strict=True), noun)
            for number, cells in sheet.rows
        ]

    def _source(self, path: FilePath, numbers: Numbers, is_sheet: bool) -> Source:
        folder = Path(os.path.expanduser(path)).parent
        self._sources.append(Source(self, name_of(path), folder, numbers, is_sheet))
        return self._sources[-1]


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


def _cells(sheet: Sheet, columns: Collection[str]) -> Iterator[str]:
    """The cells that say how the file spells numbers; an id or an extra column does not."""
    keys = set(map(key_of, columns))
    used = [index for index, name in enumerate(sheet.header) if key_of(name) in keys]
    return (cells[index] for _, cells in sheet.rows for index in used)
