"""The install lines agree everywhere, and a program names a dependency that is amiss."""

import os
import re
import shlex
import subprocess
import sys

import pytest

from opmatsp_allocator import AllocatorError, dependencies
from opmatsp_allocator.dependencies import COVERAGE, REQUIREMENTS
from opmatsp_allocator.ros.launch_support.distro import require_jazzy
from opmatsp_allocator.workspace import VENV_NAME
from test.install_support import ROOT, install_like_colcon, readme_install_lines

SOLVE = ["solve", str(ROOT / "examples" / "small.json")]


@pytest.mark.parametrize("file", ["docs/install.md", ".github/workflows/jazzy.yaml"])
def test_the_install_lines_are_the_readmes(file):
    text = re.sub(r"(?m)^ +", "", (ROOT / file).read_text("utf-8"))
    assert "\n".join(readme_install_lines()) + "\n" in text


def test_the_versions_agree_wherever_they_are_stated():
    block = re.search(
        r"^dependencies = \[(.*?)\]", (ROOT / "pyproject.toml").read_text(), re.M | re.S
    )
    assert re.findall(r'"(.*)"', block[1]) == [str(each) for each in REQUIREMENTS.values()]
    words = set(shlex.split(" ".join(readme_install_lines())))
    assert {
        VENV_NAME,
        *map(str, [REQUIREMENTS["numba"], REQUIREMENTS["highspy"], COVERAGE]),
    } <= words
    assert f'"{COVERAGE}"' in (ROOT / "scripts" / "prepare.py").read_text()


@pytest.fixture
def run(tmp_path):
    """Runs an installed program as if some modules were missing, or of other versions."""
    prefix = install_like_colcon(tmp_path)
    packages = prefix / "site-packages"

    def run(program, *arguments, missing=(), **versions):
        for package, version in versions.items():
            (packages / f"{package}-{version}.dist-info").mkdir()
            (packages / f"{package}-{version}.dist-info" / "METADATA").write_text(
                f"Name: {package}\nVersion: {version}\n"
            )
        code = (
            f"import runpy, sys; sys.modules.update(dict.fromkeys({list(missing)}));"
            "del sys.argv[0]; runpy.run_path(sys.argv[0], run_name='__main__')"
        )
        path = os.pathsep.join([str(packages), os.environ.get("PYTHONPATH", "")])
        done = subprocess.run(
            [sys.executable, "-c", code, prefix / "bin" / program, *arguments],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": path},
            capture_output=True,
            text=True,
            timeout=60,
        )
        return done.returncode, done.stderr.splitlines()

    run.packages = packages
    return run


@pytest.mark.parametrize(
    ("command", "machine", "fault", "cure"),
    [
        (["opmatsp", "--help"], {"missing": ["click"]}, "click is missing", "click>=8.1"),
        (["opmatsp", *SOLVE], {"missing": ["numpy"]}, "numpy is missing", "numpy>=1.24"),
        (["opmatsp", *SOLVE], {"missing": ["yaml"]}, "pyyaml is missing", "pyyaml>=6"),
        (["opmatsp", *SOLVE], {"highspy": "1.7.2"}, "highspy 1.7.2 is too old", "highspy>=1.15"),
        (["allocator"], {"missing": ["numba"]}, "numba is missing", "numba>=0.59,<0.69"),
        (
            ["allocator"],
            {"numba": "0.61.0", "coverage": "7.4.4"},
            "coverage 7.4.4 is too old for numba",
            "coverage>=7.6.1",
        ),
    ],
)
def test_a_dependency_that_is_amiss_gets_one_line(run, command, machine, fault, cure):
    status, (line,) = run(*command, **machine)
    said, mend = line.split("; run: ")
    assert status == 1
    assert said.startswith(f"error: {fault}")
    assert cure in shlex.split(mend)


@pytest.mark.parametrize(
    "program",
    [
        "allocator",
        "simulated_agvs",
        "demo_tasks",
        "nav2_executor",
        "simulated_nav2",
        "loopback_poses",
    ],
)
def test_every_node_names_a_missing_ros_package(run, program):
    status, (line,) = run(program, missing=["rclpy"])
    assert status == 1
    assert " is missing; in the workspace, run: rosdep install" in line


def test_a_package_that_fails_to_import_is_named(run):
    (run.packages / "click.py").write_text("raise ImportError('built for\\nanother Python')")
    status, (line,) = run("opmatsp", "--help")
    assert status == 1
    assert line.startswith("error: click cannot be imported (built for another Python); run: ")


def test_a_node_that_is_stopped_during_its_imports_ends_quietly(run):
    (run.packages / "rclpy.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    assert run("simulated_agvs") == (0, [])


def test_a_command_that_does_not_solve_needs_no_solver(run):
    assert run("opmatsp", "tasks", "--help", missing=["numba", "highspy"]) == (0, [])


@pytest.mark.parametrize(("numba", "coverage"), [("0.60.0", "7.4.4"), ("0.70.0rc1", None)])
def test_an_installation_that_works_is_not_refused(monkeypatch, numba, coverage):
    monkeypatch.setattr(dependencies, "_version", {"numba": numba, "coverage": coverage}.get)
    dependencies.require_solvers()


def test_a_fault_of_our_own_keeps_its_traceback():
    with pytest.raises(AttributeError, match="main"):
        dependencies.run_program("errors")


def test_gazebo_is_refused_by_name_on_any_release_but_jazzy(monkeypatch):
    monkeypatch.delenv("ROS_DISTRO", raising=False)
    require_jazzy("gazebo.launch.py")
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    require_jazzy("gazebo.launch.py")
    for distro in ("Humble", "Kilted", "Rolling"):
        monkeypatch.setenv("ROS_DISTRO", distro.lower())
        with pytest.raises(AllocatorError, match=f"needs ROS 2 Jazzy, but this is {distro}"):
            require_jazzy("gazebo.launch.py")
