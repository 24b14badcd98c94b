"""Lower bounds that hold for every problem and all weights. docs/proofs.md says why."""

from opmatsp_allocator.solvers.bounds.assignment import Assignment, assignment_relaxation
from opmatsp_allocator.solvers.bounds.quick import quick_bound

__all__ = ["Assignment", "assignment_relaxation", "quick_bound"]
