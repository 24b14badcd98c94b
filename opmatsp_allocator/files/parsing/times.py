"""Release times: seconds, or timestamps as a warehouse system exports them."""

import re
import warnings
from datetime import datetime, timezone

from opmatsp_allocator.files.parsing.record import InputRecord, short_repr
from opmatsp_allocator.files.parsing.text import log

_KEY = "release_time"
_TIMESTAMP = re.compile(r"(?=.*\d{4})(?=.*\d:\d\d).{,60}")
_YEAR_LAST = re.compile(r"(\d\d?)([./-])(\d\d?)\2\d{4}")
# Seconds since 1970, from 2001 on; and days since 1900, which is how a spreadsheet holds a date.
_UNIX_TIME = 1e9
_SPREADSHEET_DAYS = (40_000, 55_000)


def release_times(records: list[InputRecord]) -> list[float]:
    """Seconds as they stand, or timestamps counted from the earliest. An empty one is 0."""
    values = [record.value(_KEY) for record in records]
    day_first = _is_day_first([value for value in values if isinstance(value, str)])
    sorts: dict[str, None] = {}
    times: list[float | None] = []
    for record, value in zip(records, values, strict=True):
        sort, time = "", None
        if isinstance(value, str) and re.search(r"[:/]|\d-\d", value):
            if stamp := _timestamp(record, value.strip(), day_first):
                sort = f"a timestamp {'with' if stamp.tzinfo else 'without'} a time zone"
                time = stamp.replace(tzinfo=stamp.tzinfo or timezone.utc).timestamp()
        elif value is not None:
            time = record.number(_KEY, minimum=0)
            sort = "a Unix time" if time >= _UNIX_TIME else "seconds"
        times.append(time)
        if sort and record.ok:
            sorts[sort] = None
            if sort != (first := next(iter(sorts))):
                record.error(f"{_KEY} is {sort}, but the first one is {first}")
    given = [time for time in times if time is not None]
    start = 0.0 if "seconds" in sorts else min(given, default=0.0)
    if given and _SPREADSHEET_DAYS[0] < min(given) <= max(given) < _SPREADSHEET_DAYS[1]:
        log.warning(
            "%s: %s is read as seconds; if it holds a spreadsheet's dates, save them as dates",
            records[0].source.name,
            _KEY,
        )
    return [0.0 if time is None else round(time - start, 6) for time in times]


def _is_day_first(texts: list[str]) -> bool | None:
    """How dates such as 01/02/2025 are meant, or None if the file does not tell."""
    dates = {date[0]: date for text in texts if (date := _YEAR_LAST.match(text.strip()))}.values()
    day_first = any(int(date[1]) > 12 or date[2] == "." for date in dates)
    month_first = any(int(date[3]) > 12 for date in dates)
    if day_first != month_first:
        return day_first
    # Within one day, the times are as far apart whichever day it is.
    return True if len(dates) < 2 else None


def _timestamp(record: InputRecord, text: str, day_first: bool | None) -> datetime | None:
    from dateutil import parser

    year_last = _YEAR_LAST.match(text) is not None
    if year_last and day_first is None:
        record.error(
            f"{_KEY} {short_repr(text)} could have the day or the month first; use 2025-01-31"
        )
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", parser.UnknownTimezoneWarning)
            if _TIMESTAMP.fullmatch(text[:100]):
                stamp = parser.parse(text, dayfirst=bool(year_last and day_first))
                stamp.utcoffset()
                return stamp
    except (ValueError, ArithmeticError, parser.UnknownTimezoneWarning):
        pass
    record.error(f"{_KEY} must be seconds or like 2025-01-31 08:30:00, not {short_repr(text)}")
    return None
