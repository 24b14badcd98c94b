"""The README's workspace lines, on a Python that is set up like Ubuntu 24.04's with ROS 2 Jazzy.

It has the package versions that rosdep and colcon bring, is externally managed, and has no pip.
It is 3.11, since Ubuntu's matplotlib has no wheel for 3.12. Two lines have stand-ins: those
versions for rosdep, and a copy of the package for colcon. The tests download packages.
"""

import os
import shutil
import subprocess

import pytest

from test.install_support import ROOT, install_like_colcon, readme_install_lines

UBUNTU = """click==8.1.6 coverage==7.4.4 matplotlib==3.6.3 numpy==1.26.4
    packaging==24.0 pillow==10.2.0 pyparsing==3.1.1 python-dateutil==2.8.2 pyyaml==6.0.1
    openpyxl==3.1.2 scipy==1.11.4 tqdm==4.66.2"""
SOLVE = f"opmatsp solve '{ROOT}/examples/small.json' --time-limit 0.5 --solver"


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    if not shutil.which("micromamba"):
        pytest.skip("micromamba is not on PATH")
    prefix = tmp_path_factory.mktemp("ubuntu") / "usr"
    create = ["micromamba", "create", "-qy", "-p", prefix, "-c", "conda-forge"]
    subprocess.run([*create, "python=3.11", "pip"], check=True)
    pip = [prefix / "bin/python3", "-I", "-m", "pip", "-q"]
    subprocess.run(
        [*pip, "install", "--no-compile", "--only-binary=:all:", *UBUNTU.split()], check=True
    )
    subprocess.run([*pip, "uninstall", "-y", "pip"], check=True)
    (prefix / "lib/python3.11/EXTERNALLY-MANAGED").write_text("[externally-managed]\n")
    return prefix


@pytest.fixture
def shell(system, tmp_path):
    """Runs a line in a new terminal that has sourced the workspace, and activated nothing."""
    prefix = install_like_colcon(tmp_path)
    variables = {
        **{name: value for name, value in os.environ.items() if name != "VIRTUAL_ENV"},
        "PATH": f"{prefix}/bin:{system}/bin:/usr/bin:/bin",
        "PYTHONPATH": str(prefix / "site-packages"),
        "PYTHONNOUSERSITE": "1",
        "LD_LIBRARY_PATH": "",
        "PIP_COMPILE": "0",
    }

    def run(line, status=0):
        done = subprocess.run(
            ["bash", "-c", line], cwd=tmp_path, env=variables, capture_output=True, text=True
        )
        assert done.returncode == status, f"{line}\n{done.stdout}{done.stderr}"
        return done.stdout + done.stderr

    return run


def test_the_readme_installs_every_solver_and_leaves_the_system_alone(shell):
    rosdep, *ours, colcon = readme_install_lines()
    assert (rosdep.split()[0], colcon.split()[0]) == ("rosdep", "colcon")
    for line in ours:
        shell(line)
    for solver in ("ilp", "ga"):
        assert "makespan" in shell(f"{SOLVE} {solver} --plot {solver}.png")
    versions = "import numpy, coverage; print(numpy.__version__, coverage.__version__)"
    assert shell(f"python3 -c '{versions}'") == "1.26.4 7.4.4\n"
    # As a launch file or a user's script would, under the system's Python.
    script = "import opmatsp_allocator, numba, numpy; print(numpy.__version__)"
    assert shell(f"python3 -c '{script}'") == "1.26.4\n"

    # Without the README's newer coverage, Numba fails; the line that says so mends it.
    shell(".venv-opmatsp/bin/pip uninstall -y coverage")
    assert "coverage.types" in shell(f"python3 -c '{script}'", status=1)
    (line,) = shell(f"{SOLVE} ilp", status=1).splitlines()
    fault, command = line.split("; run: ")
    assert fault == "error: coverage 7.4.4 is too old for numba"
    shell(command)
    shell(f"{SOLVE} ilp")


def test_with_nothing_from_pip_one_line_mends_it(shell):
    assert "Usage" in shell("opmatsp --help")
    (line,) = shell(f"{SOLVE} ilp", status=1).splitlines()
    assert line.startswith("error: highspy is missing, numba is missing")
    shell(line.split("; run: ")[1])
    shell("python3 -c 'import opmatsp_allocator, numba, highspy'")
