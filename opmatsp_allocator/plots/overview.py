"""A plan in space and in time."""

from matplotlib.figure import Figure

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.model import Plan, Problem
from opmatsp_allocator.plots.routes import RoutePanels
from opmatsp_allocator.plots.style import WIDTH, headline, new_figure, rows_height, styled
from opmatsp_allocator.plots.timeline import draw_timeline

_TITLE_INCHES = 0.3


@styled()
def plot_plan(problem: Problem, plan: Plan) -> Figure:
    """The routes above the timeline; with a travel matrix, which has no places, the timeline."""
    if problem.travel is not None:
        return plot_timeline(problem, plan)
    title, panels = headline(problem, plan), RoutePanels(problem, plan)
    heights = (panels.height, rows_height(len(problem.robots)))
    figure = new_figure(sum(heights) + _TITLE_INCHES, title, panels.width)
    above, below = figure.subfigures(2, 1, height_ratios=heights)
    panels.draw(above)
    draw_timeline(below.add_subplot(), problem, plan, panels.width - 1)
    return figure


@styled()
def plot_routes(problem: Problem, plan: Plan) -> Figure:
    """Each robot's way over the floor, with its pods numbered in order where there is room."""
    if problem.travel is not None:
        raise InputError("a problem with a travel matrix has no places to draw routes between")
    title, panels = headline(problem, plan), RoutePanels(problem, plan)
    figure = new_figure(panels.height + _TITLE_INCHES, title, panels.width)
    panels.draw(figure)
    return figure


@styled()
def plot_timeline(problem: Problem, plan: Plan) -> Figure:
    """A row for each robot, with its tasks and the empty travel between them."""
    figure = new_figure(rows_height(len(problem.robots)) + _TITLE_INCHES, headline(problem, plan))
    draw_timeline(figure.add_subplot(), problem, plan, WIDTH - 1)
    return figure
