from pathlib import Path
from typing import Any

import click

from benchmarks.paper import genetic, small
from benchmarks.paper.trials import Effort
from benchmarks.report import hardware

SECTIONS = {
    "table1": small.table_1,
    "table2": small.table_2,
    "table4": genetic.table_4,
    "table5": genetic.table_5,
}
QUICK: dict[str, Any] = {
    "repeats": 3,
    "generations": 250,
    "problems": 3,
    "ilp_seconds": 2,
    "ilp_nodes": 1,
    "search_moves": 100_000,
}


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--quick", is_flag=True, help="Few repeats and short limits.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Chooses the problems.")
@click.option(
    "--repeats",
    type=click.IntRange(1),
    help=f"Runs of each template: {Effort.repeats} by default, as in the paper.",
)
@click.option(
    "--ilp-seconds",
    type=click.FloatRange(0, min_open=True),
    help=f"Table 1's time limit: {Effort.ilp_seconds} by default, 900 in the paper.",
)
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="results",
    show_default=True,
    help="Where the box plots go.",
)
def main(sections: tuple[str, ...], quick: bool, **chosen: Any) -> None:
    """Rerun the paper's tables, or those named. Only table1 depends on the machine's speed."""
    given = {name: value for name, value in chosen.items() if value is not None}
    effort = Effort(**(QUICK if quick else {}) | given)
    print(f"# The paper's experiments{', quick mode' * quick}\n\n{hardware()} Seed {effort.seed}.")
    for name in sections or SECTIONS:
        SECTIONS[name](effort)


if __name__ == "__main__":
    main()
