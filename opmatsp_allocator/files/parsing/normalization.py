"""Numbers and field names, as people spell them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from opmatsp_allocator.errors import InputError

DECIMAL_MARKS = {"point": ".", "comma": ","}

_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\W*$")
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[., '])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d+)?", re.ASCII
)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_MAX_NUMBER_LENGTH = 400


@lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    """What all spellings of a field's name share: "Pod X (m)", "podX" and "pod_x" give "podx"."""
    bare = _UNIT.sub("", unicodedata.normalize("NFKC", name[:200]))
    return "".join(filter(str.isalnum, bare.casefold()))


@lru_cache(maxsize=4096)
def unit_of(name: str) -> str:
    """The unit in brackets after a field's name, or nothing."""
    unit = _UNIT.search(unicodedata.normalize("NFKC", name[:200]))
    return unit[1].strip().casefold() if unit else ""


def unambiguous(number: str) -> str:
    """A number with a decimal point, spelt so that the point cannot be taken for a group's."""
    return f"{number}0" if _EITHER_WAY.fullmatch(number) else number


class NumberFormat:
    """Reads the numbers of one file, which has a decimal point or a decimal comma.

    Only a number such as 1,234 can be read both ways. It is settled by the `stated` mark; else
    by the file's other numbers, if they agree; else by the mark that is `usual` in such a file.
    """

    def __init__(
        self, stated: str | None = None, others: Iterable[str] = (), usual: str = "."
    ) -> None:
        self._stated = stated
        self._decimal: set[str] = set()
        self._grouping: set[str] = set()
        for other in () if stated else others:
            if "." in other or "," in other:
                self._learn(_tidy(other))
        self._decimal = self._decimal or set(usual)

    def read(self, text: str) -> float | None:
        """The number, or None if it is none. Raises InputError if it is ambiguous."""
        text = _tidy(text)
        if either := _EITHER_WAY.fullmatch(text):
            text = text.replace(either[1], "." if self._is_decimal(either[1], text) else "")
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped["group"], "")
        return float(text.replace(",", ".")) if _PLAIN.fullmatch(text) else None

    def _is_decimal(self, mark: str, text: str) -> bool:
        if self._stated:
            return mark == self._stated
        if self._decimal == {mark}:
            return True
        if mark in self._grouping and mark not in self._decimal:
            return False
        raise InputError(
            f"{text} could be {text.replace(mark, '')} or about {text.partition(mark)[0]}; "
            "spell it another way or, for a CSV file, give --decimal point or --decimal comma"
        )

    def _learn(self, text: str) -> None:
        if _EITHER_WAY.fullmatch(text):
            return
        if grouped := _GROUPED.fullmatch(text):
            self._grouping.add(grouped["group"])
            self._decimal |= {".", ","} & set(text) - {grouped["group"]}
        elif _PLAIN.fullmatch(text):
            self._decimal |= {".", ","} & set(text)


def _tidy(text: str) -> str:
    if len(text) > _MAX_NUMBER_LENGTH:
        return ""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    # A spreadsheet marks a number that it holds as text with an apostrophe.
    text = text.strip().removeprefix("'")
    # SAP, for one, writes the sign last.
    return f"-{text[:-1]}" if text.endswith("-") else text
