"""One date and time as an export spells it, in every way that it can be read.

Nothing is guessed here. A text such as 07/03/2025 has a reading for each order of day, month and
year, and the column as a whole chooses among them. Every word must be understood: a general date
parser fills in what is missing, picks an order, and reverses the sign of GMT+0100.
"""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone
from typing import NamedTuple

from dateutil.parser import parserinfo

ORDERS = ("dmy", "mdy", "ymd")

_WORDS = parserinfo()
_MAX_LENGTH = 100
_CLOCK = re.compile(
    r"(?<![\d+])(?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>\d\d)([.,:](?P<part>\d{1,9}))?)?"
    r"(?![\d:])(\s*(?P<half>[ap])\.?m\b\.?|\s*(uhr|h)\b)?"
    r"(\s*(?P<zone>(gmt|utc?)?\s*(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?![\d./-])))?"
)
# Clocks without colons: 20250314T085930, and 14.3.2025 8.59.30 or 2025-03-14-08.59.30.
_PACKED_CLOCK = re.compile(r"^(\d{8}|\d{4}-\d\d-\d\d)[t _-]?(\d\d)(\d\d)(\d\d)?(\d{3})?(?!\d)")
_DOTTED_CLOCK = re.compile(r"^(\w+[./-]\w+[./-]\d+)[t -]+(\d\d?)\.(\d\d)(?:\.(\d\d))?(?!\d)")
# Those that mean one thing the world over; CST, BST and IST do not.
_ZONES = {"z": 0, "utc": 0, "ut": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9, "est": -5, "edt": -4, "mdt": -6}
_ZONES |= {"pst": -8, "pdt": -7}
_FILLERS = ("t", "at", "of", "st", "nd", "rd", "th", "年", "月", "日")


class Timestamp(NamedTuple):
    days: dict[str, date] | None
    """The date under each order that makes one of it. None for a bare time of day."""
    clock: time
    has_seconds: bool
    has_points: bool
    """Between the parts of its date, which is a custom of those who put the day first."""

    def moment(self, order: str) -> datetime:
        day = self.days[order] if self.days else date(2000, 1, 1)
        return datetime.combine(day, self.clock, self.clock.tzinfo or timezone.utc)


def read_timestamp(text: str) -> Timestamp | None:
    """None if the text is no date or time of day, or not wholly understood."""
    if len(text) > _MAX_LENGTH:
        return None
    text = unicodedata.normalize("NFKC", text).casefold().replace("\u2212", "-").removeprefix("'")
    text = _PACKED_CLOCK.sub(_with_colons, _DOTTED_CLOCK.sub(_with_colons, text))
    found = _CLOCK.search(text)
    rest = f"{text[: found.start()]} {text[found.end() :]}" if found else text
    if found and found["zone"]:
        # After an offset, JavaScript and Java name the zone as well.
        rest = re.sub(r"\([^()]*\)$|\[[^\[\]]*\]$", "", rest)
    words = [word for word in re.findall(r"\d+|[^\W\d_]+|[^\s,./:-]", rest) if word not in _FILLERS]
    zones = [_ZONES[word] for word in words if word in _ZONES]
    words = [word for word in words if word not in _ZONES]
    try:
        clock = _clock(found, zones[0] if zones else None) if found else time()
    except ValueError:
        return None
    days = _days(words) if words or not found else None
    if days == {} or len(zones) > bool(found):
        return None
    has_seconds = not found or bool(found["second"] or found["half"])
    return Timestamp(days, clock, has_seconds, re.search(r"\d\. ?\d+\. ?\d", rest) is not None)


def _with_colons(found: re.Match[str]) -> str:
    day, *parts = found.groups()
    return f"{day} {':'.join(filter(None, parts))}"


def _clock(found: re.Match[str], named_offset: int | None) -> time:
    hour, zone = int(found["hour"]), None
    if found["half"]:
        if hour > 12:
            raise ValueError("no such hour")
        hour = hour % 12 + 12 * (found["half"] == "p")
    if found["zone"]:
        offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        zone = timezone(-offset if found["sign"] == "-" else offset)
    elif named_offset is not None:
        zone = timezone(timedelta(hours=named_offset))
    microsecond = int((found["part"] or "").ljust(6, "0")[:6])
    return time(hour, int(found["minute"]), int(found["second"] or 0), microsecond, zone)


def _days(words: list[str]) -> dict[str, date]:
    weekdays = {_WORDS.weekday(word) for word in words} - {None}
    words = [word for word in words if _WORDS.weekday(word) is None]
    if len(words) == 1 and len(packed := words[0]) == 8:
        words = [packed[:4], packed[4:6], packed[6:]]
    if len(words) != 3:
        return {}
    days = {}
    for order in ORDERS:
        day, month, year = (words[order.index(part)] for part in "dmy")
        if len(year) not in (2, 4) or len(day) > 2:
            continue
        # As in 14-MAR-25, a short year comes last beside a month's name.
        if order == "ymd" and len(year) == 2 and not month.isdigit():
            continue
        with suppress(ValueError, OverflowError):
            number = int(year) if len(year) == 4 else int(year) + (1900 if year >= "69" else 2000)
            read = date(number, _WORDS.month(month) or int(month), int(day))
            if weekdays <= {read.weekday()}:
                days[order] = read
    # What only one order can spell, such as 2025-03-14 or 14 March 2025, suits a column of any.
    if len(words[0]) == 4 or not all(map(str.isdigit, words)):
        return {order: read for read in days.values() for order in ORDERS}
    return days
