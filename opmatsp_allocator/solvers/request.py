"""Checks the arguments of the public functions, and turns them into a solver's terms."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any

from opmatsp_allocator.cores import usable_cores
from opmatsp_allocator.errors import InputError
from opmatsp_allocator.model import Costs, Plan, Problem, Routes, Weights
from opmatsp_allocator.model.entities import checked_number
from opmatsp_allocator.model.survey import Progress
from opmatsp_allocator.solvers.contract import Run

WarmStart = Plan | Mapping[str, Sequence[str]]

_OBJECTIVES = {"makespan": Weights(0.0, 1.0), "soc": Weights(1.0, 0.0)}
_DEFAULT_SECONDS = 1.0
_MAX_WORKERS = 8


def weights_of(objective: str | None, weights: Any) -> Weights:
    if weights is None:
        if objective not in (None, *_OBJECTIVES):
            raise InputError(f"objective must be makespan or soc, not {objective!r}")
        return _OBJECTIVES[objective or "makespan"]
    if objective is not None:
        raise InputError("give either an objective or weights, not both")
    try:
        for_sum, for_makespan = weights
    except (TypeError, ValueError):
        raise InputError(
            f"weights must be a pair (sum-of-cost, makespan), not {weights!r}"
        ) from None
    checked = Weights(
        checked_number(for_sum, "the weight of the sum-of-cost"),
        checked_number(for_makespan, "the weight of the makespan"),
    )
    if not any(checked):
        raise InputError("at least one of the weights must be above 0")
    return checked


def seconds_of(time_limit: float | None, iterations: int | None) -> float:
    if time_limit is None:
        return _DEFAULT_SECONDS if iterations is None else math.inf
    return math.inf if time_limit == math.inf else checked_number(time_limit, "time_limit")


def run_of(
    weights: Weights,
    iterations: int | None,
    seed: int,
    interrupt: Callable[[], bool] | None,
    require_all_robots: bool,
    workers: int | None,
) -> Run:
    return Run(
        weights=weights,
        seed=_whole_number(seed, "seed"),
        iterations=None if iterations is None else _whole_number(iterations, "iterations"),
        interrupt=_latched(interrupt),
        require_all_robots=bool(require_all_robots),
        workers=_workers_of(workers),
    )


def progress_of(progress: Progress | None) -> Progress:
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of a text and a share, not {progress!r}")
    return progress or (lambda *_: None)


def _whole_number(value: Any, what: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def _workers_of(workers: int | None) -> int:
    if workers is not None:
        return _whole_number(workers, "workers", 1)
    return min(usable_cores(), _MAX_WORKERS)


def _latched(interrupt: Callable[[], bool] | None) -> Callable[[], bool]:
    """Once it has said yes to one thread, it says yes to all."""
    if interrupt is None:
        return lambda: False
    if not callable(interrupt):
        raise InputError(f"interrupt must be a function without arguments, not {interrupt!r}")
    said = threading.Event()

    def ask() -> bool:
        if not said.is_set() and interrupt():
            said.set()
        return said.is_set()

    return ask


def kept_routes(problem: Problem, costs: Costs, warm_start: WarmStart) -> Routes:
    """What still holds of an earlier plan: robots and tasks come and go between windows."""
    given = warm_start.routes if isinstance(warm_start, Plan) else warm_start
    if not isinstance(given, Mapping) or not all(map(_is_list_of_ids, given.values())):
        raise InputError("warm_start must be a Plan, or map robots' ids to lists of tasks' ids")
    unplaced = {task.id: number for number, task in enumerate(problem.tasks)}
    routes: Routes = [[] for _ in problem.robots]
    for number, robot in enumerate(problem.robots):
        for name in given.get(robot.id, ()):
            if name in unplaced and costs.allowed[number, unplaced[name]]:
                routes[number].append(unplaced.pop(name))
    return routes


def _is_list_of_ids(route: object) -> bool:
    listed = isinstance(route, Sequence) and not isinstance(route, str)
    return listed and all(isinstance(name, str) for name in route)  # type: ignore[attr-defined]
