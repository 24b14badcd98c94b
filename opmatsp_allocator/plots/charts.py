"""Costs as bars, and the Pareto front."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from opmatsp_allocator.files.tables import format_number
from opmatsp_allocator.model import Plan, Problem
from opmatsp_allocator.plots.style import (
    GREY,
    INK,
    PALE,
    colour,
    headline,
    legend_above,
    name_rows,
    new_figure,
    rows_height,
    styled,
)

_PARTS = {
    "earlier work": PALE,
    "loaded travel": colour(0),
    "handling": colour(2),
    "empty travel": colour(1),
}
_MAX_BARS_WITH_VALUES = 60
_MAX_POINTS_NUMBERED = 25


@styled()
def plot_costs(problem: Problem, plan: Plan) -> Figure:
    """A bar for each robot, split into what it spends its time on."""
    title, rows = headline(problem, plan), np.arange(len(problem.robots))
    handling_of = {task.id: task.handling_time for task in problem.tasks}
    parts = np.zeros((len(rows), len(_PARTS)))
    for row, robot in enumerate(problem.robots):
        route = plan.routes[robot.id]
        at_work = sum(end - start for start, end in map(plan.task_times.__getitem__, route))
        handling = sum(handling_of[task] for task in route)
        empty = plan.robot_costs[robot.id] - robot.ready_at - at_work
        parts[row] = robot.ready_at, at_work - handling, handling, empty
    figure = new_figure(rows_height(len(rows)), title)
    axes = figure.add_subplot()
    handles = []
    for (name, tint), widths, ends in zip(_PARTS.items(), parts.T, parts.cumsum(1).T, strict=True):
        if widths.any() or name.endswith("travel"):
            bars = axes.barh(rows, widths, 0.8 if len(rows) < 150 else 1, ends - widths, color=tint)
            handles.append(Patch(color=tint, label=name))
    if len(rows) <= _MAX_BARS_WITH_VALUES:
        totals = [format_number(plan.robot_costs[robot.id]) for robot in problem.robots]
        axes.bar_label(bars, totals, padding=3, fontsize=9 if len(rows) <= 20 else 7.5)
    axes.set(xlim=(0, 1.07 * plan.makespan or 1), xlabel="cost (s)")
    name_rows(axes, [robot.id for robot in problem.robots])
    legend_above(axes, handles)
    return figure


@styled()
def plot_comparison(plans: Sequence[Plan]) -> Figure:
    """Plans for one problem side by side, each against the first."""
    figure = new_figure(rows_height(len(plans)), "Solvers side by side (less is better)")
    measures = {"makespan": "s", "sum_of_cost": "s", "empty_travel": "m"}
    for axes, (measure, unit) in zip(figure.subplots(1, 3), measures.items(), strict=True):
        values = [getattr(plan, measure) for plan in plans]
        notes = [
            format_number(value) + (f" ({value / values[0] - 1:+.1%})" if row and values[0] else "")
            for row, value in enumerate(values)
        ]
        tints = [colour(0) if row else GREY for row in range(len(plans))]
        axes.bar_label(axes.barh(range(len(plans)), values, 0.7, color=tints), notes, padding=3)
        axes.set_xlim(0, 1.55 * max(values, default=0) or 1)
        axes.set_title(f"{measure.replace('_', ' ')} ({unit})", fontsize=10, loc="left")
        axes.locator_params("x", nbins=4)
        name_rows(axes, [plan.solver for plan in plans])
    return figure


@styled()
def plot_front(plans: Sequence[Plan]) -> Figure:
    """What a shorter makespan costs in sum-of-cost. The points are numbered as in the table."""
    points = sorted((plan.sum_of_cost, plan.makespan) for plan in plans)
    figure = new_figure(5, f"Pareto front: {len(points)} plan{'s' * (len(points) != 1)}", 7.5)
    axes = figure.add_subplot()
    sums, makespans = np.array(points).reshape(-1, 2).T
    axes.step(sums, makespans, where="post", color=PALE)
    axes.plot(sums, makespans, "o", color=colour(0))
    axes.margins(0.08)
    # A number is left out where it would cover the one before.
    spans = np.ptp(points, axis=0) if len(points) > 1 else np.ones(2)
    last = None
    for number, point in enumerate(points, 1):
        if last is None or (abs(np.subtract(point, last)) * _MAX_POINTS_NUMBERED > spans).any():
            axes.annotate(str(number), point, (5, 4), textcoords="offset points", color=INK)
            last = point
    axes.set(xlabel="sum of cost (s)", ylabel="makespan (s)")
    axes.ticklabel_format(useOffset=False)
    axes.grid()
    return figure
