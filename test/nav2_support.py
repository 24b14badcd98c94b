"""Makes nav2_msgs importable for tests: the installed one, or else a minimal one built here."""

import ctypes
import hashlib
import importlib
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

SOURCE = Path(__file__).parent / "minimal_nav2_msgs"


def provide_nav2_msgs(cache, monkeypatch):
    """Afterwards this process and its children can import nav2_msgs."""
    if find_spec("nav2_msgs"):
        return
    definition = [path.read_bytes() for path in sorted(SOURCE.rglob("*.*"))]
    key = hashlib.sha256(repr((definition, sys.version, sys.prefix)).encode()).hexdigest()[:12]
    folder = cache.mkdir(f"nav2_msgs-{key}")
    prefix = folder / "install"
    if not (folder / "complete").exists():
        _build(folder / "build", prefix)
        (folder / "complete").touch()
    modules = next(prefix.glob("**/nav2_msgs/__init__.py")).parents[1]
    for name, path in [
        ("PYTHONPATH", modules),
        ("LD_LIBRARY_PATH", prefix / "lib"),
        ("AMENT_PREFIX_PATH", prefix),
    ]:
        monkeypatch.setenv(name, str(path), prepend=os.pathsep)
    monkeypatch.syspath_prepend(modules)
    # A running process does not read LD_LIBRARY_PATH again, but finds what it has loaded.
    importlib.import_module("rclpy")
    for library in sorted(prefix.glob("lib/*_c.so")):
        ctypes.CDLL(str(library))


def _build(build, prefix):
    settings = {
        "CMAKE_INSTALL_PREFIX": prefix,
        "CMAKE_INSTALL_RPATH": prefix / "lib",
        "BUILD_TESTING": "OFF",
        "Python3_EXECUTABLE": sys.executable,
    }
    for arguments in (
        ["-S", SOURCE, "-B", build, *(f"-D{name}={value}" for name, value in settings.items())],
        ["--build", build, "--target", "install", "--parallel", str(os.cpu_count() or 1)],
    ):
        done = subprocess.run(["cmake", *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
