"""What pictures show under the robots: a map, lanes, or an open floor."""

import math
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from opmatsp_allocator.fleet.messages import TaskRequest
from opmatsp_allocator.model import Problem, Task
from opmatsp_allocator.plots.lanes import draw_lanes, lane_points, map_under
from opmatsp_allocator.plots.style import INK
from opmatsp_allocator.sim.tracks import Track
from opmatsp_allocator.travel import Distance
from opmatsp_allocator.travel.distance import Floats
from opmatsp_allocator.travel.grid import OCCUPIED, UNKNOWN, OccupancyMap

Extent = tuple[float, float, float, float]
"""Left, right, bottom and top, in metres."""

CELL_SHARE = 0.42
"""A robot's radius, as a share of the side of a cell that it fills."""
# Finer cells, in metres, say nothing of a robot's size.
_MIN_ROBOT_CELL = 0.5


def places_of(problem: Problem, tracks: Iterable[Track] = ()) -> Floats:
    """All that a picture of the problem must hold, but for the floor itself."""
    places = [robot.position for robot in problem.robots]
    places += [place for task in problem.tasks for place in (task.pod, task.target)]
    return np.vstack([np.array(places, float).reshape(-1, 2), *(it.path[:, 1:] for it in tracks)])


def extent_of(distance: Distance, places: ArrayLike) -> Extent:
    """It holds the places and the floor; of a map, only the part that is known."""
    points, grid = np.vstack([places, lane_points(distance)]), map_under(distance)
    if isinstance(grid, OccupancyMap):
        known = grid.occupancy != UNKNOWN
        columns, rows = (np.flatnonzero(known.any(axis)) for axis in (0, 1))
        cells = [(columns[0], rows[0]), (columns[-1] + 1, rows[-1] + 1)] if len(rows) else [(1, 1)]
        points = np.vstack([np.array(cells) * grid.resolution + grid.origin, points])
    points = points if len(points) else np.zeros((1, 2))
    low, high = points.min(axis=0), points.max(axis=0)
    span = max((high - low).max(), 1.0, 1e-9 * abs(points).max())
    margin = np.maximum(
        0 if isinstance(grid, OccupancyMap) else 0.05, 0.1 - (high - low) / span / 2
    )
    (left, bottom), (right, top) = low - margin * span, high + margin * span
    return left, right, bottom, top


def drawn_radius(distance: Distance, extent: Extent) -> float:
    """A robot's own radius, or what fills a cell. Where that is too small to see, it is more."""
    left, right, bottom, top = extent
    cell = getattr(distance, "resolution", 0)
    own = max(getattr(distance, "robot_radius", 0), CELL_SHARE * cell * (cell >= _MIN_ROBOT_CELL))
    span = max(right - left, top - bottom)
    return float(max(own, span / 250) if own else span / 80)


def draw_floor(
    panels: Iterable[Axes],
    distance: Distance,
    extent: Extent,
    pixels: int = 1400,
    scale: float = 1.0,
) -> None:
    """The map gets about this many pixels a side, and `scale` sizes the lanes' lines."""
    grid = map_under(distance)
    image = _greys(grid, pixels) if isinstance(grid, OccupancyMap) else None
    for axes in panels:
        if image:
            axes.imshow(
                image[0], "gray", vmin=0, vmax=255, origin="lower", extent=image[1], zorder=0
            )
        draw_lanes(axes, distance, scale)
        axes.set(xlim=extent[:2], ylim=extent[2:], aspect="equal")
        axes.spines[:].set_visible(True)


def mark_stations(axes: Axes, tasks: Iterable[Task | TaskRequest], size: float) -> None:
    x, y = np.array([*{task.station for task in tasks if task.station}], float).reshape(-1, 2).T
    axes.plot(x, y, "^", color=INK, ms=size, mew=0, zorder=4)


def _greys(grid: OccupancyMap, pixels: int) -> tuple[NDArray[np.uint8], Extent]:
    """The map, shrunk without losing thin walls."""
    greys = np.where(grid.free, np.uint8(255), np.uint8(232))
    greys[grid.occupancy == OCCUPIED] = 185
    step = math.ceil(max(greys.shape) / pixels)
    for axis in (0, 1):
        greys = np.minimum.reduceat(greys, np.arange(0, greys.shape[axis], step), axis)
    (left, bottom), size = grid.origin, step * grid.resolution
    return greys, (left, left + greys.shape[1] * size, bottom, bottom + greys.shape[0] * size)
