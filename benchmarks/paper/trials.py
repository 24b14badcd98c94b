"""Single runs under the paper's rules, spread over the cores."""

from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from benchmarks.paper.published import LARGE_SIZE
from opmatsp_allocator import Plan, Problem, solve
from opmatsp_allocator.cores import usable_cores
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers.options import GA_TEMPLATES, GaOptions

OBJECTIVES = {"soc": "sum-of-cost", "makespan": "makespan"}
MULTI_OBJECTIVE = ("awga", "nsga2", "nsga2_archive", "nsga3")
_SECONDS_FOR_A_PROOF = 900

Size = tuple[int, int]


@dataclass(frozen=True)
class Effort:
    """How much of the paper to rerun. The defaults are its own settings, where it has any."""

    seed: int
    folder: Path
    repeats: int = 10
    generations: int = 5000
    problems: int = 30
    ilp_seconds: float = 45
    ilp_nodes: int = 100
    search_moves: int = 1_000_000


class Trial(NamedTuple):
    """A run whose result does not depend on the machine's speed."""

    size: Size
    problem_seed: int
    method: str
    """A solver or a GA template."""
    objective: str
    iterations: int | None = None
    """Without a limit, the run goes on until it has a proof."""
    seed: int = 0
    seeding: bool = False


def problem_of(size: Size, seed: int) -> Problem:
    floor = (1000, 1000) if size == LARGE_SIZE else (25, 16)
    return uniform_problem(*size, *floor, seed=seed)


def value_of(plan: Plan, objective: str) -> float:
    """The plan's figure, or that of the best end of its front."""
    return min(
        each.sum_of_cost if objective == "soc" else each.makespan for each in (plan, *plan.front)
    )


def run_all(trials: Iterable[Trial]) -> dict[Trial, Plan]:
    runs = {trial: _run_behind(trial) for trial in trials}
    distinct = list(dict.fromkeys(runs.values()))
    with ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        plans = tqdm(pool.map(_run, distinct), total=len(distinct), leave=False, disable=None)
        plan_of = dict(zip(distinct, plans, strict=True))
    return {trial: plan_of[run] for trial, run in runs.items()}


def _run_behind(trial: Trial) -> Trial:
    """One multi-objective run answers for both objectives."""
    return trial._replace(objective="makespan") if trial.method in MULTI_OBJECTIVE else trial


def _run(trial: Trial) -> Plan:
    solver = trial.method
    settings: dict[str, Any] = {"iterations": trial.iterations}
    if trial.iterations is None:
        settings = {"time_limit": _SECONDS_FOR_A_PROOF}
    if trial.method in GA_TEMPLATES:
        solver, settings["options"] = "ga", GaOptions(template=trial.method, seeding=trial.seeding)
    return solve(
        problem_of(trial.size, trial.problem_seed),
        solver,
        objective=trial.objective,
        seed=trial.seed,
        require_all_robots=True,
        workers=1,
        **settings,
    )
