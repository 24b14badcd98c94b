"""What all compiled kernels share."""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit

from opmatsp_allocator.model import Legs

_Function = TypeVar("_Function", bound=Callable[..., object])


def kernel(function: _Function) -> _Function:
    """Compile once, keep on disk, and run without the interpreter's lock."""
    return cast(_Function, njit(cache=True, nogil=True, error_model="numpy")(function))


def hot_kernel(function: _Function) -> _Function:
    """A kernel that makes no arrays, and so can skip the reference counts of those it is given."""
    compiled = njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
    return cast(_Function, compiled(function))


def inner(function: _Function) -> _Function:
    """A small step that only kernels call and that makes no arrays; it is compiled into them."""
    compiled = njit(
        error_model="numpy",
        _nrt=False,
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
    )
    return cast(_Function, compiled(function))


@inner
def leg(legs: Legs, node: int, task: int) -> float:
    """The empty drive from a node to a task's pod."""
    if legs.table.shape[0]:
        return legs.table[legs.row[node], legs.column[task]]
    across = abs(legs.origins[node, 0] - legs.pods[task, 0])
    return across + abs(legs.origins[node, 1] - legs.pods[task, 1])
