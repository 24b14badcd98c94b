"""Proves plans optimal where it can, and bounds them elsewhere. docs/proofs.md says how."""

from opmatsp_allocator.solvers.exact.calls import Capped, cheapest_within, improve, solve, warm_up

__all__ = ["Capped", "cheapest_within", "improve", "solve", "warm_up"]
