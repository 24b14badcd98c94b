"""What a reader finds their way by on a floor: the stations' names, and a scale."""

import math
from collections.abc import Iterable, Mapping

from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, offset_copy

from opmatsp_allocator.files.places import format_point
from opmatsp_allocator.model import Point, Problem
from opmatsp_allocator.plots.style import HALO, INK, label

# Where nearly every task has a station of its own, their coordinates would only hide the routes.
_MAX_UNNAMED = 8
_LETTER_WIDTH = 0.62
"""As a share of the font's size."""
_MAX_SCALE_INCHES = 1.6


def station_names(problem: Problem) -> dict[Point, str]:
    """As the user knows them: by their names or else, if they are few, by their coordinates."""
    stations = {task.station for task in problem.tasks if task.station}
    known = problem.place_names
    names = {place: label(known[place]) for place in stations if place in known}
    if len(stations) - len(names) <= _MAX_UNNAMED:
        return {place: names.get(place) or format_point(place) for place in stations}
    return names


def name_stations(
    axes: Axes, stations: Iterable[Point], names: Mapping[Point, str], scale: float
) -> None:
    """A name goes under its station, or over it. It is left out where both would cover another."""
    size, gap = max(6.0, 9 * scale), 2 + 5 * scale
    in_points = 72 / axes.figure.dpi
    left, bottom, right, top = (edge * in_points for edge in axes.bbox.extents)
    taken: list[Bbox] = []
    for place in sorted(names.keys() & stations):
        x, y = axes.transData.transform(place) * in_points
        width = _LETTER_WIDTH * size * len(names[place])
        start = max(left + 2, min(x - width / 2, right - width - 2))
        for foot in (y - gap - size, y + gap):
            box = Bbox.from_bounds(start, foot, width, size)
            if bottom <= foot <= top - size and not box.count_overlaps(taken):
                taken.append(box)
                offset = start + width / 2 - x, foot + size / 2 - y
                note = axes.annotate(names[place], place, offset, textcoords="offset points")
                note.set(size=size, color=INK, ha="center", va="center", zorder=5)
                note.set(path_effects=HALO, in_layout=False)
                break


def draw_scale(axes: Axes) -> None:
    """A bar of a round number of metres, under the panel's left corner."""
    (left, right), bottom = axes.get_xlim(), axes.get_ylim()[0]
    most = (right - left) * min(0.5, _MAX_SCALE_INCHES * axes.figure.dpi / axes.bbox.width)
    power = 10.0 ** math.floor(math.log10(most))
    metres = power * next((step for step in (5, 2) if step * power <= most), 1)
    below = offset_copy(axes.transData, axes.figure, y=-10, units="points")  # type: ignore[arg-type]
    ends = [left, left + metres]
    axes.plot(ends, [bottom] * 2, "|-", color=INK, transform=below, clip_on=False, gid="scale")
    axes.text(ends[1], bottom, f"  {metres:g} m", transform=below, color=INK, va="center")
