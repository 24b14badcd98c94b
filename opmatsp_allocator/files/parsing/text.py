"""From a file's bytes to its text, however it was saved."""

import codecs
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from opmatsp_allocator.errors import InputError

FilePath = str | os.PathLike[str]

MAX_BYTES = 64 << 20
STANDARD_INPUT = "-"
ARCHIVE = b"PK\x03\x04"

log = logging.getLogger(__package__)

_listed: ContextVar[list[str]] = ContextVar("listed")

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
# Western text has few accented letters in a row, and few signs. Other scripts, read as
# Windows-1252, give long runs of letters, or signs in the middle of words.
_LETTER = "À-ÖØ-öø-ÿŒœŠšŽž"
_SIGN = "€£¥§©®°±²³µ·¼½¾\xd7¿¡"
_NOT_WESTERN = re.compile(
    f"[^\0-\x7f{_LETTER}{_SIGN}\xa0«»ºª™…•\u2013\u2014\u2018-\u201e]"
    f"|[a-z][À-ÖØ-ÞŒŠŽ]|[{_LETTER}]{{4}}|[{_SIGN}][{_LETTER}]|[a-z{_LETTER}][{_SIGN}][a-z]"
    f"|(?<![A-Za-z])[{_LETTER}]{{2,}}(?![A-Za-z{_LETTER}])|(?<![^\\W\\d])[{_LETTER}](?=-?\\d)"
)
_SAMPLE = 4 << 20
_UNREADABLE = re.compile("[\ufffd\ud800-\udfff]")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"


def name_of(path: FilePath) -> str:
    """What messages call the file."""
    return "standard input" if path == STANDARD_INPUT else os.fspath(path)


@contextmanager
def files_read() -> Iterator[list[str]]:
    """Lists the files that are read inside the block, also those that others refer to."""
    paths: list[str] = []
    token = _listed.set(paths)
    try:
        yield paths
    finally:
        _listed.reset(token)


@contextmanager
def notes_to(receive: Callable[[str], object]) -> Iterator[None]:
    """Passes on the notes of the readers inside the block, for a program with a log of its own."""

    class Relay(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            receive(record.getMessage())

    log.addHandler(relay := Relay(logging.WARNING))
    try:
        yield
    finally:
        log.removeHandler(relay)


def note_read(path: FilePath) -> None:
    _listed.get([]).append(os.path.expanduser(path))


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """A file's text. Raises InputError with a message that does not name the file."""
    return decoded(read_bytes(path), path, encoding)


def decoded(data: bytes, path: FilePath, encoding: str | None) -> str:
    """Bytes of an unknown code page become U+FFFD, so they are a fault only where they matter."""
    if data.startswith(_OLD_WORKBOOK):
        raise InputError(
            "this is an .xls workbook, or one with a password; save the sheet as CSV or .xlsx"
        )
    chosen = _marked_encoding(data) or encoding
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"there is no text encoding called {encoding!r}") from None
    except UnicodeError as error:
        if chosen:
            raise InputError(f"this is not {chosen} text: {error}") from None
        text = _decode_code_page(data, path)
    if "\0" in text:
        raise InputError("this is not a text file")
    return with_plain_spaces(text.lstrip("\ufeff").rstrip("\x1a"))


def with_plain_spaces(text: str) -> str:
    """No-break spaces come with pasted text, and look like any other."""
    return text.replace("\xa0", " ").replace("\u202f", " ")


def is_garbled(text: str) -> bool:
    """Whether the text holds characters that could not be decoded."""
    return not text.isascii() and _UNREADABLE.search(text) is not None


def trimmed(text: str) -> str:
    """The text without the spaces and invisible marks round it."""
    return text.strip().strip(_INVISIBLE).strip()


def read_bytes(path: FilePath) -> bytes:
    try:
        if path == STANDARD_INPUT:
            data = sys.stdin.buffer.read(MAX_BYTES + 1)
        else:
            with open(os.path.expanduser(path), "rb") as file:
                data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES >> 20} MiB")
    note_read(path)
    return data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every ASCII character has a zero byte on the same side.
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) // 8 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_code_page(data: bytes, path: FilePath) -> str:
    mended = data.decode("utf-8", "replace")
    broken = mended.count("\ufffd")
    if len(mended) - len(mended.encode("ascii", "ignore")) > 3 * broken:
        return mended  # It is UTF-8 with a few stray bytes.
    western = data.decode("cp1252", "replace")
    words = {word for word in re.split(r"[\s,;]", western[:_SAMPLE]) if not word.isascii()}
    if "\0" in western or 4 * sum(bool(_NOT_WESTERN.search(word)) for word in words) > len(words):
        return data.decode("ascii", "replace")
    log.warning("%s: not UTF-8, so read as Windows-1252; --encoding names another", name_of(path))
    return western
