"""scripts/run on machines that lack something, and when it repeats a step."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PYTHON = os.path.realpath(getattr(sys, "_base_executable", sys.executable))


@pytest.fixture
def clone(tmp_path):
    """What the set-up reads of a fresh clone."""
    folder = tmp_path / "a clone"
    for name in ("scripts", "config", "launch", "opmatsp_interfaces"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("pyproject.toml", "CMakeLists.txt", "package.xml"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture
def prepare(clone):
    spec = importlib.util.spec_from_file_location("prepare", clone / "scripts" / "prepare.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def refusal(clone, **variables):
    """The one sentence with which scripts/run gives up, before it has installed anything."""
    environment = {"PATH": os.environ["PATH"], "PYTHON": PYTHON, **variables}
    done = subprocess.run(
        [clone / "scripts" / "run", "true"], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert not (clone / ".venv").exists()
    return done.stderr


def test_a_missing_compiler_is_named_with_its_package(clone):
    sentence = refusal(clone, CXX="no-such-compiler")
    assert sentence.startswith("Install a C and C++ compiler")
    assert "apt install build-essential" in sentence


def test_a_missing_python_is_named(clone):
    assert refusal(clone, PYTHON="python9").startswith("Install Python 3.10 to 3.13")


@pytest.mark.parametrize("version", [(3, 9, 18), (3, 14, 0)])
def test_an_unsupported_python_is_named(prepare, monkeypatch, version):
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as raised:
        patch.setattr(sys, "version_info", version)
        prepare.main()
    assert str(raised.value).startswith("Install Python 3.10 to 3.13")
    assert f"Python 3.{version[1]} is not supported" in str(raised.value)


def test_a_sourced_ros_for_another_python_is_named(clone, tmp_path):
    index = tmp_path / "jazzy" / "share" / "ament_index" / "resource_index" / "packages"
    index.mkdir(parents=True)
    (index / "rclpy").touch()
    assert "cannot import rclpy" in refusal(clone, AMENT_PREFIX_PATH=str(tmp_path / "jazzy"))


def test_a_step_runs_again_only_when_its_inputs_change(clone, prepare):
    def steps_run(ga=False):
        environment, done = prepare.Environment(None), []
        environment.folder.mkdir(exist_ok=True)
        for step in ("create", "install_package", "install_geatpy", "install_dev_tools", "build"):
            setattr(environment, step, lambda step=step: done.append(step))
        environment.prepare(dev=True, ga=ga)
        return done

    def append(name):
        with (clone / name).open("a") as file:
            file.write("\n")

    assert steps_run() == ["create", "install_package", "install_dev_tools", "build"]
    append("config/allocator.yaml")
    assert steps_run() == []
    assert [steps_run(ga=True), steps_run(ga=True)] == [["install_geatpy"], []]
    for name in ("opmatsp_interfaces/msg/Lease.msg", "launch/new.launch.py"):
        append(name)
        assert steps_run() == ["build"]
    append("pyproject.toml")
    assert steps_run() == ["install_package", "install_dev_tools"]


@pytest.mark.parametrize(
    ("solver", "before", "after"),
    [("", "", ""), ("ilp", "", "--solver ilp"), ("ga", "--ga", "--solver ga")],
)
def test_make_demo_asks_for_what_its_solver_needs(solver, before, after):
    line = subprocess.check_output(
        ["make", "-ns", "--no-print-directory", "demo", f"SOLVER={solver}"], cwd=ROOT, text=True
    )
    demo = "python -m opmatsp_allocator.ros.demo"
    assert line.split() == f"scripts/run {before} {demo} {after}".split()
