"""The whole fault run, at its shortest. `make faults` is the real one."""

import json
import subprocess
import sys

import pytest

pytest.importorskip("rclpy")


def test_a_fleet_outlives_a_kill_of_the_allocator_and_of_a_robot(pytestconfig):
    options = ["--seed", "1", "--robots", "2", "--tasks", "12", "--faults", "2"]
    run = subprocess.run(
        [sys.executable, "-m", "benchmarks.faults", *options],
        cwd=pytestconfig.rootpath,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert "kill allocator" in run.stdout
    assert "kill agv" in run.stdout
    figures = json.loads(run.stdout.splitlines()[-1])
    counts = [figures[name] for name in ("tasks", "faults", "lost", "executed_twice")]
    assert counts == [12, 2, 0, 0]
