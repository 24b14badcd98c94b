"""Tables for a terminal and for a spreadsheet, in which users' text stays text."""

import csv
import io
import unicodedata
from collections.abc import Iterable, Sequence

Cell = str | int | float | None

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def printable(text: str) -> str:
    """The text with every character that a terminal could act on written as an escape."""
    if text.isprintable():
        return text
    return "".join(
        letter
        if letter.isprintable() or unicodedata.category(letter) == "Zs"
        else letter.encode("unicode_escape").decode()
        for letter in text
    )


def format_number(number: float) -> str:
    """To two decimals, without trailing zeros; a small number keeps three digits."""
    if 0 < abs(number) < 0.1:
        return f"{number:.3g}"
    return f"{number:.2f}".rstrip("0").rstrip(".")


def format_table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """Aligned columns, numbers to the right, without a last newline."""
    table = [header, *rows]
    texts = [[_text(cell) for cell in row] for row in table]
    widths = [max(map(_width, column)) for column in zip(*texts, strict=True)]
    numeric = [any(map(_is_number, column)) for column in zip(*table, strict=True)]

    def padded(text: str, width: int, right: bool) -> str:
        padding = " " * (width - _width(text))
        return padding + text if right else text + padding

    return "\n".join("  ".join(map(padded, row, widths, numeric)).rstrip() for row in texts)


def format_csv(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(_guarded, row) for row in (header, *rows))
    return out.getvalue()


def _guarded(cell: Cell) -> Cell:
    if isinstance(cell, float):
        return f"{cell:.12g}"
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    # A spreadsheet that splits at semicolons would start a new cell there.
    parts = (
        "'" + part if part.lstrip(' "').startswith(_FORMULA_STARTS) else part
        for part in text.split(";")
    )
    return ";".join(parts)


def _text(cell: Cell) -> str:
    if cell is None:
        return ""
    return format_number(cell) if isinstance(cell, float) else printable(str(cell))


def _is_number(cell: Cell) -> bool:
    if isinstance(cell, str):
        return cell.endswith("%") and cell[:-1].lstrip("+-").replace(".", "").isdigit()
    return cell is not None


def _width(text: str) -> int:
    """In a terminal's columns."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) in "WF")
        for letter in text
    )
