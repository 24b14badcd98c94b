"""General solvers to compare with. Each module has `solve(job) -> Routes`.

A peer runs in a process of its own, as OR-Tools and highspy each bring a HiGHS library and cannot
share one. All peers use one core, so several run at once. Their clocks start after their models
are built, while ours starts before the costs are.
"""

import time
from collections.abc import Sequence
from importlib import import_module
from multiprocessing import TimeoutError, get_context
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.cores import usable_cores
from opmatsp_allocator.model import Routes

_MODULES = {"PyVRP": "with_pyvrp", "OR-Tools": "with_ortools", "LKH": "with_lkh"}
_PATIENCE_SECONDS = 120


class Job(NamedTuple):
    """A problem in whole numbers, with equal robots that are all free."""

    travel: NDArray[np.int64]
    """A row for each task, then each robot, and a column for each task."""
    own: NDArray[np.int64]
    start: Routes
    """The nearest rule's plan."""
    objective: str
    seconds: float
    seed: int

    def square(self) -> NDArray[np.int64]:
        """Arcs between tasks, robots and one last node at which routes end for free.

        For the makespan, an arc includes the own cost of the task that it leads to.
        """
        nodes, tasks = self.travel.shape
        matrix = np.zeros((nodes + 1, nodes + 1), np.int64)
        matrix[:nodes, :tasks] = self.travel + (self.own if self.objective == "makespan" else 0)
        np.fill_diagonal(matrix, 0)
        return matrix

    def loads(self, routes: Routes) -> list[int]:
        """Each robot's cost, for a peer to steer by."""
        return [
            int(self.travel[[robot, *route][:-1], route].sum() + self.own[route].sum())
            for robot, route in enumerate(routes, len(self.own))
        ]


class Answer(NamedTuple):
    routes: Routes
    seconds: float


def run_peers(jobs: Sequence[tuple[str, Job]]) -> list[Answer | None]:
    """Each named peer's answer to its job; None if it gave none two minutes after its limit."""
    answers: list[Answer | None] = []
    with get_context("spawn").Pool(min(usable_cores(), len(jobs))) as pool:
        waiting = [pool.apply_async(_run, named) for named in jobs]
        for result, (_, job) in zip(waiting, jobs, strict=True):
            try:
                answers.append(result.get(job.seconds + _PATIENCE_SECONDS))
            except TimeoutError:
                answers.append(None)
    return answers


def _run(name: str, job: Job) -> Answer:
    peer = import_module(f"{__name__}.{_MODULES[name]}")
    began = time.perf_counter()
    return Answer(peer.solve(job), time.perf_counter() - began)
