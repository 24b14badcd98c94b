"""The flags with which `solve` and `compare` plan collision-free paths."""

from typing import Any

import click

from opmatsp_allocator.cli.options import together
from opmatsp_allocator.cli.progress import run_in_view

traffic_options = together(
    click.option(
        "--traffic",
        is_flag=True,
        help="Also plan timed paths on which no robots meet. Costs then include the waits.",
    ),
    click.option(
        "--following",
        is_flag=True,
        help="With --traffic, let a robot enter a place as another leaves it.",
    ),
)


def take_traffic(values: dict[str, Any]) -> dict[str, bool]:
    """The keywords for `solve`. `traffic` stays in `values`, as `load_problem` takes it too."""
    rules = {"traffic": values["traffic"], "following": values.pop("following")}
    if rules["following"] and not rules["traffic"]:
        raise click.UsageError("--following needs --traffic.")
    return rules if rules["traffic"] else {}


def load_planner() -> None:
    """Load the compiled path planner before the time limit starts to run."""
    from opmatsp_allocator import traffic

    run_in_view(traffic.warm_up, "Loading the path planner (compiled on first use)")
