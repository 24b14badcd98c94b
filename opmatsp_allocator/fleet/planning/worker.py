"""Plans on a thread of its own, and gives up on a solver that overruns."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from opmatsp_allocator.fleet.planning import planner
from opmatsp_allocator.fleet.planning.jobs import Job, Result
from opmatsp_allocator.fleet.settings import Settings


def patience(settings: Settings) -> float:
    """Seconds of wall time after which a solver has overrun."""
    return 1.5 * settings.time_limit + (60.0 if settings.iterations else 2.0)


class BackgroundPlanner:
    """Calls `deliver` once for each job, on its own thread, until it is closed."""

    def __init__(self, deliver: Callable[[Result], None]) -> None:
        self._deliver = deliver
        self._pool = ThreadPoolExecutor(1, "planner")
        self._solving: threading.Thread | None = None
        self._loaded, self._over = threading.Event(), threading.Event()
        self._closed = False

    def start(self, job: Job | None) -> None:
        if job and not self._closed:
            self._pool.submit(self._supervise, job)

    def close(self) -> None:
        self._closed = True
        self._loaded.set()
        self._over.set()
        self._pool.shutdown(cancel_futures=True)
        if self._solving:
            self._solving.join(1.0)

    def _supervise(self, job: Job) -> None:
        if self._solving:
            self._solving.join(0.01)
        if self._solving and self._solving.is_alive():
            # A thread cannot be killed, and a second one might hang as well.
            self._deliver(planner.fall_back(job, "an earlier solver run has still not ended"))
            return
        results: list[Result] = []
        loaded, over = self._loaded, self._over = threading.Event(), threading.Event()
        if self._closed:
            return

        def solve() -> None:
            # A newly chosen solver may have to be compiled, which is no overrun. If that fails,
            # planning fails in the same way, and reports it.
            with suppress(Exception):
                planner.warm_up(job.settings.solver)
            loaded.set()
            results.append(planner.plan(job, over.is_set))
            over.set()

        self._solving = threading.Thread(target=solve, name="solver", daemon=True)
        self._solving.start()
        loaded.wait()
        seconds = patience(job.settings)
        in_time = over.wait(seconds)
        over.set()
        if not self._closed:
            reason = f"{job.settings.solver} had no answer after {seconds:g} s"
            self._deliver(results[0] if in_time else planner.fall_back(job, reason))
