"""Collision-free plans: Kiva's makespans under both rules, and growth with the fleet."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.report import duration, heading, row, size_name, table
from benchmarks.solvers.bench import Bench, Ours
from opmatsp_allocator import Problem, Robot, Task, load_problem, solve, traffic, warm_up
from opmatsp_allocator.travel.grid import OccupancyMap

# The best published makespan with following (TA-Hybrid, Liu et al. 2019), and our aim.
_KIVA = {
    (10, 500): (1037, 1005),
    (30, 500): (362, 345),
    (50, 500): (231, 215),
    (60, 2000): (991, 930),
    (120, 2000): (556, 515),
    (180, 2000): (419, 385),
}
_SECONDS = 10
_LEAD_OVER_NEAREST = 0.08
# The planner finds no first plan for 500 robots in this map's one-wide aisles within a minute.
_FLEETS = (100, 250)
_TASKS_A_ROBOT = 3


class _FirstPlan(NamedTuple):
    makespan: float
    lower_bound: float
    seconds: float
    megabytes: float


def with_following(bench: Bench) -> None:
    heading(
        "Collision-free makespans on Kiva, with following",
        f"Both get {_SECONDS} s, paths included. Target: below the best published plan.",
    )
    table("problem", "`auto`", "`nearest`", "published", "holds", "aim", "aim met")
    for size, (published, aim) in _KIVA.items():
        ours, nearest = (_makespan(bench, size, solver, True) for solver in ("auto", "nearest"))
        holds = bench.verdict(ours.in_time and ours.value < published)
        row(size_name(size), ours, nearest, published, holds, aim, _yes(ours.value <= aim))


def without_following(bench: Bench) -> None:
    heading(
        "Collision-free makespans on Kiva, without following",
        f"Both get {_SECONDS} s, paths included. Target, from 30 robots up: "
        f"{_LEAD_OVER_NEAREST:.0%} below the nearest rule.",
    )
    table("problem", "`auto`", "`nearest`", "lead", "holds")
    for size in _KIVA:
        ours, nearest = (_makespan(bench, size, solver, False) for solver in ("auto", "nearest"))
        lead = 1 - ours.value / nearest.value
        holds = bench.verdict(ours.in_time and lead >= _LEAD_OVER_NEAREST) if size[0] >= 30 else ""
        row(size_name(size), ours, nearest, f"{lead:.1%}", holds)


def growth(bench: Bench) -> None:
    heading(
        "The first collision-free plan",
        "`auto` with a limit of 1 s and without following, each in a new process. The time leaves "
        "out the loading of compiled code; the memory is the process's peak. Target for Kiva: 2 s "
        f"and 1 GB. The Moving AI warehouse has {_TASKS_A_ROBOT} random move tasks a robot.",
    )
    table("problem", "time", "memory", "makespan", "lower bound", "holds")
    traffic.warm_up()
    plan = _in_new_process(bench.folder("kiva") / "kiva-180x2000.json", 0, bench.seed)
    holds = bench.verdict(plan.seconds <= 2 and plan.megabytes <= 1000)
    row("Kiva 180 x 2000", *_cells(plan), holds)
    for robots in _FLEETS:
        path = bench.folder("movingai") / "warehouse-10-20-10-2-1.map"
        name = size_name((robots, _TASKS_A_ROBOT * robots))
        row(f"Moving AI {name}", *_cells(_in_new_process(path, robots, bench.seed)), "")


def _makespan(bench: Bench, size: tuple[int, int], solver: str, following: bool) -> Ours:
    problem = load_problem(bench.folder("kiva") / f"kiva-{size[0]}x{size[1]}.json")
    traffic.warm_up()
    return bench.ours(problem, "makespan", _SECONDS, solver, traffic=True, following=following)


def _yes(holds: bool) -> str:
    return "yes" if holds else "no"


def _cells(plan: _FirstPlan) -> tuple[object, ...]:
    return duration(plan.seconds), f"{plan.megabytes:.0f} MB", plan.makespan, plan.lower_bound


def _in_new_process(path: Path, robots: int, seed: int) -> _FirstPlan:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_first_plan, path, robots, seed).result()


def _first_plan(path: Path, robots: int, seed: int) -> _FirstPlan:
    problem = _on_moving_ai_map(path, robots, seed) if robots else load_problem(path)
    warm_up()
    traffic.warm_up()
    began = time.perf_counter()
    plan = solve(problem, traffic=True, time_limit=1, seed=seed)
    seconds = time.perf_counter() - began
    # Unlike getrusage's, this peak does not start from that of the parent.
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return _FirstPlan(plan.makespan, plan.lower_bound, seconds, int(peak) * 1024 / 1e6)


def _on_moving_ai_map(path: Path, robots: int, seed: int) -> Problem:
    free = np.array([[cell == "." for cell in line] for line in path.read_text().split()[7:]])
    random, cells = np.random.default_rng(seed), np.argwhere(free)[:, ::-1] + 0.5
    starts = random.permutation(cells)[:robots].tolist()
    trips = random.choice(cells, (_TASKS_A_ROBOT * robots, 2)).tolist()
    return Problem(
        [Robot(f"r{number}", start) for number, start in enumerate(starts)],
        [Task(f"t{number}", "move", a, destination=b) for number, (a, b) in enumerate(trips)],
        distance=OccupancyMap(np.where(free, 0, 100), 1.0),
    )
