"""A plan in space and in time."""

from matplotlib.figure import Figure

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.model import Plan, Problem
from opmatsp_allocator.plots.routes import RoutePanels
from opmatsp_allocator.plots.style import TITLE_HEIGHT, headline, new_figure, rows_height, styled
from opmatsp_allocator.plots.timeline import draw_timeline
from opmatsp_allocator.plots.waits import WaitPanel
from opmatsp_allocator.sim.tracks import tracks_of


@styled()
def plot_plan(problem: Problem, plan: Plan) -> Figure:
    """The routes above the timeline, and with traffic a heat map of the waits between them.

    A problem with a travel matrix has no places, and gets only the timeline.
    """
    if problem.travel is not None:
        return plot_timeline(problem, plan)
    title, panels = headline(problem, plan), RoutePanels(problem, plan)
    waits = WaitPanel(problem, tracks_of(problem, plan)) if plan.paths else None
    above = panels.height + (waits.height if waits else 0.0)
    figure = new_figure(above + rows_height(len(problem.robots)), title, panels.width, by_hand=True)
    panels.draw(figure, TITLE_HEIGHT)
    if waits:
        waits.draw(figure, TITLE_HEIGHT + panels.height)
    draw_timeline(figure, TITLE_HEIGHT + above, problem, plan)
    return figure


@styled()
def plot_routes(problem: Problem, plan: Plan) -> Figure:
    """Each robot's way over the floor, with its pods numbered in order where there is room."""
    if problem.travel is not None:
        raise InputError("a problem with a travel matrix has no places to draw routes between")
    title, panels = headline(problem, plan), RoutePanels(problem, plan)
    figure = new_figure(panels.height, title, panels.width, by_hand=True)
    panels.draw(figure, TITLE_HEIGHT)
    return figure


@styled()
def plot_timeline(problem: Problem, plan: Plan) -> Figure:
    """A row for each robot, with its tasks and the empty travel between them."""
    figure = new_figure(rows_height(len(problem.robots)), headline(problem, plan), by_hand=True)
    draw_timeline(figure, TITLE_HEIGHT, problem, plan)
    return figure
