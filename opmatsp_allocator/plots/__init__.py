"""Pictures of plans. Each function returns a Matplotlib figure, and none opens a window."""

from opmatsp_allocator.plots.charts import plot_comparison, plot_costs, plot_front
from opmatsp_allocator.plots.plan import plot_plan, plot_routes, plot_timeline
from opmatsp_allocator.plots.style import save_figure

__all__ = [
    "plot_comparison",
    "plot_costs",
    "plot_front",
    "plot_plan",
    "plot_routes",
    "plot_timeline",
    "save_figure",
]
