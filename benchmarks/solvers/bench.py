"""What every section does: run us, run the peers, and pass a verdict."""

import csv
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.data import find_set
from benchmarks.report import duration, figure
from benchmarks.solvers.peers import Job, run_peers
from opmatsp_allocator import Plan, Problem, solve, warm_up
from opmatsp_allocator.model import Score, costs_of, score
from opmatsp_allocator.solvers.nearest import nearest_routes

OBJECTIVES = {"soc": "empty travel", "makespan": "makespan"}
"""Sums-of-cost are compared by their empty travel, which is the part that a plan can change."""
OVERRUN = 1.1
PEER_SECONDS = 10


class Ours(NamedTuple):
    plan: Plan
    value: float
    seconds: float
    """Measured from outside the solver."""
    in_time: bool

    def __str__(self) -> str:
        proof = "proved" if self.plan.optimal else f"gap {self.plan.gap:.2%}"
        late = "" if self.in_time else ", **late**"
        return f"{figure(self.value)} ({proof}, {duration(self.seconds)}{late})"


class Theirs(NamedTuple):
    value: float
    """Infinite if the peer gave no answer, and NaN if it was not asked."""
    seconds: float = 0.0

    def __str__(self) -> str:
        if not np.isfinite(self.value):
            return "not run" if np.isnan(self.value) else "no answer"
        return f"{figure(self.value)} ({duration(self.seconds)})"


def value_of(scored: Plan | Score, objective: str) -> float:
    return scored.empty_travel if objective == "soc" else scored.makespan


def nearest_value(problem: Problem, objective: str) -> float:
    return value_of(solve(problem, "nearest"), objective)


@dataclass
class Bench:
    seed: int
    data: Path | None
    time_factor: float = 1.0
    with_peers: bool = True
    verdicts: list[bool] = field(default_factory=list)

    def ours(
        self, problem: Problem, objective: str, limit: float, solver: str = "auto", **settings: Any
    ) -> Ours:
        """The problem must be a new one, so that the time covers the set-up of its costs."""
        warm_up(solver)
        limit *= self.time_factor
        began = time.perf_counter()
        plan = solve(
            problem, solver, objective=objective, time_limit=limit, seed=self.seed, **settings
        )
        seconds = time.perf_counter() - began
        return Ours(plan, value_of(plan, objective), seconds, seconds <= OVERRUN * limit)

    def theirs(self, objective: str, asked: Sequence[tuple[str, Problem]]) -> list[Theirs]:
        """Each named peer's plan for its problem, scored by the function that scores ours."""
        if not self.with_peers:
            return [Theirs(np.nan) for _ in asked]
        answers = run_peers([(name, self.job(problem, objective)) for name, problem in asked])
        return [
            Theirs(value_of(score(costs_of(problem), answer.routes), objective), answer.seconds)
            if answer
            else Theirs(np.inf)
            for (_, problem), answer in zip(asked, answers, strict=True)
        ]

    def routing_peers(self, problem: Problem, objective: str) -> list[Theirs]:
        return self.theirs(objective, [("PyVRP", problem), ("OR-Tools", problem)])

    def verdict(self, holds: bool, *against: Theirs) -> str:
        """Count a target as held or missed, unless it rests on a peer that has no figure."""
        if not all(np.isfinite(peer.value) for peer in against):
            return "unknown"
        self.verdicts.append(bool(holds))
        return "yes" if holds else "**no**"

    def folder(self, name: str) -> Path:
        return find_set(name, self.data)

    def paper_optima(self) -> dict[Path, dict[str, float]]:
        """The problems of the paper's sizes, each with its optimum for either objective."""
        folder = self.folder("paper_sizes")
        with (folder / "optima.csv").open() as file:
            return {
                folder / row["instance"]: {
                    "soc": float(row["optimal_empty_travel"]),
                    "makespan": float(row["optimal_makespan"]),
                }
                for row in csv.DictReader(file)
            }

    def job(self, problem: Problem, objective: str) -> Job:
        costs = costs_of(problem)
        travel, own = (np.rint(each).astype(np.int64) for each in (costs.travel, costs.carry))
        seconds = PEER_SECONDS * self.time_factor
        return Job(travel, own, nearest_routes(costs), objective, seconds, self.seed)
