"""Routes on the floor, with empty and loaded travel told apart."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from opmatsp_allocator.model import Plan, Point, Problem, Robot, Task
from opmatsp_allocator.plots.floor import draw_floor, extent_of, places_of
from opmatsp_allocator.plots.landmarks import draw_scale, name_stations, station_names
from opmatsp_allocator.plots.style import GREY, HALO, INK, WIDTH, add_axes, colour, label
from opmatsp_allocator.sim.tracks import tracks_of
from opmatsp_allocator.travel import path_between
from opmatsp_allocator.travel.distance import Floats, at_speed

# Beyond this, routes on one floor hide each other, and each robot gets a small floor of its own.
_MAX_ROBOTS_TOGETHER, _MAX_TASKS_TOGETHER = 6, 15
_MAX_PANELS = 64
_MAX_NUMBERED = 30
_TALLEST_FLOOR, _TALLEST_GRID = 6.5, 15.0
_DASHES = (0, (2.5, 1.8))
_MARKERS = {"start": "o", "pod": "s", "station": "^", "destination": "D"}


class _Route(NamedTuple):
    number: int
    robot: Robot
    tasks: list[Task]


class RoutePanels:
    """One floor for all robots, or a grid of floors if they are many."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._problem = problem
        self._tracks = tracks_of(problem, plan) if plan.paths else {}
        task_of = {task.id: task for task in problem.tasks}
        routes = [
            _Route(number, robot, [task_of[name] for name in plan.routes[robot.id]])
            for number, robot in enumerate(problem.robots)
        ]
        working = [route for route in routes if route.tasks]
        self._groups = [routes]
        self._left_out = 0
        if len(working) > 1 and (
            len(working) > _MAX_ROBOTS_TOGETHER or len(task_of) > _MAX_TASKS_TOGETHER
        ):
            self._left_out = max(0, len(working) - _MAX_PANELS)
            busiest = sorted(working, key=lambda route: -plan.robot_costs[route.robot.id])
            self._groups = [[route] for route in sorted(busiest[:_MAX_PANELS])]
        places = places_of(problem, self._tracks.values())
        self._extent = left, right, bottom, top = extent_of(problem.distance, places)
        shape = (top - bottom) / (right - left)
        count = len(self._groups)
        self._columns = min(count, max(1, round(math.sqrt(count * shape * 1.5))))
        rows = math.ceil(count / self._columns)
        self.width = WIDTH if self._columns <= 4 else 1.35 * WIDTH
        """In inches, as are `height` and a panel's size."""
        self._gap = (0.1, 0.25) if count > 1 else (1.2, 0.5)
        across = (self.width - 0.2) / self._columns - self._gap[0]
        down = min(shape * across, _TALLEST_GRID / rows, _TALLEST_FLOOR)
        self._panel = (down / shape, down)
        self.height = rows * (down + self._gap[1]) + (0.55 if self._left_out else 0.35)

    def draw(self, figure: Figure, top: float) -> None:
        alone = len(self._groups) == 1
        panels = []
        scale = max(0.45, self._columns**-0.35)
        across, down = np.add(self._panel, self._gap)
        left = (self.width - self._columns * across + self._gap[0]) / 2
        for index, group in enumerate(self._groups):
            row, column = divmod(index, self._columns)
            above = top + row * down + (0.0 if alone else 0.2)
            axes = add_axes(figure, left + column * across, above, *self._panel)
            panels.append(axes)
            self._draw_routes(axes, group, scale)
            if alone:
                axes.set(xlabel="x (m)", ylabel="y (m)")
            else:
                axes.set(xticks=[], yticks=[])
                axes.set_title(
                    label(group[0].robot.id), fontsize=9 if self._columns <= 4 else 8, pad=3
                )
        draw_floor(panels, self._problem.distance, self._extent, 1400 // self._columns, scale)
        names = station_names(self._problem)
        for axes, group in zip(panels, self._groups, strict=True):
            served = {task.station for route in group for task in route.tasks if task.station}
            name_stations(axes, served, names, scale)
        if not alone:
            draw_scale(panels[(len(panels) - 1) // self._columns * self._columns])
        shown = f"The {_MAX_PANELS} busiest robots; {self._left_out:,} more are not shown"
        _legend(figure, top + self.height, shown if self._left_out else None)

    def _draw_routes(self, axes: Axes, routes: list[_Route], scale: float) -> None:
        together = len(self._groups) == 1
        working = [route.number for route in routes if route.tasks]
        numbered = self._columns <= 3 and sum(len(r.tasks) for r in routes) <= _MAX_NUMBERED
        left, right, bottom, top = self._extent
        lane = np.array([0.004, 0.006]) * max(right - left, 1.4 * (top - bottom))
        stations = {task.station for route in routes for task in route.tasks if task.station}
        _mark(axes, list(stations), "station", INK, INK, 1.2 * scale)
        aside = 0.6 * lane * (len(working) > 1)
        orders: dict[Point, list[tuple[int, int]]] = defaultdict(list)
        for number, robot, tasks in routes:
            tint, start = colour(number), robot.position
            assert start is not None
            # Each robot keeps to lanes of its own, so that a shared aisle shows all who use it.
            shift = lane * (working.index(number) - (len(working) - 1) / 2 if tasks else 0.0)
            empty, loaded = self._ways(robot, tasks)
            empty, loaded = [way + shift + aside for way in empty], [way + shift for way in loaded]
            for order, task in enumerate(tasks, 1):
                assert task.pod
                orders[task.pod].append((number, order))
            thin = 0.6 if len(tasks) > _MAX_NUMBERED else 1.0
            solid = LineCollection(loaded, colors=tint, linewidths=2.4 * scale * thin, zorder=2)
            # Alone on its floor, a robot's empty travel can take a colour of its own.
            dashed = LineCollection(
                empty,
                colors=tint if len(working) > 1 else INK,
                linewidths=1.5 * scale**0.5 * thin,
                linestyles=[_DASHES],
                zorder=3,
            )
            axes.add_collection(solid, autolim=False)
            axes.add_collection(dashed, autolim=False)
            _mark(axes, [task.pod for task in tasks], "pod", tint, "white", scale * thin)
            ends = [task.destination for task in tasks if task.destination]
            _mark(axes, ends, "destination", "white", tint, 0.8 * scale * thin)
            _mark(axes, [start], "start", tint, INK, 1.5 * scale)
            if together and (tasks or len(routes) <= _MAX_NUMBERED):
                _note(axes, label(robot.id), start, (0, -16), tint, ha="center", weight="bold")
        for pod, visits in orders.items() if numbered else ():
            for row, (number, order) in enumerate(visits):
                _note(axes, str(order), pod, (5 + 11 * row, 5), colour(number), weight="bold")

    def _ways(self, robot: Robot, tasks: list[Task]) -> tuple[list[Floats], list[Floats]]:
        """The empty and the loaded ones: the robot's path with traffic, and else the shortest."""
        if track := self._tracks.get(robot.id):
            marks = [0.0, *(time for carry in track.carries for time in carry[1:]), math.inf]
            ways = [track.between(*span) for span in pairwise(marks)]
            return ways[::2], ways[1::2]
        empty, loaded, at = [], [], robot.position
        distance = at_speed(self._problem.distance, robot.speed)
        for task in tasks:
            assert at and task.pod and task.target
            empty.append(path_between(distance, at, task.pod))
            loaded.append(path_between(distance, task.pod, task.target))
            if task.station and hasattr(distance, "lanes"):
                loaded.append(path_between(distance, task.station, task.pod))
            at = task.end
        return empty, loaded


def _mark(
    axes: Axes,
    places: list[Point] | list[Point | None],
    role: str,
    face: str,
    edge: str,
    scale: float,
) -> None:
    x, y = np.array(places, float).reshape(-1, 2).T
    axes.plot(
        x, y, _MARKERS[role], mfc=face, mec=edge, ms=7.5 * scale, mew=scale, zorder=4, clip_on=False
    )


def _note(
    axes: Axes, text: str, place: Point, offset: tuple[int, int], tint: str, **font: str
) -> None:
    note = axes.annotate(text, place, offset, textcoords="offset points", color=tint, zorder=5)
    note.set(path_effects=HALO, in_layout=False, **font)


def _legend(figure: Figure, bottom: float, title: str | None) -> None:
    looks = {
        "start": (GREY, INK),
        "pod": (GREY, "white"),
        "station": (INK, INK),
        "destination": ("white", GREY),
    }
    handles = [
        Line2D([], [], color=GREY, linewidth=2.4, label="loaded"),
        Line2D([], [], color=INK, linewidth=1.3, linestyle=_DASHES, label="empty"),
        *(
            Line2D([], [], linestyle="", marker=_MARKERS[role], mfc=face, mec=edge, label=role)
            for role, (face, edge) in looks.items()
        ),
    ]
    anchor = (0.5, 1 - bottom / figure.get_figheight())
    figure.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=anchor,
        ncols=6,
        title=title,
        borderaxespad=0.2,
    )
