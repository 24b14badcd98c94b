"""The unit after a field's name, as in `service_time (min)`. Numbers are read into SI units."""

import re
from functools import lru_cache

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.normalization import key_of, unit_of


def _sizes(*spellings: tuple[str, float]) -> dict[str, float]:
    return {name: size for names, size in spellings for name in names.split()}


SECONDS = _sizes(
    ("ms msec millisecond milliseconds", 1e-3),
    ("s sec secs sek second seconds sekunden", 1.0),
    ("min mins minute minutes minuten", 60.0),
    ("h hr hrs hour hours stunden", 3600.0),
)
_METRES = _sizes(
    ("mm", 1e-3),
    ("cm", 1e-2),
    ("m metre metres meter meters", 1.0),
    ("km", 1e3),
    ("in inch inches", 0.0254),
    ("ft feet", 0.3048),
)
_SPEEDS = {
    f"{length}/{time}": metres / seconds
    for length, metres in _METRES.items()
    for time, seconds in SECONDS.items()
} | _sizes(("mps", 1.0), ("kmh kph", 1 / 3.6), ("mph", 0.44704))
# By the end of a field's name: its units, and the words for them.
_QUANTITIES: tuple[tuple[re.Pattern[str], dict[str, float], str], ...] = (
    (re.compile(r"(time|readyat)$"), SECONDS, "ms, s, min or h"),
    (re.compile(r"speed$"), _SPEEDS, "a length over a time, such as m/s, m/min or km/h"),
    (re.compile(r"yaw$"), {"rad": 1.0}, "rad"),
    # At the default speed, a cost's metres and seconds are the same.
    (re.compile(r"cost$"), _METRES | {"s": 1.0, "sec": 1.0, "seconds": 1.0}, "m"),
    (re.compile(r"(priority|capacity|thresh|battery)$"), {}, "no unit"),
    (re.compile(r"(pose|start|parking|origin)$"), {"m": 1.0, "metres": 1.0, "meters": 1.0}, "m"),
    (re.compile(""), _METRES, "mm, cm, m, km, in or ft"),
)
_UNITS = {*SECONDS, *_METRES, *_SPEEDS} - {"in"}
_WORD = re.compile(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])|\d+")
_WITH_UNIT = re.compile(r"(.*\d) ?([a-z/]+)")


@lru_cache(maxsize=4096)
def scale_of(name: str) -> float:
    """What a number in the field of this name is multiplied by. Raises InputError."""
    unit = unit_of(name).replace(" ", "").removesuffix(".")
    _, sizes, wanted = next(each for each in _QUANTITIES if each[0].search(key_of(name)))
    if unit and unit not in sizes:
        raise InputError(f"{name} has a unit that does not fit; it takes {wanted}")
    return sizes.get(unit, 1.0)


def without_unit(name: str, text: str) -> tuple[str, str]:
    """A cell such as "12 s", as the name with that unit, and the number. Others are unchanged."""
    found = _WITH_UNIT.fullmatch(text[:100])
    if not found or len(text) > 100:
        return name, text
    renamed = f"{key_of(name)} ({found[2]})"
    try:
        scale = scale_of(renamed)
    except InputError:
        return name, text
    return (renamed, found[1]) if not unit_of(name) or scale == scale_of(name) else (name, text)


def stated_unit(name: str) -> str:
    """The unit of a column with a name of the user's own.

    It is in brackets, at the end as in `pick_time_min` and `Speed km/h`, or spelt out anywhere.
    """
    if unit := unit_of(name):
        return unit
    name = name[:200]
    words = [word.lower() for word in _WORD.findall(name) if word.lower() not in ("in", "per")]
    # A short word may be something else: a column called H, or the start of `min_time`.
    ratio = ["/".join(words[-2:])] if len(words) > 1 else []
    last = words[-1:] if len(name) > 2 else []
    bracketed = re.findall(r"[(\[]([^()\[\]]*)[)\]]", name.lower())
    spelt_out = [word for word in words if len(word) > 4 and word.endswith(("s", "en"))]
    return next((it for it in (*bracketed, *ratio, *spelt_out, *last) if it in _UNITS), "")
