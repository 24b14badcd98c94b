"""The solvers: who does which task, and in what order.

`entry.solve` checks a request and calls one of the modules named in `SOLVER_NAMES`, which all have
the signature of `contract`. Everything but `options` is imported on first use, so that `--help`
waits for neither NumPy nor Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from opmatsp_allocator.solvers.options import SOLVER_NAMES

if TYPE_CHECKING:
    from opmatsp_allocator.solvers.entry import pareto_front, solve
    from opmatsp_allocator.solvers.loading import warm_up

__all__ = ["SOLVER_NAMES", "pareto_front", "solve", "warm_up"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{'loading' if name == 'warm_up' else 'entry'}"), name)
