"""A heat map of where robots wait for each other."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from opmatsp_allocator.files.tables import format_number
from opmatsp_allocator.model import Problem
from opmatsp_allocator.plots.floor import (
    CELL_SHARE,
    draw_floor,
    drawn_radius,
    extent_of,
    mark_stations,
    places_of,
)
from opmatsp_allocator.plots.style import WIDTH, add_axes
from opmatsp_allocator.sim.tracks import Track
from opmatsp_allocator.travel.distance import Floats

HEAT = ListedColormap(matplotlib.colormaps["YlOrRd"](np.linspace(0.15, 1, 128)))
_TALLEST_FLOOR = 5.5
_CORNERS = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) / 2


class HeatMap(NamedTuple):
    """Squares of one `side`, by rising seconds, so that the worst are drawn on top."""

    places: Floats
    seconds: Floats
    side: float

    @property
    def summary(self) -> str:
        total = round(float(self.seconds.sum()), 1)
        return f"Robots wait for {format_number(total)} s in all" if total else "No robot waits"


def heat_map(tracks: Iterable[Track], radius: float) -> HeatMap:
    """The waits of all robots, summed in cells about as wide as a robot."""
    rows = [np.empty((0, 3))]
    for track in tracks:
        spans = track.waits()
        rows.append(np.column_stack([track.at(spans.mean(axis=1)), np.diff(spans)]))
    places, seconds = np.hsplit(np.vstack(rows), [2])
    cells = np.unique(np.round(places / (2 * radius)), axis=0, return_inverse=True)[1].reshape(-1)
    x, y, sums = (
        np.bincount(cells, it).astype(float) for it in (*(places * seconds).T, seconds[:, 0])
    )
    order = sums.argsort(kind="stable")
    return HeatMap(np.column_stack([x / sums, y / sums])[order], sums[order], radius / CELL_SHARE)


class WaitPanel:
    """The heat map on the floor. Without waits it has only a line that says so."""

    def __init__(self, problem: Problem, tracks: Mapping[str, Track]) -> None:
        self._problem = problem
        self._extent = extent_of(problem.distance, places_of(problem, tracks.values()))
        self._heat = heat_map(tracks.values(), drawn_radius(problem.distance, self._extent))
        left, right, bottom, top = self._extent
        shape = (top - bottom) / (right - left)
        down = min(shape * (WIDTH - 2.6), _TALLEST_FLOOR)
        self._panel = (down / shape, down)
        self.height = down + 0.95 if len(self._heat.seconds) else 0.4
        """In inches."""

    def draw(self, figure: Figure, top: float) -> None:
        heat, (across, down) = self._heat, self._panel
        figure.text(
            0.5, 1 - (top + 0.3) / figure.get_figheight(), heat.summary, ha="center", size=10
        )
        if not len(heat.seconds):
            return
        left = (figure.get_figwidth() - across) / 2
        axes = add_axes(figure, left, top + 0.4, across, down)
        draw_floor([axes], self._problem.distance, self._extent)
        squares = PolyCollection(
            list(heat.places[:, None] + heat.side * _CORNERS),
            array=heat.seconds,
            cmap=HEAT,
            norm=Normalize(0, heat.seconds[-1]),
            linewidths=0,
            zorder=2,
            gid="waits",
        )
        axes.add_collection(squares, autolim=False)
        mark_stations(axes, self._problem.tasks, 4)
        axes.set(xlabel="x (m)", ylabel="y (m)")
        scale = add_axes(figure, left + across + 0.15, top + 0.4, 0.15, down)
        figure.colorbar(squares, scale, label="time waited there (s)")
