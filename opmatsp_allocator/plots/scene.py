"""An animation in pixels, as both the GIF and the page show it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image

from opmatsp_allocator.fleet.messages import TaskRequest
from opmatsp_allocator.model import Task
from opmatsp_allocator.plots.floor import draw_floor, drawn_radius, extent_of, mark_stations
from opmatsp_allocator.plots.style import styled
from opmatsp_allocator.sim.tracks import Track
from opmatsp_allocator.travel import Distance, Manhattan
from opmatsp_allocator.travel.distance import Floats

WAITING = "#e3120b"
"""The colour of the ring round a robot that waits."""
MAX_ROBOTS_NAMED = 12

_MARGIN = 0.02


@dataclass(frozen=True)
class Animation:
    """What there is to show. `tasks` come with the times at which they are released."""

    title: str
    tracks: Mapping[str, Track]
    distance: Distance
    tasks: Sequence[tuple[float, Task | TaskRequest]]


class Scene:
    """The floor fits `width` by `height` pixels, whose y runs down. Times stay in seconds."""

    def __init__(self, animation: Animation, width: int, height: int) -> None:
        self._animation, tracks = animation, animation.tracks.values()
        tasks = [task for _, task in animation.tasks]
        stops = [at for task in tasks for at in (task.pod, task.station, task.destination) if at]
        places = np.vstack([np.reshape(stops, (-1, 2)), *(track.path[:, 1:] for track in tracks)])
        left, right, bottom, top = extent = extent_of(animation.distance, places)
        self.radius = drawn_radius(animation.distance, extent)
        """Of a robot, in metres."""
        margin = max(self.radius, _MARGIN * max(right - left, top - bottom))
        across, down = right - left + 2 * margin, top - bottom + 2 * margin
        self.scale = min(width / across, height / down)
        """Pixels a metre."""
        self.size = round(across * self.scale), round(down * self.scale)
        self._extent = left - margin, right + margin, bottom - margin, top + margin

        self.start = min((float(track.path[0, 0]) for track in tracks), default=0.0)
        self.end = max((float(track.path[-1, 0]) for track in tracks), default=0.0)
        carries = {carry.task: carry for track in tracks for carry in track.carries}
        self.finishes = np.sort([carry.end for carry in carries.values()])
        self.task_count = max(len(tasks), len(carries))
        self.end = self.finishes[np.isfinite(self.finishes)].max(initial=self.end)
        pods = [
            (release, carries[task.id].start if task.id in carries else np.inf, *task.pod)
            for release, task in animation.tasks
            if task.pod
        ]
        self.pods = np.reshape(pods, (-1, 4)).astype(np.float64)
        """A row for each task: from when and until when its pod awaits a robot, x and y."""
        self.pods[:, 2:] = self.pixels(self.pods[:, 2:])

    def pixels(self, places: ArrayLike) -> Floats:
        left, _, _, top = self._extent
        return (np.asarray(places) - np.array([left, top])) * (self.scale, -self.scale)

    def usual_speed(self) -> float:
        """Of a robot that drives, in pixels a second; 0 if none does."""
        paths = (track.path for track in self._animation.tracks.values())
        steps = np.vstack([np.empty((0, 3)), *(np.diff(path, axis=0) for path in paths)])
        metres = np.hypot(steps[:, 1], steps[:, 2])
        seconds = steps[metres > 0, 0].sum()
        return float(self.scale * metres.sum() / seconds) if seconds else 0.0

    @styled()
    def floor(self, zoom: int = 1) -> Image.Image:
        """All that does not move: the map, the lanes and the stations."""
        # Half a pixel more, as Matplotlib rounds down.
        across, down = ((pixels + 0.5 / zoom) / 100 for pixels in self.size)
        figure = Figure((across, down), dpi=100 * zoom)
        axes = figure.add_axes((0, 0, 1, 1))
        draw_floor([axes], self._animation.distance, self._extent, zoom * max(self.size))
        size = min(max(1.3 * self.radius * self.scale, 4), 9)
        mark_stations(axes, [task for _, task in self._animation.tasks], size)
        axes.set_aspect("auto")
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0)
        # An open floor has nothing else to show motion against.
        axes.grid(isinstance(self._animation.distance, Manhattan))
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
