import sys
import time
from pathlib import Path

import click

from benchmarks import large_maps
from benchmarks.data import NoDataError, data_folder
from benchmarks.report import hardware
from benchmarks.solvers import papers_methods, proofs, quality, timing, traffic
from benchmarks.solvers.bench import Bench
from opmatsp_allocator import warm_up
from opmatsp_allocator.solvers.loading import warm_up_maps

SECTIONS = {
    "small": proofs.paper_sizes,
    "soc": proofs.sum_of_cost,
    "lkh": quality.lkh,
    "uniform": quality.uniform_floors,
    "warehouse": quality.warehouses,
    "kiva": quality.kiva,
    "following": traffic.with_following,
    "traffic": traffic.without_following,
    "first-plan": traffic.growth,
    "matrix": proofs.matrices,
    "largest": timing.largest,
    "maps": lambda bench: bench.verdicts.extend(large_maps.measure(["time", "memory"], bench.seed)),
    "stream": lambda bench: bench.verdicts.extend(large_maps.measure(["simulate"], bench.seed)),
    "limits": timing.time_limits,
    "replan": timing.replanning,
    "pareto": papers_methods.pareto,
    "ilp": papers_methods.ilp,
    "ga": papers_methods.ga,
}


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--seed", type=click.IntRange(0), default=0, help="For problems and solvers.")
@click.option("--peers/--no-peers", default=True, help="Without peers, a run takes half as long.")
@click.option(
    "--time-factor",
    type=click.FloatRange(0, min_open=True),
    default=1.0,
    help="Multiplies every time limit. The targets stay as they are.",
)
@click.option(
    "--data",
    envvar="OPMATSP_DATA",
    show_envvar=True,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder of public data. Sections that need it are skipped without it.",
)
def main(
    sections: tuple[str, ...], seed: int, peers: bool, time_factor: float, data: Path | None
) -> None:
    """Measure all sections, or those named. The exit status is 1 if a target is missed."""
    began = time.perf_counter()
    print(f"# Benchmarks\n\n{hardware('pyvrp', 'ortools', 'elkai')} Seed {seed}.", flush=True)
    if time_factor != 1:
        print(f"\n**Every time limit is {time_factor:g} of what is stated.**")
    warm_up()
    warm_up_maps()
    bench = Bench(seed, data or data_folder(), time_factor, peers)
    for name in sections or SECTIONS:
        try:
            SECTIONS[name](bench)
        except NoDataError as error:
            print(f"\nThe section `{name}` is skipped: {error}.", flush=True)
    minutes = (time.perf_counter() - began) / 60
    print(f"\n{sum(bench.verdicts)} of {len(bench.verdicts)} targets hold ({minutes:.1f} minutes).")
    sys.exit(not all(bench.verdicts))


if __name__ == "__main__":
    main()
