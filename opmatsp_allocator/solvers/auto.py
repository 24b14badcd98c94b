"""The default solver."""

from opmatsp_allocator.solvers.search import solve

__all__ = ["solve"]
