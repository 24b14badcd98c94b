"""Runs jobs of pure Python on several cores: in this process, and in worker processes beside it.

A thread stands for each process. It takes the next job from a common list, and posts progress and
results to the caller's thread, which does nothing else and so always hears Ctrl-C. Workers start
only once the work has lasted a while, and take no job before they are ready, so short work never
waits for one.

`multiprocessing`'s pools do not fit. A fork is unsafe beside the solvers' threads, a spawned worker
runs the caller's main script again, and Ctrl-C gives a traceback in one that is still starting.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, TypeVar

from opmatsp_allocator.cli.progress import WORKER
from opmatsp_allocator.errors import AllocatorError

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
Work = Callable[[_Job, Callable[[], object]], _Result]
"""Does a job, and calls its second argument after each step. It must be fit to pickle."""

HEAD_START_SECONDS = 2.0
_TICK_SECONDS = 0.2
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class _StoppedError(Exception):
    """Nobody waits for the result any more."""


def in_parallel(
    work: Work[_Job, _Result], jobs: Sequence[_Job], workers: int, advance: Callable[[int], object]
) -> Generator[tuple[_Job, _Result], None, None]:
    """Each job with its result, as they end. `advance` is told the number of new steps.

    An error in a job is raised here. No worker process outlives the generator.
    """
    pool = _Pool(work, jobs)
    try:
        pool.start(min(workers, len(jobs)))
        left = len(jobs)
        while left:
            try:
                kind, content = pool.events.get(timeout=_TICK_SECONDS)
            except Empty:
                kind, content = "steps", 0
            if kind == "error":
                raise content
            if kind == "steps":
                advance(content)
            else:
                left -= 1
                yield content
    finally:
        pool.stop()


class _Pool:
    def __init__(self, work: Work[Any, Any], jobs: Sequence[Any]) -> None:
        self.events: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        self._work, self._jobs = work, deque(jobs)
        self._stopped, self._starting = threading.Event(), threading.Lock()
        self._processes: list[subprocess.Popen[bytes]] = []

    def start(self, workers: int) -> None:
        for number in range(workers):
            target = self._work_elsewhere if number else self._work_here
            threading.Thread(target=self._guard, args=(target,), name=WORKER, daemon=True).start()

    def stop(self) -> None:
        with self._starting:
            self._stopped.set()
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.wait()

    def _guard(self, target: Callable[[], None]) -> None:
        try:
            target()
        except BaseException as error:
            self.events.put(("error", error))

    def _next_jobs(self) -> Iterator[Any]:
        with suppress(IndexError):
            while not self._stopped.is_set():
                yield self._jobs.popleft()

    def _step(self) -> None:
        if self._stopped.is_set():
            raise _StoppedError
        self.events.put(("steps", 1))

    def _work_here(self) -> None:
        for job in self._next_jobs():
            self.events.put(("result", (job, self._work(job, self._step))))

    def _work_elsewhere(self) -> None:
        self._stopped.wait(HEAD_START_SECONDS)
        with self._starting:
            if self._stopped.is_set() or not self._jobs:
                return
            # In a session of its own, it does not get the terminal's Ctrl-C.
            process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,
            )
            self._processes.append(process)
        try:
            with process:
                self._ask(process, self._work)
                for job in self._next_jobs():
                    self.events.put(("result", (job, self._ask(process, job))))
        except (OSError, EOFError, pickle.UnpicklingError):
            raise AllocatorError(
                f"a worker process ended with code {process.wait()}; "
                "if memory is short, give fewer --workers"
            ) from None

    def _ask(self, process: "subprocess.Popen[bytes]", request: object) -> Any:
        assert process.stdin and process.stdout
        _send(process.stdin, request)
        while True:
            kind, content = pickle.load(process.stdout)
            if kind == "error":
                raise content
            if kind == "result":
                return content
            self._step()


def serve() -> None:
    """A worker process. It ends with its input, or soon after the caller has died."""
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a solver prints must not get among the replies.
    # The caller does the same work, and gives the same notes.
    logging.disable(logging.WARNING)
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), replies:
        work = pickle.load(sys.stdin.buffer)
        _send(replies, ("result", None))
        while True:
            job = pickle.load(sys.stdin.buffer)
            try:
                _send(replies, ("result", work(job, lambda: _send(replies, ("steps", 1)))))
            except (AllocatorError, MemoryError) as error:
                _send(replies, ("error", error))


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()
