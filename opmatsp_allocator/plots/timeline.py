"""What each robot does when."""

from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from opmatsp_allocator.model import Plan, Problem
from opmatsp_allocator.plots.style import (
    GREY,
    INK,
    PALE,
    add_axes,
    colour,
    label,
    legend_above,
    name_rows,
)

_MAX_ROBOTS_WITH_IDS = 60
_LETTER_INCHES = 0.0095
"""The width of a letter for each point of the font's size."""


def draw_timeline(figure: Figure, top: float, problem: Problem, plan: Plan) -> None:
    """Fill the figure from `top` inches down. A task's id is written where it fits."""
    longest = max((len(label(robot.id)) for robot in problem.robots), default=0)
    left = 0.3 + 9 * _LETTER_INCHES * longest
    inches = figure.get_figwidth() - left - 0.25
    axes = add_axes(figure, left, top + 0.4, inches, figure.get_figheight() - top - 0.95)
    robots = len(problem.robots)
    size = 8 if robots <= 20 else 6.5
    end_of_time = 1.01 * plan.makespan or 1.0
    time_for_a_letter = _LETTER_INCHES * size * end_of_time / inches
    boxes, faces = [], []

    def bar(row: int, start: float, end: float, half: float, face: str) -> None:
        if end > start:
            boxes.append(
                [(start, row - half), (start, row + half), (end, row + half), (end, row - half)]
            )
            faces.append(to_rgba(face))

    for row, robot in enumerate(problem.robots):
        free = robot.ready_at
        bar(row, 0.0, free, 0.4, PALE)
        for task in plan.routes[robot.id]:
            start, end = plan.task_times[task]
            bar(row, free, start, 0.14, INK)
            bar(row, start, end, 0.4, colour(row))
            name, free = label(task), end
            if robots <= _MAX_ROBOTS_WITH_IDS and len(name) * time_for_a_letter < end - start:
                text = axes.text((start + end) / 2, row, name, ha="center", va="center_baseline")
                text.set(color="white", size=size, in_layout=False)
    crowded = robots > 150 or max(map(len, plan.routes.values()), default=0) > 150
    axes.add_collection(
        PolyCollection(boxes, facecolors=faces, edgecolors="white", linewidths=0.6 * (not crowded))
    )
    axes.axvline(plan.makespan, color=INK, linewidth=0.8, linestyle=":")
    axes.set(xlim=(0, end_of_time), xlabel="time (s)")
    name_rows(axes, [robot.id for robot in problem.robots])
    handles = [
        Patch(color=GREY, label="task"),
        Line2D([], [], color=INK, linewidth=3, label="empty travel"),
        Line2D([], [], color=INK, linewidth=0.8, linestyle=":", label="makespan"),
    ]
    if any(robot.ready_at for robot in problem.robots):
        handles.append(Patch(color=PALE, label="earlier work"))
    legend_above(axes, handles)
