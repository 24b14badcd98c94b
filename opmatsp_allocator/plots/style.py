"""What all pictures share: their look, how they show users' text, and how they are saved."""

import io
import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.text import FilePath
from opmatsp_allocator.files.tables import format_number, printable
from opmatsp_allocator.files.writers import checked_suffix, write_file
from opmatsp_allocator.model import Plan, Problem
from opmatsp_allocator.suffixes import PICTURE_SUFFIXES

WIDTH = 11.0
"""Of a figure, in inches."""
TITLE_HEIGHT = 0.4
INK, GREY, PALE = "#222222", "#8a8a8a", "#d9d9d9"
HALO = [withStroke(linewidth=2.5, foreground="white")]
"""Keeps text legible on top of lines."""

# Okabe and Ito's colours, which colour-blind readers can tell apart, less yellow, plus two.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5e3c99", "#7f4f24")
_MAX_LABEL_LENGTH = 20
_MAX_ROW_LABELS = 60
_SETTINGS = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "grid.color": "#ececec",
    "legend.frameon": False,
    "savefig.dpi": 130,
    "svg.fonttype": "none",
    "svg.hashsalt": "opmatsp",
}

log = logging.getLogger(__package__)


@contextmanager
def styled() -> Iterator[None]:
    """Our look, whatever the user's matplotlibrc says: it could hand every id to LaTeX."""
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


def new_figure(height: float, title: str, width: float = WIDTH, by_hand: bool = False) -> Figure:
    figure = Figure(
        figsize=(width, height + TITLE_HEIGHT), layout=None if by_hand else "constrained"
    )
    heading = figure.suptitle(title, fontsize=11)
    heading.set_y(1 - 0.1 / figure.get_figheight())
    return figure


def add_axes(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Axes placed in inches from the figure's top left corner."""
    across, down = figure.get_size_inches()
    return figure.add_axes(
        (left / across, 1 - (top + height) / down, width / across, height / down)
    )


def colour(robot: int) -> str:
    return _COLOURS[robot % len(_COLOURS)]


def label(text: str) -> str:
    """A user's text for Matplotlib, which never takes it for a formula."""
    return shortened(text).replace("$", r"\$")


def shortened(text: str) -> str:
    """A user's text, printable, and cut short in the middle."""
    text = printable(text)
    if len(text) > _MAX_LABEL_LENGTH:
        text = f"{text[: _MAX_LABEL_LENGTH // 2 - 1]}…{text[-_MAX_LABEL_LENGTH // 2 :]}"
    return text


def headline(problem: Problem, plan: Plan) -> str:
    """A title with the plan's figures. Raises InputError if the plan is for another problem."""
    robots, tasks = ({thing.id for thing in things} for things in (problem.robots, problem.tasks))
    if robots != plan.routes.keys() or tasks != plan.task_times.keys():
        raise InputError("the plan is not one of this problem: their robots or tasks differ")
    verdict = ", proved optimal" if plan.optimal else ""
    if not plan.optimal and plan.lower_bound > 0:
        verdict = f", gap {plan.gap:.1%}"
    return (
        f"{_counted(len(robots), 'robot')}, {_counted(len(tasks), 'task')}: "
        f"makespan {format_number(plan.makespan)}, sum of cost {format_number(plan.sum_of_cost)}, "
        f"empty travel {format_number(plan.empty_travel)} ({label(plan.solver)}{verdict})"
    )


def rows_height(rows: int) -> float:
    """In inches, for a chart with this many bars."""
    return 1.1 + min(0.34 * rows, 2.0 + 0.11 * rows, 10.0)


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Label the bars from the top; of very many, only some."""
    step = math.ceil(max(len(names), 1) / _MAX_ROW_LABELS)
    axes.set_yticks(range(0, len(names), step), [label(name) for name in names[::step]])
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0, labelsize=9 if len(names) <= 20 else 7.5)
    axes.grid(axis="x")


def legend_above(axes: Axes, handles: Sequence[Any]) -> None:
    axes.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=len(handles))


def save_figure(figure: Figure, path: FilePath) -> None:
    """Write the figure as PNG or SVG, by the file's suffix."""
    format = checked_suffix(path, PICTURE_SUFFIXES)[1:]
    picture = io.BytesIO()
    with styled(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(picture, format=format, metadata={"Date": None} if format == "svg" else {})
    write_file(path, picture.getvalue())
    if format == "png" and any("Glyph" in str(warning.message) for warning in caught):
        log.warning("%s: the font lacks some letters of the ids; an .svg file keeps them", path)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
