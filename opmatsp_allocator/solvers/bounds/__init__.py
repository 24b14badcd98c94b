"""Lower bounds that hold for every problem and all weights.

A relaxation bounds a plan's empty travel. `surrogate` and `scale` turn that into a bound on the
objective, and `units` rounds it up. docs/proofs.md has the arguments.
"""

from opmatsp_allocator.solvers.bounds.assignment import Assignment, assignment_relaxation
from opmatsp_allocator.solvers.bounds.quick import quick_bound

__all__ = ["Assignment", "assignment_relaxation", "quick_bound"]
