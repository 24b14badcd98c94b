"""Loads a solver and its compiled kernels before the clock of its first run matters."""

import time
from functools import cache
from importlib import import_module
from types import ModuleType

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.model import Problem, Weights, costs_of
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers.options import SOLVER_NAMES
from opmatsp_allocator.travel.distance import SparseDistance


def warm_up(solver: str = "auto") -> None:
    """Load the solver's compiled kernels, compiling them if this is their first use anywhere."""
    if solver not in SOLVER_NAMES:
        raise InputError(f"solver must be one of {', '.join(SOLVER_NAMES)}, not {solver!r}")
    _warm_up(solver)


def warm_up_distances(problem: Problem) -> None:
    """The same for the kernels that the problem's distances need."""
    if isinstance(problem.distance, SparseDistance):
        warm_up_maps()


def module_of(solver: str) -> ModuleType:
    return import_module(f"opmatsp_allocator.solvers.{solver}")


def start_clock(problem: Problem, solver: str, seconds: float) -> float:
    """When the run began. Loading counts, unless it would take over half of the time limit."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, not {type(problem).__name__}")
    began = time.perf_counter()
    warm_up(solver)
    warm_up_distances(problem)
    loaded = time.perf_counter()
    return began if loaded - began < seconds / 2 else loaded


@cache
def _warm_up(solver: str) -> None:
    module = module_of(solver)
    costs, weights = costs_of(uniform_problem(3, 30)), Weights(0.0, 1.0)
    module_of("nearest").nearest_routes(costs)
    module_of("bounds").quick_bound(costs, weights)
    if solver != "nearest":
        module_of("search.insertion").completed(costs, weights, [[], [], []])
    if hasattr(module, "warm_up"):
        module.warm_up()


@cache
def warm_up_maps() -> None:
    """Load the searches of an occupancy map, and what solving on one takes."""
    import_module("opmatsp_allocator.travel.grid").warm_up()
    module_of("surveyed.first_plan").warm_up()
    module_of("search.neighbours").warm_up_sparse()
