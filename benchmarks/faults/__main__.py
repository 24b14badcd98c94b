import json
import sys
from pathlib import Path

import click

from benchmarks.faults.run import Run
from benchmarks.faults.scenario import make_scenario
from benchmarks.programs import own_domain
from opmatsp_allocator.errors import AllocatorError


@click.command(context_settings={"show_default": True})
@click.option("--seed", type=click.IntRange(0), default=1, help="Chooses the tasks and the faults.")
@click.option("--tasks", type=click.IntRange(1, 20_000), default=600)
@click.option("--faults", type=click.IntRange(0), default=26)
@click.option("--robots", type=click.IntRange(1, 24), default=8, help="Each is a process.")
@click.option("--journal/--no-journal", default=True, help="Without it, a kill loses tasks.")
@click.option("--hosts", is_flag=True, help="A network namespace for each process; needs root.")
@click.option(
    "--time-limit",
    type=click.FloatRange(1),
    default=270.0,
    help="Seconds from the first task, after which the run fails.",
)
@click.option(
    "--keep",
    type=click.Path(file_okay=False, path_type=Path),
    help="A new folder that keeps the logs, the journal and the robots' records.",
)
def main(
    seed: int,
    tasks: int,
    faults: int,
    robots: int,
    journal: bool,
    hosts: bool,
    time_limit: float,
    keep: Path | None,
) -> None:
    """Kill, pause and deafen a working fleet, and count the tasks that are lost or done twice."""
    scenario = make_scenario(seed, robots, tasks, faults, cuts=hosts, restores=journal)
    print(f"Seed {seed}: starting the allocator and {robots} robots", flush=True)
    try:
        with own_domain(keep) as folder:
            figures = Run(scenario, folder, journal=journal, hosts=hosts).play(time_limit)
    except AllocatorError as error:
        raise click.ClickException(str(error)) from None
    print(json.dumps(figures))
    sys.exit(not figures["passed"])


if __name__ == "__main__":
    main()
