"""Sets up what `scripts/run` needs, and prints the shell lines that activate it.

Everything goes into one virtual environment: `.venv` with the pinned ROS 2 wheels, or
`.venv-<distro>` on top of a sourced ROS 2. A step runs again only when its inputs change.
Only the standard library is used, in syntax that an old Python can read far enough to refuse.
"""

import fcntl
import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
OLDEST_PYTHON, NEWEST_PYTHON = (3, 10), (3, 13)
WHEELS = ROOT / "scripts" / "ros-wheels.txt"
DEV_TOOLS = ROOT / "scripts" / "dev-tools.txt"
BUILD_RECIPE = ["CMakeLists.txt", "package.xml"]
PACKAGE_CONTENTS = [
    *BUILD_RECIPE,
    "config",
    "launch",
    "opmatsp_allocator",
    "opmatsp_interfaces",
    "scripts",
]


def sourced_ros():
    """The prefix of the ROS 2 installation that the user's shell has sourced, if any."""
    for entry in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        prefix = Path(entry)
        has_rclpy = (prefix / "share/ament_index/resource_index/packages/rclpy").exists()
        if has_rclpy and ROOT not in prefix.parents:
            return prefix
    return None


def check_python():
    if not OLDEST_PYTHON <= sys.version_info[:2] <= NEWEST_PYTHON:
        found = ".".join(map(str, sys.version_info[:2]))
        sys.exit(
            f"Install Python 3.10 to 3.13 and name it, as in `make demo PYTHON=python3.12`, "
            f"since Python {found} is not supported."
        )


def check_tools(ros):
    """Refuse, before any long step, a machine on which the build would fail."""
    tools = [os.environ.get("CC", "cc"), os.environ.get("CXX", "c++"), "make"]
    headers = Path(sysconfig.get_paths()["include"]) / "Python.h"
    needs = [
        ("a C and C++ compiler", "build-essential", all(shutil.which(t.split()[0]) for t in tools)),
        ("CMake", "cmake", shutil.which("cmake")),
        ("Python's headers", "python3-dev", headers.exists()),
        ("Python's venv module", "python3-venv", find_spec("ensurepip")),
    ]
    missing = [(what, package) for what, package, present in needs if not present]
    if missing:
        things, packages = [need[0] for need in missing], [need[1] for need in missing]
        sys.exit(
            f"Install {', '.join(things)} first (on Debian or Ubuntu: "
            f"sudo apt install {' '.join(packages)})."
        )
    if ros and subprocess.call([sys.executable, "-c", "import rclpy"], stderr=subprocess.DEVNULL):
        sys.exit(
            f"Name the Python that the ROS 2 in {ros} was built for, as in "
            f"`make demo PYTHON=/usr/bin/python3`, since {sys.executable} cannot import rclpy."
        )
    if not ros and sys.platform != "linux":
        sys.exit("Install and source ROS 2 first, since its wheels exist only for Linux.")


def digest(*parts):
    contents = (
        part.read_bytes() if isinstance(part, Path) else repr(part).encode() for part in parts
    )
    return hashlib.sha256(b"\0".join(contents)).hexdigest()


def files_under(*folders):
    found = (path for folder in folders for path in (ROOT / folder).rglob("*"))
    return sorted(path for path in found if path.is_file() and path.suffix != ".pyc")


class Environment:
    """The virtual environment, with the colcon workspace inside it."""

    def __init__(self, ros):
        self.ros = ros
        self.folder = ROOT / (".venv-" + os.environ.get("ROS_DISTRO", "ros") if ros else ".venv")
        self.python = self.folder / "bin" / "python"
        self.workspace = self.folder / "colcon"
        self.log = self.folder / "setup.log"

    def prepare(self, dev, ga=False):
        # A virtual environment cannot move, nor change its interpreter.
        base = digest(sys.version, str(ROOT), str(self.ros), WHEELS)
        project = digest(base, ROOT / "pyproject.toml")
        self.step("base", base, "Making " + self.folder.name, self.create)
        self.step("package", project, "Installing the Python dependencies", self.install_package)
        if ga:
            self.step("ga", project, "Installing geatpy", self.install_geatpy)
        if dev:
            tools = digest(project, DEV_TOOLS)
            self.step("dev", tools, "Installing the test tools", self.install_dev_tools)
        definitions = files_under("opmatsp_interfaces")
        installed = [str(path) for path in definitions + files_under("config", "launch")]
        recipe = [ROOT / name for name in [*BUILD_RECIPE, "scripts/main.py.in"]]
        built = digest(base, installed, *recipe, *definitions)
        self.step("build", built, "Building the ROS package with colcon", self.build)

    def step(self, name, inputs, title, action):
        stamp = self.folder / (name + ".stamp")
        if stamp.exists() and stamp.read_text() == inputs:
            return
        check_tools(self.ros)
        print(title + " ...", file=sys.stderr, flush=True)
        if name != "base":
            stamp.unlink(missing_ok=True)
        action()
        stamp.write_text(inputs)

    def create(self):
        ours = not self.folder.exists() or self.log.exists()
        if not ours:
            sys.exit(
                f"Move {self.folder} away, since this set-up did not make it and needs the name."
            )
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir()
        shared = ["--system-site-packages"] if self.ros else []
        self.call(sys.executable, "-m", "venv", *shared, self.folder)
        if not self.ros:
            print("Installing ROS 2 Jazzy's wheels ...", file=sys.stderr, flush=True)
            self.pip("-r", WHEELS)
        elif not shutil.which("colcon"):
            self.pip("colcon-common-extensions")

    def install_package(self):
        # Numba cannot be imported beside the coverage that comes with Ubuntu 24.04's colcon.
        self.pip("-e", ROOT, *(["coverage>=7.6.1"] if self.ros else []))

    def install_geatpy(self):
        self.pip("-e", f"{ROOT}[ga]")

    def install_dev_tools(self):
        # ROS 2's own pytest plugins use hooks that pytest 9 dropped.
        self.pip("-e", f"{ROOT}[ga,gurobi]", "-r", DEV_TOOLS, *(["pytest<9"] if self.ros else []))

    def pip(self, *arguments):
        if self.ros and self.ros_uses_numpy_1():
            arguments += ("numpy<2",)
        self.call(self.python, "-m", "pip", "install", *arguments)

    @staticmethod
    def ros_uses_numpy_1():
        check = "import numpy, sys; sys.exit(not numpy.__version__.startswith('1.'))"
        return subprocess.call([sys.executable, "-c", check], stderr=subprocess.DEVNULL) == 0

    def build(self):
        if not self.ros:
            self.mend_cmake_exports()
        # CMake would keep the generated code of a message that was renamed or removed.
        names = digest([str(path) for path in files_under("opmatsp_interfaces")])
        known = self.workspace / names
        if not known.exists():
            shutil.rmtree(self.workspace, ignore_errors=True)
            # CMake refuses headers from inside the source folder, as NumPy's in here would be.
            source = self.workspace / "src" / "opmatsp_allocator"
            source.mkdir(parents=True)
            for name in PACKAGE_CONTENTS:
                (source / name).symlink_to(ROOT / name)
            known.touch()
        colcon = ["colcon", "build", "--symlink-install", "--cmake-args"]
        colcon += ["-DBUILD_TESTING=OFF", f"-DPython3_EXECUTABLE={self.python}"]
        if not self.ros:
            unity = ROOT / "scripts" / "unity-build.cmake"
            colcon.append(f"-DCMAKE_PROJECT_opmatsp_interfaces_INCLUDE={unity}")
        self.call("bash", "-ec", f"{self.underlay()}\n{shlex.join(colcon)}", cwd=self.workspace)

    def mend_cmake_exports(self):
        """The wheels' CMake files name the include folders of the host that built them."""
        ask = [self.python, "-c", "import numpy; print(numpy.get_include())"]
        numpy_headers = subprocess.check_output(ask, text=True).strip()
        python_headers = sysconfig.get_paths()["include"]
        for export in self.folder.glob("share/*/cmake/*Export.cmake"):
            text = export.read_text()
            mended = re.sub(r'[^;"]*/numpy/_?core/include', lambda _: numpy_headers, text)
            mended = re.sub(r'/opt/python/[^;"]*/include/python[^;"]*', python_headers, mended)
            if mended != text:
                export.write_text(mended)

    def call(self, *command, cwd=ROOT):
        with self.log.open("w") as log:
            words = [str(word) for word in command]
            status = subprocess.call(words, cwd=cwd, stdout=log, stderr=subprocess.STDOUT)
        if status:
            print(*self.log.read_text().splitlines()[-40:], sep="\n", file=sys.stderr)
            sys.exit(f"The set-up failed; the whole output of its last step is in {self.log}.")

    def underlay(self):
        lines = [f"source {shlex.quote(str(self.folder / 'bin' / 'activate'))}"]
        if not self.ros:
            lines += [
                prepend(name, self.folder) for name in ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH")
            ]
        return "\n".join(lines)

    def activation(self):
        overlay = shlex.quote(str(self.workspace / "install" / "local_setup.bash"))
        # The checkout comes before colcon's copy, so that a new module needs no build.
        return "\n".join([self.underlay(), "source " + overlay, prepend("PYTHONPATH", ROOT)])


def prepend(variable, folder):
    return f"export {variable}={shlex.quote(str(folder))}${{{variable}:+:${variable}}}"


def main():
    check_python()
    environment = Environment(sourced_ros())
    with (ROOT / ".venv.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print("Waiting for another set-up of this checkout ...", file=sys.stderr, flush=True)
            fcntl.flock(lock, fcntl.LOCK_EX)
        environment.prepare(dev="--dev" in sys.argv[1:], ga="--ga" in sys.argv[1:])
    print(environment.activation())


if __name__ == "__main__":
    main()
