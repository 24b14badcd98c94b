"""Pictures of plans. Each `plot_` function returns a Matplotlib figure; none opens a window."""

from opmatsp_allocator.plots.animation import animate_paths, animate_plan, save_animation
from opmatsp_allocator.plots.charts import plot_comparison, plot_costs, plot_front
from opmatsp_allocator.plots.plan import plot_plan, plot_routes, plot_timeline
from opmatsp_allocator.plots.style import save_figure

__all__ = [
    "animate_paths",
    "animate_plan",
    "plot_comparison",
    "plot_costs",
    "plot_front",
    "plot_plan",
    "plot_routes",
    "plot_timeline",
    "save_animation",
    "save_figure",
]
