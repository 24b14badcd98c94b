"""Proves plans optimal where it can, and bounds them elsewhere.

`strategy` chooses the method: `flow` for the sum-of-cost, and `routes` for the makespan, for mixed
weights and for very few tasks. Each method is a generator (see `bounds.steps`) that offers plans to
the incumbent and raises its bound, which is valid at every pause. docs/proofs.md has the arguments,
and docs/benchmarks.md what each method gains.
"""

from opmatsp_allocator.solvers.exact.solver import improve, solve, warm_up

__all__ = ["improve", "solve", "warm_up"]
