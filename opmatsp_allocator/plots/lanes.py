"""A lane graph as the floor of a picture."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from opmatsp_allocator.travel import Distance
from opmatsp_allocator.travel.distance import Floats
from opmatsp_allocator.travel.lanes import LaneGraph

_TINT = "#b9c3cc"
# Beyond this many lanes, arrows and nodes would hide the routes.
_MAX_MARKED = 2000


def map_under(distance: Distance) -> object:
    """The distance model itself or, for lanes, the map that goes under them."""
    return distance.backdrop if isinstance(distance, LaneGraph) else distance


def lane_points(distance: Distance) -> Floats:
    """All that a picture of the lanes must hold; nothing for another distance model."""
    if not isinstance(distance, LaneGraph):
        return np.empty((0, 2))
    return np.vstack([distance.places, *(lane.bends for lane in distance.lanes if lane.bends)])


def draw_lanes(axes: Axes, distance: Distance, scale: float = 1.0) -> None:
    """Lines, dots for the nodes, and an arrowhead on each one-way lane, if it has lanes."""
    if not isinstance(distance, LaneGraph):
        return
    shapes = [distance.shape(lane) for lane in range(len(distance.lanes))]
    lines = LineCollection(shapes, colors=_TINT, linewidths=1.1 * scale, zorder=1, gid="lanes")
    axes.add_collection(lines, autolim=False)
    if len(shapes) > _MAX_MARKED:
        return
    axes.plot(*distance.places.T, "o", color=_TINT, ms=3.5 * scale, mew=0, zorder=1)
    joined = {(lane.start, lane.end) for lane in distance.lanes}
    arrows = []
    for lane, shape in zip(distance.lanes, shapes, strict=True):
        tail, head = shape[len(shape) // 2 - 1 :][:2]
        if (lane.end, lane.start) not in joined and (length := np.hypot(*(head - tail))):
            arrows.append([*(tail + head) / 2, *(head - tail) / length])
    if arrows:
        size = 0.14 * scale
        axes.quiver(
            *np.array(arrows).T,
            color=_TINT,
            pivot="mid",
            units="inches",
            scale=1 / size,
            width=size / 5,
            headwidth=5,
            headlength=5,
            headaxislength=4,
            zorder=1,
            gid="one-way",
        )
