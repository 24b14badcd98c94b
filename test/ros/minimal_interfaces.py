"""Gives tests nav2_msgs and tf2_msgs: the installed package, or else a minimal one built here."""

import ctypes
import fcntl
import hashlib
import importlib
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

# Remappings that make simulated_nav2's agv1 a stack with no namespace.
_ACTION = (
    f"navigate_to_pose/_action/{part}"
    for part in ("send_goal", "get_result", "cancel_goal", "status")
)
WITHOUT_NAMESPACE = {
    f"/agv1/{name}": f"/{name}" for name in ("amcl_pose", "bt_navigator/get_state", *_ACTION)
}


def provide_messages(package, cache, monkeypatch):
    """Afterwards this process and its children can import the package."""
    if find_spec(package):
        return
    source = Path(__file__).parent / f"minimal_{package}"
    definition = [path.read_bytes() for path in sorted(source.rglob("*.*"))]
    key = hashlib.sha256(repr((definition, sys.version, sys.prefix)).encode()).hexdigest()[:12]
    folder = cache.mkdir(f"{package}-{key}")
    prefix = folder / "install"
    with (folder / "lock").open("w") as lock:
        # Several test processes may want it at once.
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "complete").exists():
            _build(source, folder / "build", prefix)
            (folder / "complete").touch()
    modules = next(prefix.glob(f"**/{package}/__init__.py")).parents[1]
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


def _build(source, build, prefix):
    settings = {
        "CMAKE_INSTALL_PREFIX": prefix,
        "CMAKE_INSTALL_RPATH": prefix / "lib",
        "BUILD_TESTING": "OFF",
        "Python3_EXECUTABLE": sys.executable,
    }
    for arguments in (
        ["-S", source, "-B", build, *(f"-D{name}={value}" for name, value in settings.items())],
        ["--build", build, "--target", "install", "--parallel", str(os.cpu_count() or 1)],
    ):
        done = subprocess.run(["cmake", *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
