"""Sections on time and memory."""

import math
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from statistics import median

from benchmarks.report import duration, heading, row, size_name, table
from benchmarks.solvers.bench import OBJECTIVES, Bench, Ours, nearest_value, value_of
from benchmarks.solvers.problems import uniform
from opmatsp_allocator import Plan, Problem
from opmatsp_allocator.files import load_problem

_LARGEST = (1000, 10_000)
_LADDER_SECONDS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2)
_NEW_TASKS = 5
_REPLANS = 5
_AS_GOOD = {"soc": 1.02, "makespan": 1.005}


def largest(bench: Bench) -> None:
    heading(
        f"Makespan of uniform {size_name(_LARGEST)}",
        "Target: at 10 s, 0.85 of the nearest rule's or less, in 2 GiB or less. Memory is the peak "
        "of a whole new process.",
    )
    table("`auto`", "nearest", "ratio", "peak memory", "holds")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        ours, mebibytes = pool.submit(_solve_largest, bench).result()
    nearest = nearest_value(uniform(_LARGEST, bench.seed), "makespan")
    ratio = ours.value / nearest
    holds = ours.in_time and ratio <= 0.85 and mebibytes <= 2048
    row(ours, nearest, f"{ratio:.3f}", f"{mebibytes:,} MiB", bench.verdict(holds))


def _solve_largest(bench: Bench) -> tuple[Ours, int]:
    ours = bench.ours(uniform(_LARGEST, bench.seed), "makespan", 10)
    # Unlike getrusage's peak, this one does not start from the parent's.
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return ours, int(kibibytes) // 1024


def time_limits(bench: Bench) -> None:
    heading(
        "Time limits",
        "The longer time of the two objectives, with the set-up of the costs. Target: at most 10% "
        "over the limit, and no plan worse than the nearest rule's, even at 1 ms, where only the "
        "plan is judged.",
    )
    table("solver", "problem", "at 1 ms", "at 0.2 s", "at 1 s", "no worse than nearest", "holds")
    for solver, name, make in _limit_cases(bench):
        runs = {
            limit: [bench.ours(make(), objective, limit, solver) for objective in OBJECTIVES]
            for limit in (0.001, 0.2, 1)
        }
        nearest = bench.ours(make(), "makespan", 1, "nearest").plan
        whole = all(
            ours.value <= value_of(nearest, objective)
            for pair in runs.values()
            for ours, objective in zip(pair, OBJECTIVES, strict=True)
        )
        holds = whole and all(ours.in_time for ours in runs[0.2] + runs[1])
        times = (duration(max(ours.seconds for ours in pair)) for pair in runs.values())
        row(f"`{solver}`", name, *times, "yes" if whole else "no", bench.verdict(holds))


def _limit_cases(bench: Bench) -> Sequence[tuple[str, str, Callable[[], Problem]]]:
    sizes = {
        "auto": [(5, 100), (100, 1000), _LARGEST],
        "search": [(100, 1000)],
        "exact": [(5, 100), (100, 1000)],
        "ga": [(100, 1000)],
        "ilp": [(5, 25), (5, 100)],
    }
    cases = [
        (solver, f"uniform {size_name(size)}", partial(uniform, size, bench.seed))
        for solver in sizes
        for size in sizes[solver]
    ]
    if bench.data is not None:
        kiva = partial(load_problem, bench.folder("kiva") / "kiva-180x2000.json")
        cases.insert(0, ("auto", "Kiva 180 x 2000", kiva))
    return cases


def replanning(bench: Bench) -> None:
    heading(
        "Replanning",
        f"A plan is made in 2 s, and {_NEW_TASKS} more tasks arrive. The mark is a cold plan of "
        "2 s for them all. The times are of the shortest run, of ever longer ones, that comes "
        f"within 2% of its empty travel or 0.5% of its makespan: medians of {_REPLANS} problems.",
    )
    table("problem", "measure", "cold", "warm", "times as fast: median (range)")
    for size, objective in product(((20, 200), (100, 1000)), OBJECTIVES):
        problems = (uniform(size, bench.seed + number) for number in range(_REPLANS))
        times = [_cold_and_warm(bench, problem, objective) for problem in problems]
        gains = [cold / warm for cold, warm in times]
        row(
            size_name(size),
            OBJECTIVES[objective],
            *(duration(median(column)) for column in zip(*times, strict=True)),
            f"{median(gains):.1f} ({min(gains):.1f} to {max(gains):.1f})",
        )


def _cold_and_warm(bench: Bench, whole: Problem, objective: str) -> tuple[float, float]:
    """Seconds to the mark. The cold run that set it did reach it; a warm one may never."""
    before = Problem(whole.robots, whole.tasks[:-_NEW_TASKS])
    earlier = bench.ours(before, objective, _LADDER_SECONDS[-1]).plan
    mark = bench.ours(whole, objective, _LADDER_SECONDS[-1])
    cold = _first_as_good(bench, whole, objective, mark, None) or mark
    warm = _first_as_good(bench, whole, objective, mark, earlier)
    return cold.seconds, warm.seconds if warm else math.inf


def _first_as_good(
    bench: Bench, problem: Problem, objective: str, mark: Ours, start: Plan | None
) -> Ours | None:
    for limit in _LADDER_SECONDS:
        ours = bench.ours(
            Problem(problem.robots, problem.tasks), objective, limit, warm_start=start
        )
        if ours.value <= _AS_GOOD[objective] * mark.value:
            return ours
    return None
