"""Sections that set our plans beside other solvers'."""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

from benchmarks.report import heading, row, size_name, table
from benchmarks.solvers.bench import OBJECTIVES, Bench, nearest_value
from benchmarks.solvers.problems import Size, shared_places, uniform, wall_stations
from opmatsp_allocator import Problem
from opmatsp_allocator.files import load_problem

_AGAINST_PEERS = "Target: `auto` at 1 s is no worse than PyVRP and OR-Tools at 10 s."


class _Marks(NamedTuple):
    published: int
    """The LKH-3 assignment of Liu et al. (AAMAS 2019), scored as open paths."""
    trial: int
    """A plain ruin-and-recreate, on one core for 5 s."""
    aim: int


_KIVA = {
    (10, 500): _Marks(1016, 1008, 1000),
    (30, 500): _Marks(338, 340, 333),
    (50, 500): _Marks(211, 205, 201),
    (60, 2000): _Marks(847, 818, 808),
    (120, 2000): _Marks(455, 417, 410),
    (180, 2000): _Marks(368, 283, 276),
}


def uniform_floors(bench: Bench) -> None:
    heading("Uniform problems", _AGAINST_PEERS)
    _against_peers(bench, [(uniform, size) for size in ((5, 100), (20, 200), (100, 1000))])


def warehouses(bench: Bench) -> None:
    heading(
        "Warehouse shapes",
        "Four stations on one wall, and robots parked at the other; with shared places, about ten "
        f"tasks start at each. {_AGAINST_PEERS}",
    )
    _against_peers(bench, [(wall_stations, (20, 200)), (shared_places, (100, 1000))])


def _against_peers(bench: Bench, cases: list[tuple[Callable[[Size, int], Problem], Size]]) -> None:
    table("problem", "measure", "`auto`", "PyVRP", "OR-Tools", "nearest", "holds")
    for objective, (make, size) in product(OBJECTIVES, cases):
        problem = make(size, bench.seed)
        ours = bench.ours(problem, objective, 1)
        peers = bench.routing_peers(problem, objective)
        holds = ours.in_time and all(ours.value <= peer.value for peer in peers)
        row(
            f"{make.__name__.replace('_', ' ')} {size_name(size)}",
            OBJECTIVES[objective],
            ours,
            *peers,
            nearest_value(problem, objective),
            bench.verdict(holds, *peers),
        )


def lkh(bench: Bench) -> None:
    heading(
        "Empty travel against LKH",
        "Uniform 100 x 1000, and one run of LKH. Target: within 1% at 2 s, and 0.1% at 10 s.",
    )
    table("seed", "limit", "`auto`", "LKH", "above LKH", "holds")
    seeds, size = (bench.seed, bench.seed + 1), (100, 1000)
    peers = bench.theirs("soc", [("LKH", uniform(size, seed)) for seed in seeds])
    for seed, peer in zip(seeds, peers, strict=True):
        for limit, allowed in ((2, 0.01), (10, 0.001)):
            ours = bench.ours(uniform(size, seed), "soc", limit)
            excess = ours.value / peer.value - 1
            holds = ours.in_time and excess <= allowed
            above = f"{excess:.2%}" if math.isfinite(peer.value) else ""
            row(seed, f"{limit} s", ours, peer, above, bench.verdict(holds, peer))


def kiva(bench: Bench) -> None:
    folder = bench.folder("kiva")
    heading(
        "Kiva makespans",
        "`auto` has 5 s, the map's searches included; the peers have 10 s. Target: below the "
        "published plan, and no worse than a plain ruin-and-recreate (the trial).",
    )
    peer_names = ("PyVRP", "OR-Tools", "nearest")
    table("problem", "`auto`", *peer_names, "published", "trial", "holds", "aim", "aim met")
    for size, marks in _KIVA.items():
        problem = load_problem(folder / f"kiva-{size[0]}x{size[1]}.json")
        ours = bench.ours(problem, "makespan", 5)
        holds = ours.in_time and ours.value < marks.published and ours.value <= marks.trial
        row(
            size_name(size),
            ours,
            *bench.routing_peers(problem, "makespan"),
            nearest_value(problem, "makespan"),
            *map(float, marks[:2]),
            bench.verdict(holds),
            float(marks.aim),
            "yes" if ours.value <= marks.aim else "no",
        )
