"""The box plots of the paper's Figures 13 and 14."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.paper.trials import Size


def draw_boxes(
    values: dict[tuple[Size, str], list[float]], optima: dict[Size, float], title: str, path: Path
) -> None:
    """A panel for each problem, with a box for each method's repeats."""
    picture = Figure(figsize=(10, 6.5), layout="constrained")
    for axes, (size, optimum) in zip(picture.subplots(2, 2).flat, optima.items(), strict=True):
        boxes = {method: runs for (of, method), runs in values.items() if of == size}
        axes.axhline(optimum, color="tab:green", linestyle="--", linewidth=1, label="optimum")
        axes.boxplot(
            list(boxes.values()),
            patch_artist=True,
            boxprops={"facecolor": "lightsteelblue"},
            medianprops={"color": "tab:red", "linewidth": 2},
        )
        axes.set_xticks(range(1, len(boxes) + 1), [name.replace("_", "\n") for name in boxes])
        axes.tick_params(axis="x", labelsize=8)
        axes.set(title=f"{size[0]} robots, {size[1]} tasks", ylabel=f"{title} (m)")
        axes.grid(axis="y", alpha=0.3)
    picture.axes[0].legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    picture.savefig(path, dpi=100)
