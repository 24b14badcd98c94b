"""Starts a program so that a missing or old dependency ends it with one line that mends it.

Only the standard library is imported, and versions are read from the packages' metadata.
A program is never refused for a package that it does not use: a robot needs no Numba.
"""

import os
import re
import shlex
import signal
import sys
import traceback
from collections.abc import Iterable
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

from opmatsp_allocator.errors import AllocatorError
from opmatsp_allocator.workspace import workspace_venv


class Requirement(NamedTuple):
    package: str
    oldest: str
    untested: str = ""
    """The first release that pip is not to choose. One that is installed is not refused."""

    def __str__(self) -> str:
        return f"{self.package}>={self.oldest}" + (f",<{self.untested}" if self.untested else "")


# pyproject.toml's, by module: colcon installs no metadata from which to read them.
REQUIREMENTS = {
    "click": Requirement("click", "8.1"),
    "highspy": Requirement("highspy", "1.15"),
    "matplotlib": Requirement("matplotlib", "3.6"),
    "numba": Requirement("numba", "0.59", "0.69"),
    "numpy": Requirement("numpy", "1.24"),
    "openpyxl": Requirement("openpyxl", "3.1"),
    "PIL": Requirement("pillow", "9.2"),
    "dateutil": Requirement("python-dateutil", "2.8"),
    "yaml": Requirement("pyyaml", "6"),
    "scipy": Requirement("scipy", "1.11"),
    "tqdm": Requirement("tqdm", "4.64"),
}
# Numba needs no coverage, but from 0.61 on it cannot be imported beside an older one than this.
COVERAGE = Requirement("coverage", "7.6.1")
_NUMBA_THAT_IMPORTS_COVERAGE = "0.61"

_SOLVERS_NEED = ("highspy", "numba", "numpy", "scipy")
_ROS_MODULE = re.compile(r"rclpy|ament_index_python|domain_coordinator|\w+_(msgs|srvs|interfaces)")


class DependencyError(AllocatorError):
    """A package is missing or too old. The message ends with the command that mends it."""


def run_program(module: str) -> int | None:
    """Call `main` of one of our modules, and return its exit status."""
    if module.startswith("ros."):
        # A launch that ends at once would bury its cause under the other nodes' tracebacks.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: os._exit(0))
    try:
        if module == "ros.allocator.node":
            require_solvers()
        return import_module(f"opmatsp_allocator.{module}").main()
    except DependencyError as error:
        line = str(error)
    except Exception as error:
        line = _diagnosis(error)
        if not line:
            raise
    print(f"error: {line}", file=sys.stderr, flush=True)
    return 1


def require_solvers() -> None:
    """Check ahead, since a solver that fails later would be passed over for a simpler one."""
    if line := _complaint(_SOLVERS_NEED):
        raise DependencyError(line)


def pip_command(*requirements: object) -> str:
    """The shell line that installs packages where this process looks for them."""
    words = [str(requirement) for requirement in requirements]
    # ROS 2's messages are compiled against the NumPy that is there.
    if (_version("numpy") or "").startswith("1."):
        words.append("numpy<2")
    venv = workspace_venv()
    if venv is None:
        return shlex.join([sys.executable, "-m", "pip", "install", *words])
    pip = venv / "bin" / "pip"
    install = shlex.join([str(pip), "install", *words])
    make = shlex.join([sys.executable, "-m", "venv", "--system-site-packages", str(venv)])
    return install if pip.exists() else f"{make} && {install}"


def _diagnosis(error: Exception) -> str:
    """What to say if a dependency is the likely cause of an error, or else nothing."""
    missing = (error.name or "") if isinstance(error, ModuleNotFoundError) else ""
    missing = missing.partition(".")[0]
    if _ROS_MODULE.fullmatch(missing) and find_spec(missing) is None:
        return (
            f"{missing} is missing; in the workspace, run: rosdep install --from-paths src "
            "--ignore-src -y && colcon build && source install/setup.bash"
        )
    if not isinstance(error, ImportError | AttributeError | TypeError):
        return ""
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    passed = [frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames]
    used = {missing, *passed, *sys.modules}
    if line := _complaint(module for module in REQUIREMENTS if module in used):
        return line
    broken = next((module for module in passed if module in REQUIREMENTS), None)
    if broken and isinstance(error, ImportError):
        cause = " ".join(str(error).split())[:200]
        command = pip_command("--force-reinstall", REQUIREMENTS[broken])
        return f"{REQUIREMENTS[broken].package} cannot be imported ({cause}); run: {command}"
    return ""


def _complaint(modules: Iterable[str]) -> str:
    faults = {}
    for module in modules:
        needed = REQUIREMENTS[module]
        absent = find_spec(module) is None
        if absent:
            faults[needed] = f"{needed.package} is missing"
        elif _older(needed.package, needed.oldest):
            faults[needed] = f"{needed.package} {_version(needed.package)} is too old"
        # A Numba that pip is about to bring is a new one.
        if (
            module == "numba"
            and (needed in faults or not _older("numba", _NUMBA_THAT_IMPORTS_COVERAGE))
            and _older(COVERAGE.package, COVERAGE.oldest)
        ):
            faults[COVERAGE] = f"coverage {_version('coverage')} is too old for numba"
    return f"{', '.join(faults.values())}; run: {pip_command(*faults)}" if faults else ""


def _older(package: str, release: str) -> bool:
    """False for a package that does not tell its version."""
    found = _numbers(_version(package) or "")
    return bool(found) and found < _numbers(release)


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]


def _version(package: str) -> str | None:
    from importlib import metadata  # Slow to import, and most starts never ask.

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
