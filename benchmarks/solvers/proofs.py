"""Sections whose target is the optimum."""

from itertools import groupby, product

from benchmarks.report import duration, heading, row, size_name, table
from benchmarks.solvers.bench import OBJECTIVES, Bench, Ours
from benchmarks.solvers.problems import MATRICES, one_robot, shared_places, uniform, wall_stations
from opmatsp_allocator.files import load_problem

_SEEDS_A_SIZE = 5


def paper_sizes(bench: Bench) -> None:
    optima = bench.paper_optima()
    heading("The paper's sizes", "Target: `auto` proves the known optimum within 1 s.")
    table("problems", "objective", "proved, at the known optimum", "slowest", "holds")
    for size, group in groupby(optima, lambda path: path.stem.partition("-")[0]):
        for paths, objective in product([list(group)], OBJECTIVES):
            runs = [bench.ours(load_problem(path), objective, 1) for path in paths]
            right = [
                run.plan.optimal and run.value == optima[path][objective]
                for run, path in zip(runs, paths, strict=True)
            ]
            row(size.replace("x", " x "), OBJECTIVES[objective], *_tally(bench, runs, right))


def sum_of_cost(bench: Bench) -> None:
    heading(
        "Proofs of the sum-of-cost",
        f"Target: `auto` proves each of {_SEEDS_A_SIZE} problems within 1 s.",
    )
    table("problems", "proved", "slowest", "holds")
    cases = [(uniform, size) for size in ((5, 100), (2, 200), (10, 150), (20, 200))]
    for make, size in [*cases, (wall_stations, (20, 200)), (shared_places, (20, 200))]:
        seeds = range(bench.seed, bench.seed + _SEEDS_A_SIZE)
        runs = [bench.ours(make(size, seed), "soc", 1) for seed in seeds]
        name = f"{make.__name__.replace('_', ' ')} {size_name(size)}"
        row(name, *_tally(bench, runs, [run.plan.optimal for run in runs]))


def matrices(bench: Bench) -> None:
    heading(
        "One robot, a user's asymmetric matrix",
        "Target: one run of LKH finds nothing better than `auto` in 5 s, and `auto` proves each "
        "optimum but that of the large nearly symmetric matrix.",
    )
    table("matrix", "tasks", "`auto`", "LKH", "holds")
    cases = list(product(MATRICES, (100, 450)))
    peers = bench.theirs("soc", [("LKH", one_robot(*case, bench.seed)) for case in cases])
    for case, lkh in zip(cases, peers, strict=True):
        ours = bench.ours(one_robot(*case, bench.seed), "makespan", 5)
        beaten = lkh.value < ours.value
        proved = ours.plan.optimal or case == ("nearly symmetric", 450)
        row(*case, ours, lkh, bench.verdict(proved and ours.in_time and not beaten))


def _tally(bench: Bench, runs: list[Ours], right: list[bool]) -> tuple[str, str, str]:
    return (
        f"{sum(right)} of {len(runs)}",
        duration(max(run.seconds for run in runs)),
        bench.verdict(all(right) and all(run.in_time for run in runs)),
    )
