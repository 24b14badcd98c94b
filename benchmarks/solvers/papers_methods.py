"""Sections on the paper's own methods: the integer program and the genetic algorithm."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path

from benchmarks.report import duration, figure, heading, row, size_name, table
from benchmarks.solvers.bench import OBJECTIVES, Bench, Ours
from benchmarks.solvers.problems import uniform
from opmatsp_allocator import (
    GaOptions,
    IlpOptions,
    Plan,
    load_problem,
    pareto_front,
    solve,
    warm_up,
)
from opmatsp_allocator.cores import usable_cores

_GA_EXCESS = {"soc": 0.15, "makespan": 0.05}


def ilp(bench: Bench) -> None:
    cases = _smallest(bench)
    heading("`ilp`", "Target: both back ends prove the known optimum within 30 s.")
    table("problem", "measure", "optimum", "HiGHS", "Gurobi", "holds")
    for path, objective, optimum in cases:
        runs = [
            bench.ours(load_problem(path), objective, 30, "ilp", options=IlpOptions(backend=name))
            for name in ("highs", "gurobi")
        ]
        holds = all(run.plan.optimal and run.in_time and run.value == optimum for run in runs)
        row(path.stem, OBJECTIVES[objective], optimum, *runs, bench.verdict(holds))


def ga(bench: Bench) -> None:
    cases = _smallest(bench)
    heading(
        "`ga`",
        "Its defaults, on one core for 12 s. Target: within 15% of the optimal empty travel, and "
        "5% of the optimal makespan.",
    )
    table("problem", "measure", "optimum", "`ga`", "above the optimum", "holds")
    with ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        runs = [pool.submit(_run_ga, bench, path, objective) for path, objective, _ in cases]
        for (path, objective, optimum), run in zip(cases, runs, strict=True):
            ours = run.result()
            excess = ours.value / optimum - 1
            holds = ours.in_time and excess <= _GA_EXCESS[objective]
            cells = (path.stem, OBJECTIVES[objective], optimum, ours.value, f"{excess:.1%}")
            row(*cells, bench.verdict(holds))


def pareto(bench: Bench) -> None:
    heading(
        "Pareto fronts",
        "`pareto_front` has 2 s; NSGA3 has 5,000 generations, seeded. A front is shown by its "
        "number of plans and its ends, as sum-of-cost / makespan. Target: one of our plans "
        "dominates or equals each of NSGA3's.",
    )
    table("problem", "ours", "NSGA3", "dominated or equalled", "holds")
    warm_up()
    generations = math.ceil(5000 * bench.time_factor)
    for size in ((3, 10), (3, 15), (5, 25), (5, 100), (20, 200)):
        problem = uniform(size, bench.seed)
        began = time.perf_counter()
        ours = pareto_front(problem, time_limit=2 * bench.time_factor, seed=bench.seed)
        seconds = time.perf_counter() - began
        options = GaOptions(template="nsga3")
        nsga3 = solve(problem, "ga", iterations=generations, seed=bench.seed, options=options)
        covered = [
            any(our.sum_of_cost <= its.sum_of_cost and our.makespan <= its.makespan for our in ours)
            for its in nsga3.front
        ]
        fronts = (_describe(ours, seconds), _describe(nsga3.front, nsga3.seconds))
        count = f"{sum(covered)} of {len(covered)}"
        row(size_name(size), *fronts, count, bench.verdict(all(covered)))


def _describe(front: Sequence[Plan], seconds: float) -> str:
    ends = (f"{figure(end.sum_of_cost)} / {figure(end.makespan)}" for end in (front[0], front[-1]))
    return f"{len(front)}: {' to '.join(ends)} ({duration(seconds)})"


def _smallest(bench: Bench) -> list[tuple[Path, str, float]]:
    optima = bench.paper_optima()
    paths = [path for path in optima if path.name.startswith("3x10")]
    return [(path, each, optima[path][each]) for path, each in product(paths, OBJECTIVES)]


def _run_ga(bench: Bench, path: Path, objective: str) -> Ours:
    return bench.ours(load_problem(path), objective, 12, "ga")
