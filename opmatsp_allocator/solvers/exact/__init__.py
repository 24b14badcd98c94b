"""Proves plans optimal where it can, and bounds them elsewhere. docs/proofs.md says how."""

from opmatsp_allocator.solvers.exact.calls import improve, solve, warm_up

__all__ = ["improve", "solve", "warm_up"]
