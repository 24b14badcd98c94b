"""Keeps the latency from a window's close to its published sequences near the solver's limit.

The worst overhead of the recent windows comes off the next solver's time, which never falls below
half of the limit. Full garbage collections are put off to the gaps between windows.
"""

import ctypes
import gc
import time
from collections import deque
from dataclasses import replace

from opmatsp_allocator.fleet.planning.jobs import Job, Result

# Work around the solver may take this long before the solver has to make up for it.
GRACE_SECONDS = 0.04
MIN_SHARE = 0.5
REMEMBERED_WINDOWS = 30
# What a window is taken to need until enough of its size have been timed.
SECONDS_PER_TASK = 2e-4
ENOUGH_WINDOWS = 10
FULL_COLLECTION_SECONDS = 60.0
TRIM_SECONDS = 2.0
# Only glibc has it.
_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)


class LatencyBudget:
    """A large fleet's plan takes a while to publish, and that time comes off the solver's."""

    def __init__(self) -> None:
        self._job: Job | None = None
        self._solver = ""
        self._loading = False
        self._closed_at = self._due_at = self._collected_at = time.perf_counter()
        self._trimmed_at = self._closed_at
        self._overruns: deque[float] = deque(maxlen=REMEMBERED_WINDOWS)
        self._sizes: deque[int] = deque(maxlen=REMEMBERED_WINDOWS)

    def begin(self, job: Job, closed_at: float) -> Job:
        """The job with the time that the solver can have."""
        now, limit = time.perf_counter(), job.settings.time_limit
        tasks = job.task_count
        timed = sum(2 * size >= tasks for size in self._sizes) >= ENOUGH_WINDOWS
        needed = max([0.0 if timed else SECONDS_PER_TASK * tasks, *self._overruns])
        self._sizes.append(tasks)
        # The first window of a newly chosen solver waits for it to load, and the next will not.
        self._loading = self._solver not in ("", job.settings.solver)
        self._solver = job.settings.solver
        left = closed_at + limit + GRACE_SECONDS - needed - now
        seconds = min(limit, max(left, MIN_SHARE * limit, 0.001))
        self._job, self._closed_at, self._due_at = job, closed_at, now + seconds
        return replace(job, settings=replace(job.settings, time_limit=seconds))

    def result_of(self, result: Result) -> Result:
        """The result, as that of the job which the dispatcher gave."""
        return replace(result, job=self._job or result.job)

    def end(self) -> float:
        """The sequences are out. Returns the seconds since their window closed."""
        now, self._job = time.perf_counter(), None
        if not self._loading:
            self._overruns.append(now - self._due_at)
        return now - self._closed_at

    def collect_garbage(self) -> None:
        """Now and then, collect all garbage: between windows, unless there is never a gap."""
        if time.perf_counter() - self._collected_at > FULL_COLLECTION_SECONDS * (
            2 if self._job else 1
        ):
            gc.collect()
            self._collected_at = time.perf_counter()
        # Small windows bring in the exact methods, and glibc would keep the memory that they free.
        if _malloc_trim and time.perf_counter() - self._trimmed_at > TRIM_SECONDS:
            _malloc_trim(0)
            self._trimmed_at = time.perf_counter()


def defer_full_collections() -> None:
    """A full collection visits every task, and would hold up whichever window it met."""
    # Numba and SciPy leave many objects, which need never be visited again.
    gc.collect()
    gc.freeze()
    gc.set_threshold(*gc.get_threshold()[:2], 2**30)
