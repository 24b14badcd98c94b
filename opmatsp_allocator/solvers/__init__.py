"""The solvers, behind one function."""

from opmatsp_allocator.solvers.entry import SOLVER_NAMES, solve, warm_up

__all__ = ["SOLVER_NAMES", "solve", "warm_up"]
