"""Throughput and waits against fleet size."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from opmatsp_allocator.plots.style import GREY, INK, colour, new_figure, styled
from opmatsp_allocator.sim.sizing import Row, Targets, rule_names, smallest_fleets
from opmatsp_allocator.sim.sweep import NEAREST, Workload

_PANELS = {
    "throughput": "tasks an hour",
    "mean_wait": "mean wait (s)",
    "p95_wait": "95th-percentile wait (s)",
}
# A fleet that falls behind has waits so long that they would flatten all the others.
_MAX_LINEAR_RATIO = 15
_MAX_SIZES_NAMED = 12


@styled()
def plot_sizing(rows: Sequence[Row], workload: Workload, targets: Targets) -> Figure:
    """A line for each rule, in a band from the least to the most that a seed gave."""
    seeds = max(len(row.runs) for row in rows)
    spread = f": the mean and the range of {seeds} seeds" if seeds > 1 else ""
    figure = new_figure(4.0, f"{workload}{spread}")
    sizes = sorted({row.robots for row in rows})
    for axes, (name, title) in zip(figure.subplots(1, 3), _PANELS.items(), strict=True):
        _draw_rules(axes, rows, name, targets)
        if (limit := targets.given().get(name)) is not None:
            axes.axhline(limit, color=INK, linewidth=1, linestyle=":", label="target")
        if unable := sorted({row.robots for row in rows if row.reason}):
            marks = axes.plot(
                unable, [0.03] * len(unable), "x", transform=axes.get_xaxis_transform()
            )
            marks[0].set(color=INK, label="cannot do the work")
        values = [getattr(run, name) for row in rows for run in row.runs] or [0.0]
        if name != "throughput" and 0 < _MAX_LINEAR_RATIO * min(values) < max(values):
            axes.set_yscale("log")
            steps = (1, 2, 5) if max(values) < 1000 * min(values) else (1,)
            axes.yaxis.set(
                major_locator=LogLocator(subs=steps),
                major_formatter=StrMethodFormatter("{x:,g}"),
                minor_formatter=NullFormatter(),
            )
            title += ", log scale"
        else:
            axes.set_ylim(0, 1.08 * max(*values, limit or 0.0) or 1)
        if len(sizes) <= _MAX_SIZES_NAMED:
            axes.set_xticks(sizes)
        else:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        margin = max(0.5, 0.04 * (sizes[-1] - sizes[0]))
        axes.set(xlabel="robots", xlim=(sizes[0] - margin, sizes[-1] + margin))
        axes.set_title(title, fontsize=10, loc="left")
        axes.grid()
    handles = {
        text: handle
        for axes in figure.axes
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = min(len(handles), 4)
    figure.legend(handles.values(), handles, loc="lower center", ncols=columns)
    legend_share = (0.15 + 0.2 * -(-len(handles) // columns)) / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0, legend_share, 1, 1 - legend_share))
    return figure


def _draw_rules(axes: Axes, rows: Sequence[Row], name: str, targets: Targets) -> None:
    names = rule_names(rows)
    smallest = smallest_fleets(rows, targets) if targets.given() else {}
    ours = [rule for rule in names if rule != NEAREST]
    for rule, text in names.items():
        own = {row.robots: row.spread(name) for row in rows if row.rule == rule and row.runs}
        sizes = sorted(own)
        means, least, most = np.array([own[size] for size in sizes]).reshape(-1, 3).T
        tint, look = (GREY, "s--") if rule == NEAREST else (colour(ours.index(rule)), "o-")
        if size := smallest.get(rule):
            text += f": {size} meet{'s' * (size == 1)} the target"
            axes.plot(size, own[size].mean, "o", ms=12, mfc="none", mec=tint, mew=1.5)
        elif smallest:
            text += ": none meets the target"
        axes.fill_between(sizes, least, most, color=tint, alpha=0.18, linewidth=len(sizes) == 1)
        axes.plot(sizes, means, look, color=tint, ms=4, label=text)
