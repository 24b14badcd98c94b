"""Options that several commands share."""

import math
import os
import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

from opmatsp_allocator.suffixes import PICTURE_SUFFIXES

_Command = TypeVar("_Command", bound=Callable[..., Any])

_SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86_400),
}


class _Number(click.ParamType):
    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = click.FLOAT.convert(value, param, ctx)
        if not 0 <= number < math.inf:
            self.fail(f"{value} is not a finite number of 0 or more.", param, ctx)
        return number


NUMBER = _Number()


class Rate(click.ParamType):
    """Tasks in a time, such as 600/h. A bare number, and the result, are for each `unit`."""

    name = "rate"

    def __init__(self, unit: str) -> None:
        self._unit = unit

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number, *units = re.split(r"(?:tasks?)?\s*(?:/|\bper\b)", str(value).lower(), maxsplit=1)
        unit = units[0].strip() if units else self._unit
        if unit not in _SECONDS:
            self.fail(f"{value!r} must be like 0.2/s, 10/min, 600/h or 5000/day.", param, ctx)
        rate = NUMBER.convert(number.strip(), param, ctx)
        if not 1e-6 <= rate / _SECONDS[unit] <= 1e6:
            self.fail(f"{value} must be above 0: from 1e-06 to 1e+06 a second.", param, ctx)
        return rate if unit == self._unit else rate * _SECONDS[self._unit] / _SECONDS[unit]


class OutputPath(click.ParamType):
    """A file to write. It is checked before the work starts, so that no work is wasted."""

    name = "file"

    def __init__(self, *suffixes: str) -> None:
        self._suffixes = suffixes

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        folder = os.path.dirname(value) or "."
        if os.path.splitext(value)[1].lower() not in self._suffixes:
            self.fail(f"{value!r} must end in {' or '.join(self._suffixes)}.", param, ctx)
        if not os.path.isdir(folder):
            self.fail(f"there is no folder {folder!r}.", param, ctx)
        if os.path.isdir(value) or not os.access(folder, os.W_OK):
            self.fail(f"{value!r} cannot be written.", param, ctx)
        return value


PICTURE = OutputPath(*PICTURE_SUFFIXES)
ANIMATION = OutputPath(".gif", ".html")


def refuse_overwriting(inputs: list[str | None], outputs: list[str | None]) -> None:
    """Raise a usage error if a file to write is also read, or is written twice."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, outputs):
        if os.path.realpath(path) in taken:
            raise click.UsageError(
                f"{path!r} is an input, or is named twice, and would be overwritten."
            )
        taken.add(os.path.realpath(path))


def examples(*lines: str) -> str:
    """An epilog that shows these command lines as they are."""
    return "\b\nExamples:\n" + "\n".join(f"  {line}" for line in lines)


def together(*decorators: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    """Several options as one decorator."""

    def decorate(command: _Command) -> _Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _whole(ctx: click.Context, param: click.Parameter, value: str | None) -> int | None:
    return None if value is None else int(value)


def _pairs(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    pairs = {}
    for value in values:
        name, _, text = (part.strip() for part in value.partition("="))
        if not (name and text) or name in pairs:
            raise click.BadParameter(f"{value!r} must be like {param.metavar}, and given once.")
        pairs[name] = text
    return pairs


def _pair_option(flag: str, name: str, metavar: str, help: str) -> Callable[[Any], Any]:
    return click.option(flag, name, metavar=metavar, multiple=True, callback=_pairs, help=help)


spelling_options = together(
    click.option("--sheet", metavar="NAME", help="The workbook's sheet that holds the tasks."),
    _pair_option(
        "--column",
        "columns",
        "FIELD=COLUMN",
        "Read a field from a column of another name: pod=Bin, id=Order+Line, robots.id=Vehicle.",
    ),
    _pair_option("--fill", "fill", "FIELD=VALUE", "Give every row this value, as in kind=pick."),
    _pair_option("--kind", "kinds", "WORD=KIND", "An export's word for a kind: PUTAWAY=replenish."),
    click.option("--encoding", metavar="NAME", help="Of files that are not UTF-8, such as cp1251."),
    click.option(
        "--decimal",
        type=click.Choice(("point", "comma")),
        help="The decimal mark of CSV files, where 1,234 could be read both ways.",
    ),
)

lane_options = together(
    click.option("--lanes", metavar="FILE", help="A Nav2, LIF, Open-RMF or openTCS lane graph."),
    click.option("--vehicle-type", metavar="ID", help="The lanes' LIF type or Open-RMF graph."),
    click.option("--level", metavar="NAME", help="Use only this level of the lanes."),
)

map_options = together(
    lane_options,
    click.option("--map", metavar="MAP.yaml", help="Drive along this Nav2 map's free cells."),
    click.option("--keepout", metavar="MASK.yaml", help="A Nav2 keep-out mask for the map."),
    click.option(
        "--unexplored",
        type=click.Choice(("warn", "free", "unknown")),
        help="With unknown, robots keep off the map's unexplored grey even if free_thresh makes it "
        "free; free drops the note about it.  [default: warn]",
    ),
    click.option(
        "--connectivity",
        type=click.Choice(("4", "8")),
        callback=_whole,
        help="With 8, robots also drive diagonally on the map.  [default: 4]",
    ),
    click.option(
        "--robot-radius",
        type=NUMBER,
        metavar="METRES",
        help="Keep this far from the map's obstacles, and with traffic twice as far from other "
        "robots.  [default: 0]",
    ),
    click.option(
        "--snap-distance",
        type=NUMBER,
        metavar="METRES",
        help="How far a place may be from a free cell or a node.  [default: 1]",
    ),
)

problem_options = together(
    click.option("--fleet", metavar="FILE", help="A fleet file, for robots, stations and map."),
    click.option("--robots", metavar="FILE", help="The robots, if FILE has only tasks."),
    click.option("--locations", metavar="FILE", help="The places that are given by name."),
    map_options,
    spelling_options,
)
"""The keywords of `load_problem`."""

goal_options = together(
    click.option(
        "--objective",
        type=click.Choice(("makespan", "soc"), case_sensitive=False),
        help="Finish soonest, or spend the least sum of cost.  [default: makespan]",
    ),
    click.option(
        "--weights",
        type=NUMBER,
        nargs=2,
        metavar="W_SOC W_MAKESPAN",
        help="Minimise this blend of the two objectives.",
    ),
    click.option(
        "--time-limit",
        type=NUMBER,
        metavar="SECONDS",
        help="Covers everything after the file is read.  [default: 1]",
    ),
    click.option(
        "--iterations",
        type=click.IntRange(1),
        metavar="N",
        help="Limit the work instead of the time, so that a seed gives the same plan again.",
    ),
    click.option(
        "--seed",
        type=click.IntRange(0, 2**32 - 1),
        default=0,
        metavar="N",
        help="For the solver's random choices.  [default: 0]",
    ),
    click.option(
        "--require-all-robots", is_flag=True, help="Give every robot a task, as the paper does."
    ),
    click.option(
        "--workers",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="Threads to use.  [default: one a core, up to 8]",
    ),
)
GOAL = (
    "objective",
    "weights",
    "time_limit",
    "iterations",
    "seed",
    "require_all_robots",
    "workers",
)
"""The keywords of `solve` that `goal_options` sets."""


def take_goal(values: dict[str, Any]) -> dict[str, Any]:
    """Move the values of `goal_options` out of a command's keywords."""
    goal = {name: values.pop(name) for name in GOAL}
    if goal["objective"] and goal["weights"]:
        raise click.UsageError("Give --objective or --weights, not both.")
    if goal["weights"] and not any(goal["weights"]):
        raise click.UsageError("At least one of the --weights must be above 0.")
    if goal["time_limit"] is None and goal["iterations"] is None:
        goal["time_limit"] = 1.0
    return goal


format_options = together(
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
    click.option("--csv", "as_csv", is_flag=True, help="Print CSV."),
)


def chosen_format(as_json: bool, as_csv: bool) -> str:
    if as_json and as_csv:
        raise click.UsageError("Give --json or --csv, not both.")
    return "json" if as_json else "csv" if as_csv else "table"
