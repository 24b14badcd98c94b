"""The solvers. Each is imported on first use, as Numba takes a while to load."""

from opmatsp_allocator.solvers.entry import pareto_front, solve
from opmatsp_allocator.solvers.loading import SOLVER_NAMES, warm_up

__all__ = ["SOLVER_NAMES", "pareto_front", "solve", "warm_up"]
