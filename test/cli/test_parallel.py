"""Work on several cores, and what Ctrl-C and a terminal do to a sweep."""

import fcntl
import json
import os
import pty
import select
import signal
import struct
import subprocess
import sys
import termios
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

from opmatsp_allocator import AllocatorError, InputError
from opmatsp_allocator.cli import parallel
from opmatsp_allocator.files import load_stream, save_problem
from opmatsp_allocator.fleet.settings import Settings
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.sim.sweep import Workload, play, trials_of

ROOT = Path(__file__).parents[2]
PATIENCE = 600


def only_in_a_worker(caller, work, job, step):
    """The caller's own job never ends, so a worker process must do the other."""
    while os.getpid() == caller:
        step()
        time.sleep(0.05)
    return os.getpid(), work(job, step)


def refuse(job, step):
    raise InputError("no such pod")


def die(job, step):
    os._exit(9)


@pytest.fixture
def from_a_worker(monkeypatch):
    monkeypatch.setattr(parallel, "HEAD_START_SECONDS", 0)
    monkeypatch.syspath_prepend(ROOT)

    def from_a_worker(work, job):
        work = partial(only_in_a_worker, os.getpid(), work)
        results = parallel.in_parallel(work, [job, job], 2, lambda steps: None)
        _, (worker, result) = next(results)
        results.close()
        assert not Path(f"/proc/{worker}").exists()
        return result

    return from_a_worker


def test_a_worker_gives_the_same_figures_on_a_map(from_a_worker):
    problem, stream = load_stream(ROOT / "examples" / "warehouse.yaml")
    workload = Workload(problem.robots, stream, problem.distance, rate=900, keeps_tasks=True)
    trial = trials_of([5], [Settings(solver="search", iterations=30)], range(1))[1]
    assert from_a_worker(partial(play, workload), trial) == play(workload, trial, lambda: None)


@pytest.mark.parametrize(("work", "cause"), [(refuse, "no such pod"), (die, "ended with code 9")])
def test_a_workers_failure_is_raised_with_its_cause(from_a_worker, work, cause):
    with pytest.raises(AllocatorError, match=cause):
        from_a_worker(work, None)


def test_ctrl_c_prints_the_rows_so_far_and_leaves_no_process(tmp_path):
    save_problem(uniform_problem(5, 20), tmp_path / "p.json")
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 120, 0, 0))
    words = "p.json --fleet-size 5-2000 --set solver=nearest --workers 2 --json"
    with subprocess.Popen(
        [sys.executable, "-m", "opmatsp_allocator", "simulate", *words.split()],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path])},
        stdout=subprocess.PIPE,
        stderr=terminal,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            shown, workers, deadline = b"", [], time.monotonic() + PATIENCE
            while not (b"of 3992 runs" in shown and workers):
                assert process.poll() is None and time.monotonic() < deadline, shown
                if select.select([screen], [], [], 1)[0]:
                    shown += os.read(screen, 4096)
                workers = children_of(process.pid)
            os.killpg(process.pid, signal.SIGINT)
            rows = json.loads(process.communicate(timeout=PATIENCE)[0])["results"]
            while select.select([screen], [], [], 0)[0]:
                shown += os.read(screen, 4096)
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert process.returncode == 130 and rows[0]["robots"] == 5
    assert b"results so far" in shown and b"Traceback" not in shown
    assert not any(worker.exists() for worker in workers)


def children_of(parent):
    children = []
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if f"\nPPid:\t{parent}\n" in (folder / "status").read_text(errors="replace"):
                children.append(folder)
    return children


def lock_and_idle(path, job, step):
    """The worker holds a lock for as long as it lives, and takes no step."""
    if sys.argv[0] == "-c" and len(sys.argv) > 2:
        held = os.open(path, os.O_RDONLY)
        fcntl.flock(held, fcntl.LOCK_EX)
        print("locked", file=sys.stderr, flush=True)
    time.sleep(PATIENCE)


def test_a_worker_ends_with_a_caller_that_is_killed(tmp_path):
    lock = tmp_path / "lock"
    lock.touch()
    program = (
        "import functools, sys; from test.cli.test_parallel import lock_and_idle, parallel;"
        "list(parallel.in_parallel(functools.partial(lock_and_idle, sys.argv[1]), [0, 0], 2, int))"
    )
    command = [sys.executable, "-c", program, lock]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE) as caller:
        assert caller.stderr.readline() == b"locked\n"
        caller.kill()
    deadline = time.monotonic() + PATIENCE / 2
    with lock.open() as file:
        while True:
            with suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            assert time.monotonic() < deadline
            time.sleep(0.05)
