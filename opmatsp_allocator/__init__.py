"""Decides which warehouse robot does which task, and in what order."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from opmatsp_allocator.workspace import use_workspace_venv

if TYPE_CHECKING:
    from opmatsp_allocator.errors import AllocatorError as AllocatorError
    from opmatsp_allocator.errors import InfeasibleError as InfeasibleError
    from opmatsp_allocator.errors import InputError as InputError
    from opmatsp_allocator.errors import SolverError as SolverError
    from opmatsp_allocator.files import load_map as load_map
    from opmatsp_allocator.files import load_problem as load_problem
    from opmatsp_allocator.model import Plan as Plan
    from opmatsp_allocator.model import Problem as Problem
    from opmatsp_allocator.model import Robot as Robot
    from opmatsp_allocator.model import Task as Task
    from opmatsp_allocator.solvers import pareto_front as pareto_front
    from opmatsp_allocator.solvers import warm_up as warm_up
    from opmatsp_allocator.solvers.options import GaOptions as GaOptions
    from opmatsp_allocator.solvers.options import IlpOptions as IlpOptions
    from opmatsp_allocator.traffic import check_paths as check_paths
    from opmatsp_allocator.traffic import solve as solve

__version__ = "0.1.0"

use_workspace_venv()

# Imported on first use, so that `--help` and the robots' nodes never wait for Numba.
_HOME_OF = {
    "AllocatorError": "errors",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "SolverError": "errors",
    "load_map": "files",
    "load_problem": "files",
    "Plan": "model",
    "Problem": "model",
    "Robot": "model",
    "Task": "model",
    "GaOptions": "solvers.options",
    "IlpOptions": "solvers.options",
    "pareto_front": "solvers",
    "warm_up": "solvers",
    "check_paths": "traffic",
    "solve": "traffic",
}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)
