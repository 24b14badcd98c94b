"""Compiles kernels with Numba, and keeps them on disk for as long as their sources stand."""

import functools
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba import njit
from numba.core.dispatcher import Dispatcher

from opmatsp_allocator.dependencies import REQUIREMENTS, pip_command

_Function = TypeVar("_Function", bound=Callable[..., object])

_SOURCES_OF: dict[str, set[str]] = {}
"""For each file with kernels, the files whose code is compiled into them."""


def kernel(function: _Function) -> _Function:
    """Compile once, keep on disk, and run without the interpreter's lock."""
    return _compiled(function, cache=True, nogil=True)


def hot_kernel(function: _Function) -> _Function:
    """A kernel that makes no arrays, and so can skip the reference counts of those it is given."""
    return _compiled(function, cache=True, nogil=True, _nrt=False)


def inner(function: _Function) -> _Function:
    """A small step that only kernels call and that makes no arrays; it is compiled into them."""
    return _compiled(
        function, _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )


def outlined(function: _Function) -> _Function:
    """Like `inner`, but called and not copied in: for a rare step that many places may take."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _compiled(function: Any, cache: bool = False, **options: Any) -> Any:
    compiler = njit(error_model="numpy", **options)
    sources = _sources_of(function)
    # Where caching fails, as with no folder to write to, each process compiles for itself.
    with suppress(RuntimeError, OSError):
        if cache and _cache_safely(dispatcher := compiler(function), sources):
            return dispatcher
    return compiler(function)


def _cache_safely(dispatcher: Any, sources: list[str]) -> bool:
    """Numba watches only the kernel's own file, and would run old code after an update.

    So the sources' stamps join the version of its index, which is compared before the entries are
    unpickled: old ones may name classes that are gone. The version is private. If it is missing,
    the dispatcher must not be used.
    """
    stamps = [(status.st_mtime, status.st_size) for status in map(os.stat, sources)]
    try:
        dispatcher.enable_caching()
        index = dispatcher._cache._cache_file
        index._version = (index._version, stamps)
    except AttributeError:
        _warn_of_no_cache()
        return False
    return True


@functools.cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "the cache of Numba %s cannot be used, so each start compiles the solvers; run: %s",
        numba.__version__,
        pip_command(REQUIREMENTS["numba"]),
    )


def _sources_of(function: Any) -> list[str]:
    own = function.__code__.co_filename
    sources = _SOURCES_OF.setdefault(own, {own})
    for value in function.__globals__.values():
        if isinstance(value, Dispatcher):
            sources |= _SOURCES_OF.get(cast(Any, value).py_func.__code__.co_filename, set())
    return sorted(sources)
