"""Time and memory on large maps: `python -m benchmarks.large_maps`.

Each figure comes from the `opmatsp` command in a process of its own, on a problem from
`opmatsp generate`. The maps are made from the seed, unless others are given.
"""

import json
import math
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from benchmarks.report import duration, hardware, heading, row, table

_SPECKLED_SHARE = 0.01
_POLL_SECONDS = 0.2
_STREAMS = (3_000, 30_000)
_MAP = click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path)


class Done(NamedTuple):
    output: Any
    megabytes: float
    """The peaks of the process and of its children, added up."""
    seconds: float
    finished: bool


def write_map(path: Path, blocked: np.ndarray, resolution: float) -> Path:
    height, width = blocked.shape
    pixels = np.where(blocked, 0, 254).astype(np.uint8).tobytes()
    path.with_suffix(".pgm").write_bytes(f"P5 {width} {height} 255\n".encode() + pixels)
    path.write_text(
        f"image: {path.stem}.pgm\nresolution: {resolution}\norigin: [0, 0, 0]\nnegate: 0\n"
        "occupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    return path


def opmatsp(*arguments: object, patience: float = math.inf) -> Done:
    began, peaks = time.perf_counter(), dict[int, int]()
    command = [sys.executable, "-m", "opmatsp_allocator", *map(str, arguments)]
    finished = True
    with tempfile.TemporaryFile() as output:
        with subprocess.Popen(command, stdout=output) as process:
            while process.poll() is None:
                peaks.update(_peaks(process.pid))
                if finished and time.perf_counter() - began > patience:
                    finished = False
                    process.send_signal(signal.SIGINT)
                time.sleep(_POLL_SECONDS)
        if process.returncode and finished:
            raise click.ClickException(f"{' '.join(command)} ended with {process.returncode}")
        output.seek(0)
        result = json.loads(output.read() or "null")
    return Done(result, sum(peaks.values()) * 1024 / 1e6, time.perf_counter() - began, finished)


def _peaks(pid: int) -> Iterator[tuple[int, int]]:
    """The largest resident size so far, in KiB, of the process and of each of its children."""
    for path in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError, KeyError):
            status = dict(re.findall(r"^(\w+):\s*(\d+)", path.read_text(), re.MULTILINE))
            if str(pid) in (status["Pid"], status["PPid"]):
                yield int(status["Pid"]), int(status["VmHWM"])


class Runs:
    """The sections. Each prints its table, and returns whether its target holds."""

    def __init__(
        self, folder: Path, speckled: Path, open_floor: Path, seed: int, patience: float
    ) -> None:
        self._file, self._seed, self._patience = folder / "problem.json", seed, patience
        self._speckled, self._open_floor = speckled, open_floor

    def time(self) -> bool:
        heading(
            f"100 x 1,000 on {self._speckled.name}",
            "Target: after 2 s of solving, distances included, a makespan within 5% of that "
            "after 15 s.",
        )
        self._generate(self._speckled, 100, 1000)
        plans = self._solve(("nearest", 1), ("auto", 1), ("auto", 2), ("auto", 15))
        short, long = plans[2].output, plans[3].output
        return short["seconds"] <= 2.2 and short["makespan"] <= 1.05 * long["makespan"]

    def memory(self) -> bool:
        heading(f"20 x 10,000 on {self._open_floor.name}", "Target: 500 MB.")
        self._generate(self._open_floor, 20, 10_000)
        plans = self._solve(("nearest", 1), ("auto", 1), ("auto", 5))
        return max(done.megabytes for done in plans) <= 500

    def simulate(self) -> bool:
        heading(
            f"`simulate` with 20 robots on {self._open_floor.name}",
            "Both rules, at 0.2 tasks a second. Target: 1 GB, and no more for each task of the "
            "longer stream than for each of the shorter.",
        )
        table("tasks", "peak memory", "time")
        peaks, finished = [], True
        for tasks in _STREAMS:
            self._generate(self._open_floor, 20, tasks, "--rate", 0.2)
            done = opmatsp("simulate", self._file, "--json", patience=self._patience)
            seconds = "stopped after " * (not done.finished) + duration(done.seconds)
            row(f"{tasks:,}", f"{done.megabytes:,.0f} MB", seconds)
            finished &= done.finished
            peaks.append(done.megabytes)
        in_step = peaks[1] / _STREAMS[1] <= peaks[0] / _STREAMS[0]
        return finished and in_step and peaks[1] <= 1000

    def _generate(self, floor: Path, robots: int, tasks: int, *more: object) -> None:
        sizes = "--robots", robots, "--tasks", tasks, "--seed", self._seed
        opmatsp("generate", "--map", floor, *sizes, *more, "--output", self._file)

    def _solve(self, *runs: tuple[str, float]) -> list[Done]:
        table("solver", "limit", "solving", "makespan", "empty travel", "gap", "peak memory")
        results = []
        for solver, limit in runs:
            done = opmatsp("solve", self._file, "--solver", solver, "--time-limit", limit, "--json")
            plan = done.output
            figures = plan["makespan"], plan["empty_travel"], f"{plan['gap']:.1%}"
            memory = f"{done.megabytes:,.0f} MB"
            row(f"`{solver}`", f"{limit} s", duration(plan["seconds"]), *figures, memory)
            results.append(done)
        return results


SECTIONS = {"time": Runs.time, "memory": Runs.memory, "simulate": Runs.simulate}


def measure(
    sections: list[str],
    seed: int,
    speckled: Path | None = None,
    open_floor: Path | None = None,
    patience: float = math.inf,
) -> list[bool]:
    """Whether each section's target holds."""
    verdicts = []
    with tempfile.TemporaryDirectory(prefix="opmatsp-") as name:
        folder = Path(name)
        specks = np.random.default_rng(seed).random((1200, 1000)) < _SPECKLED_SHARE
        runs = Runs(
            folder,
            speckled or write_map(folder / "speckled.yaml", specks, 0.05),
            open_floor or write_map(folder / "open.yaml", np.zeros((600, 600), bool), 0.1),
            seed,
            patience,
        )
        for section in sections:
            verdicts.append(SECTIONS[section](runs))
            print(f"\nThe target {'holds' if verdicts[-1] else 'is **not met**'}.", flush=True)
    return verdicts


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--seed", type=click.IntRange(0), default=0, help="For the maps and the problems.")
@click.option("--speckled", type=_MAP, help="A map for `time`.")
@click.option("--open", "open_floor", type=_MAP, help="A map for `memory` and `simulate`.")
@click.option(
    "--patience",
    type=click.FloatRange(0),
    default=math.inf,
    help="Stop each simulation after so many seconds, which does not meet its target.",
)
def main(sections: tuple[str, ...], seed: int, **settings: Any) -> None:
    """Measure all sections, or those named. The exit status is 1 if a target is missed."""
    print(f"# Large maps\n\n{hardware()} Seed {seed}.", flush=True)
    sys.exit(not all(measure(list(sections or SECTIONS), seed, **settings)))


if __name__ == "__main__":
    main()
