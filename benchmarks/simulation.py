"""The shipped defaults against nearest-robot dispatch on several maps, as a Markdown table.

Usage: python -m benchmarks.simulation [CASE...] [--load SHARE]... [--seed N] [--seeds N]

A case is a map and its robots x tasks, as in depot-12x400, or one of the Kiva files, as in
kiva-60x2000. The defaults were chosen on the Kiva maps with seed 0, so the seeds here are others.
"""

import argparse
import io
import json
import re
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

from benchmarks.data import NoDataError, data_folder, find_set
from benchmarks.report import row, table
from opmatsp_allocator.cli.generate import generate
from opmatsp_allocator.cli.simulate import simulate
from opmatsp_allocator.cores import usable_cores

CASES = ("kiva-30x500", "depot-12x400", "warehouse-20x300")
LOADS = (0.5, 1.0, 2.0)
FLOOR = ("--robot-radius", "0.3", "--unexplored", "unknown")
FIGURES = {
    "empty_travel": ("empty travel, m", 0),
    "throughput": ("tasks an hour", 0),
    "mean_wait": ("mean wait, s", 1),
    "p95_wait": ("95th percentile, s", 1),
}

Pair = list[dict[str, float]]
"""The figures of nearest-robot dispatch, then ours."""


def source_of(case: str) -> Path:
    """A Kiva problem, or the Nav2 map on which a problem is drawn."""
    name = case.partition("-")[0]
    if name == "kiva":
        path = find_set("kiva", data_folder()) / f"{case}.json"
    else:
        path = find_set("nav2_maps", data_folder()) / f"{name}.yaml"
    if not (re.fullmatch(r"\w+-\d+x\d+", case) and path.exists()):
        raise NoDataError(f"there is no case {case}; some are {', '.join(CASES)}")
    return path


def play(case: str, load: float, seed: int) -> Pair:
    """On a Nav2 map the seed draws the robots and the tasks, as well as the arrivals."""
    file, seeded = source_of(case), ("--seed", str(seed))
    with TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as output:
        if file.suffix == ".yaml":
            robots, tasks = case.partition("-")[2].split("x")
            words = ["--map", str(file), *FLOOR, "--robots", robots, "--tasks", tasks, *seeded]
            file = Path(folder) / "problem.json"
            generate.main([*words, "--output", str(file)], standalone_mode=False)
        words = [str(file), "--load", str(load), *seeded, "--workers", "1", "--json"]
        simulate.main(words, standalone_mode=False)
    return json.loads(output.getvalue())["results"]


def cell(pairs: list[Pair], name: str, digits: int) -> str:
    """The two means, their change, and the least and the most change on one seed."""
    nearest, ours = (fmean(pair[side][name] for pair in pairs) for side in (0, 1))
    changes = [round(100 * (pair[1][name] / pair[0][name] - 1)) for pair in pairs]
    return (
        f"{nearest:,.{digits}f} → {ours:,.{digits}f}: {round(100 * (ours / nearest - 1)):+}% "
        f"({min(changes):+} to {max(changes):+})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--load", type=float, action="append")
    parser.add_argument("--seed", type=int, default=101, help="the first seed")
    parser.add_argument("--seeds", type=int, default=3, help="how many")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + max(1, arguments.seeds))
    cases = [f"kiva-{case}" if case[:1].isdigit() else case for case in arguments.cases]
    try:
        for case in cases:
            source_of(case)
    except NoDataError as error:
        parser.error(str(error))
    table("map, robots x tasks", "load", *(title for title, _ in FIGURES.values()))
    pool = ProcessPoolExecutor(usable_cores())
    try:
        runs = {
            (case, load): [pool.submit(play, case, load, seed) for seed in seeds]
            for case in cases
            for load in arguments.load or LOADS
        }
        for (case, load), futures in runs.items():
            pairs = [future.result() for future in futures]
            cells = (cell(pairs, name, digits) for name, (_, digits) in FIGURES.items())
            row(case.replace("-", ", ").replace("x", " x "), f"{load:g}", *cells)
    finally:
        pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    main()
