"""Release times: seconds, Unix times, timestamps or times of day, as a warehouse exports them.

The column is read as a whole, since one cell seldom shows how it is meant. All its cells must be
of one sort. What could be meant in two ways that give different runs is refused by its row; what
is read as it stands but looks like something else gets a note.
"""

import re
from collections.abc import Sequence
from itertools import compress, pairwise
from statistics import median_low
from typing import NamedTuple

from opmatsp_allocator.files.parsing.normalization import unit_of
from opmatsp_allocator.files.parsing.record import InputRecord, short_repr
from opmatsp_allocator.files.parsing.text import log, trimmed
from opmatsp_allocator.files.parsing.timestamps import ORDERS, Timestamp, read_timestamp
from opmatsp_allocator.files.parsing.units import without_unit

_KEY = "release_time"
_SECONDS, _UNIX_TIME, _TIME_OF_DAY = "seconds", "a Unix time", "a time of day"
_DAY = 86_400

_NOT_A_NUMBER = re.compile(r"[:/]|\d-\d|\d\.\d\d?\. ?\d|^\d{8}[T _]\d|[^\W\d_]{3}|\d年")
# A date in digits, alone or with its minutes, seconds or milliseconds.
_PACKED = re.compile(r"(19|20|99|00)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6}([.,]\d+)?|\d{9})")
# With its hour, or down to hundredths, it is as long as a Unix time.
_PACKED_DAY = re.compile(
    r"20[0-3]\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])(([0-5]\d){2}\d\d)?)?"
)
_PACKED_CLOCK = re.compile(r"([01]?\d|2[0-3])[0-5]\d([0-5]\d)?([.,]0)?")
_DOTTED_CLOCK = re.compile(r"([01]?\d|2[0-3])\.[0-5]\d")
# 08:00-09:00 is either an hour's slot, or a time nine hours behind UTC.
_SLOT = re.compile(r"(?:^| )(\d\d?:\d\d) ?-(\d\d?:\d\d)$")
# Formats that a header may state.
_CLOCK_FORMAT = re.compile(r"h+\d*[:.]?m+i?([:.]?s+)?")
_DATE_FORMAT = re.compile(r"(?<![a-z])([dmy])\1*[ ./-]?([dmy])\2*[ ./-]?([dmy])\3*(?![a-su-z])")
_MINUTES_FORMAT = re.compile(r"m+(in)?:s+(ec)?([.,]\w+)?")
_ROUNDED = re.compile(r"\d([.,]\d{,8})?E\+?\d+", re.I)
# From 2001 to 2039, in seconds or in their thousandths, millionths or billionths.
_UNIX_TIMES = (1e9, 2.2e9)
# Days since 1900, which is how a spreadsheet holds a date.
_SPREADSHEET_DAYS = (40_000, 55_000)
# From 1971 to 2098. Databases write dates such as 1900-01-01, 1970-01-01 or 9999-12-31 for none.
_REAL_DATES = (365 * _DAY, 129 * 365 * _DAY)
_LONGEST_PAUSE = 90 * _DAY


class _Cell(NamedTuple):
    record: InputRecord
    text: str
    value: float | Timestamp

    def refuse(self, cause: str) -> None:
        self.record.error(f"{_KEY} {short_repr(self.text)} {cause}")


def release_times(records: list[InputRecord]) -> list[float]:
    """Seconds as they stand, or any other sort counted from the earliest. An empty one is 0."""
    cells, first = [], ""
    for record in records:
        errors = record.errors
        if (cell := _read(record)) and record.errors == errors:
            sort = _sort_of(cell.value)
            if sort == (first := first or sort):
                cells.append(cell)
            else:
                record.error(f"{_KEY} is {sort}, but the first one is {first}")
    if not cells:
        return [0.0] * len(records)
    hint = unit_of(cells[0].record.name(_KEY))
    if first in (_SECONDS, _UNIX_TIME):
        times = [cell.value for cell in cells if isinstance(cell.value, float)]
    else:
        _check_slots(cells)
        cells, times = _moments(cells, hint)
    if first == _SECONDS:
        if not hint:
            _check_seconds(cells, times)
        _note_long_pause(cells, times)
    elif first.startswith(_TIME_OF_DAY):
        _check_times_of_day(cells, times, hint)
    else:
        _check_dates(cells, times)
    start = 0.0 if first == _SECONDS else min(times, default=0.0)
    found = {id(cell.record): time - start for cell, time in zip(cells, times, strict=True)}
    return [round(found.get(id(record), 0.0), 6) for record in records]


def _read(record: InputRecord) -> _Cell | None:
    value = record.value(_KEY)
    if value is None:
        return None
    text = trimmed(str(value)).removeprefix("'") if isinstance(value, str | int | float) else ""
    spelt, hint = text, unit_of(record.name(_KEY))
    if hint in ("hhmm", "hhmmss") and (
        digits := re.fullmatch(rf"(\d{{1,{len(hint)}}})([.,]0)?", text)
    ):
        spelt = ":".join(re.findall("..", digits[1].zfill(len(hint))))
    elif hint == "hh.mm" and _DOTTED_CLOCK.fullmatch(text):
        spelt = text.replace(".", ":")
    elif _MINUTES_FORMAT.fullmatch(hint) and text.count(":") == 1:
        spelt = f"00:{'0' * (text.index(':') == 1)}{text}"
    is_date = _PACKED.fullmatch(text) or (hint.startswith("yyyymmdd") and text.isdigit())
    is_word = isinstance(value, str) and _NOT_A_NUMBER.search(without_unit(_KEY, text)[1])
    if is_date or is_word or spelt != text:
        if stamp := read_timestamp(spelt):
            return _Cell(record, text, stamp)
        record.error(f"{_KEY} must be seconds or like 2025-01-31 08:30:00, not {short_repr(text)}")
        return None
    cell = _Cell(record, text, number := record.number(_KEY, minimum=0, maximum=1e19))
    if _PACKED_DAY.fullmatch(text) and not hint:
        cell.refuse("could be a date or seconds; write it like 2025-01-31 08:30:00")
    elif number >= _UNIX_TIMES[0]:
        if _ROUNDED.fullmatch(text):
            cell.refuse("has lost its last digits, as in a spreadsheet; export it again")
        for parts in (1.0,) if hint else (1.0, 1e3, 1e6, 1e9):
            if _UNIX_TIMES[0] <= number / parts < _UNIX_TIMES[1]:
                return cell._replace(value=number / parts)
        cell.refuse("is neither a Unix time nor like 20250131083000")
    return cell


def _sort_of(value: float | Timestamp) -> str:
    if not isinstance(value, Timestamp):
        return _UNIX_TIME if value >= _UNIX_TIMES[0] else _SECONDS
    sort = "a timestamp" if value.days else _TIME_OF_DAY
    return f"{sort} {'with' if value.clock.tzinfo else 'without'} a time zone"


def _moments(cells: list[_Cell], hint: str) -> tuple[list[_Cell], list[float]]:
    """The cells that fit the column's order of day, month and year, and their Unix times."""
    stamps = [cell.value for cell in cells if isinstance(cell.value, Timestamp)]
    pattern = _DATE_FORMAT.search(_CLOCK_FORMAT.sub(" ", hint))
    stated = "".join(pattern.groups()) if pattern and len(set(pattern.groups())) == 3 else ""
    if stated and stated not in ORDERS:
        cells[0].record.column_error(f"{_KEY} cannot be read as {hint}; use 2025-01-31")
    fits = {
        order: [not stamp.days or order in stamp.days for stamp in stamps]
        for order in ((stated,) if stated in ORDERS else ORDERS)
    }
    most = max(map(sum, fits.values()))
    orders = [order for order in fits if sum(fits[order]) == most]
    if "dmy" in orders and any(stamp.has_points for stamp in stamps):
        orders = ["dmy"]
    readings = [
        [
            stamp.moment(order).timestamp()
            for stamp, ok in zip(stamps, fits[order], strict=True)
            if ok
        ]
        for order in orders
    ]
    if most < len(cells):
        for cell, ok in zip(cells, fits[orders[0]], strict=True):
            if not ok:
                cell.refuse("has its day, month and year in another order than the column")
        return [], []
    # Within one day, the times are as far apart whichever day it is.
    for cell, *times in zip(cells, *readings, strict=True):
        if len({round(time - each[0], 3) for time, each in zip(times, readings, strict=True)}) > 1:
            cell.refuse(
                "could have the day or the month first; use 2025-01-31, or call the column "
                f"'{_KEY} (dd/mm/yyyy)' or '{_KEY} (mm/dd/yyyy)'"
            )
    return cells, readings[0]


def _check_slots(cells: list[_Cell]) -> None:
    slots = [found.groups() for cell in cells if (found := _SLOT.search(cell.text))]
    # A place has two offsets at most, for summer and for winter.
    many_ends = len({end for _, end in slots}) > 2
    if len(slots) == len(cells) and (many_ends or all(a.zfill(5) < b.zfill(5) for a, b in slots)):
        cells[0].refuse("could be a span or have a time zone; give one time, with its seconds")


def _check_seconds(cells: list[_Cell], times: Sequence[float]) -> None:
    advice = f"call the column '{_KEY} (s)'"
    # The clock that all cells could be, and the number from which that is likely.
    clock, earliest = "", 0
    if max(times) >= 100 and all(_PACKED_CLOCK.fullmatch(cell.text) for cell in cells):
        is_long = any(re.match(r"\d{5}", cell.text) for cell in cells)
        clock, earliest = ("hhmmss", 10_000) if is_long else ("hhmm", 500)
    elif len(cells) > 1 and all(_DOTTED_CLOCK.fullmatch(cell.text) for cell in cells):
        clock, earliest = "hh.mm", 5
    if clock:
        advice += f" or '{_KEY} ({clock})'"
        if padded := [cell for cell in cells if re.match(r"0\d", cell.text)]:
            padded[0].refuse(f"could be seconds or a time of day; {advice}")
        elif min(times) >= earliest:
            _note(cells[0], f"is read as seconds, but looks like a time of day; {advice}")
            return
    as_days = _SPREADSHEET_DAYS[0] < min(times) <= max(times) < _SPREADSHEET_DAYS[1]
    # As a share of a day, a time needs more decimals than a clock gives to seconds.
    long = [cell for cell in cells if re.search(r"[.,]\d{5}", cell.text)]
    if long and as_days:
        long[0].refuse(f"could be seconds or a spreadsheet's date; save it as a date, or {advice}")
    elif as_days or (long and max(times) < 1):
        _note(cells[0], "is read as seconds; if it holds a spreadsheet's dates, save them as dates")
    elif min(times) > 2 * _DAY and not any(cell.record.errors for cell in cells):
        _note(cells[0], f"is read as seconds, so the first task is days away; if so, {advice}")


def _check_times_of_day(cells: list[_Cell], times: Sequence[float], hint: str) -> None:
    stated = "mm" in hint
    if not stated and not any(isinstance(it, Timestamp) and it.has_seconds for _, _, it in cells):
        if not any(re.match(r"\d\d", cell.text) for cell in cells):
            cells[0].record.error(
                f"{_KEY} must be seconds or like 08:30:00, not {short_repr(cells[0].text)}, "
                f"unless the column is called '{_KEY} (hh:mm)' or '{_KEY} (mm:ss)'"
            )
            return
        _note(cells[0], f"is read as hours and minutes; if not, call the column '{_KEY} (mm:ss)'")
    # A night shift leaves a longer pause by day than round midnight. A file that is in order, and
    # covers the whole day, steps back only at midnight.
    pause, after = _longest_pause(times)
    steps_back = [(a - b, index) for index, (a, b) in enumerate(pairwise(times), 1) if b < a]
    if pause <= _DAY - (max(times) - min(times)):
        if not steps_back or min(steps_back)[0] < _DAY / 2:
            return
        after = steps_back[0][1]
    cells[after].refuse("may be on another day than the others, across midnight; give the dates")


def _check_dates(cells: list[_Cell], times: Sequence[float]) -> None:
    unreal = [not _REAL_DATES[0] <= time < _REAL_DATES[1] for time in times]
    # Times of day are often stored with one and the same unreal date.
    if any(unreal) and max(times) - min(times) > _LONGEST_PAUSE:
        for cell in compress(cells, unreal):
            cell.refuse("looks like a placeholder for no date; give the time, or leave it empty")
        return
    _note_long_pause(cells, times)
    bare = [cell for cell, time in zip(cells, times, strict=True) if _is_bare_date(cell, time)]
    if 0 < len(bare) < len(cells) and any(":" in cell.text for cell in cells):
        count = f"; {len(bare):,} rows have none" if len(bare) > 1 else ""
        _note(bare[0], f"has no time of day, and counts as midnight{count}")


def _is_bare_date(cell: _Cell, time: float) -> bool:
    return time % _DAY == 0 and ":" not in cell.text


def _note_long_pause(cells: list[_Cell], times: Sequence[float]) -> None:
    pause, after = _longest_pause(times)
    if pause > _LONGEST_PAUSE:
        before = times.index(max(time for time in times if time < times[after]))
        odd = before if median_low(times) >= times[after] else after
        other = cells[before + after - odd].record.where
        _note(cells[odd], f"is {pause / _DAY:,.0f} days from the nearest other, at {other}")


def _longest_pause(times: Sequence[float]) -> tuple[float, int]:
    """Its seconds, and the index of the time that ends it."""
    rising = sorted(range(len(times)), key=times.__getitem__)
    return max(((times[b] - times[a], b) for a, b in pairwise(rising)), default=(0.0, 0))


def _note(cell: _Cell, remark: str) -> None:
    place = f"{cell.record.source.name}, {cell.record.where}"
    log.warning("%s: %s %s %s", place, _KEY, short_repr(cell.text), remark)
