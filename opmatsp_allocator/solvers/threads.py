"""Runs jobs side by side. They gain from it because kernels release the interpreter's lock."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from opmatsp_allocator.solvers.contract import Run

Job = Callable[[Run], object]


def thread_count(run: Run) -> int:
    """Threads race each other, so a run that must repeat has only one."""
    return run.workers if run.iterations is None else 1


def side_by_side(run: Run, jobs: Sequence[Job]) -> None:
    """The first job runs on the caller's thread. An error or Ctrl-C in one stops them all."""
    if len(jobs) == 1:
        jobs[0](run)
        return
    failed = threading.Event()
    shared = replace(run, interrupt=lambda: failed.is_set() or run.interrupt())

    def guarded(job: Job) -> None:
        try:
            job(shared)
        except BaseException:
            failed.set()
            raise

    with ThreadPoolExecutor(len(jobs) - 1, "opmatsp-solver") as pool:
        others = [pool.submit(guarded, job) for job in jobs[1:]]
        guarded(jobs[0])
        guarded(lambda _: [other.result() for other in others])
