"""Starts our programs without `ros2 launch`, in a DDS domain that nothing else uses."""

import ctypes
import itertools
import json
import os
import signal
import subprocess
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import domain_coordinator
from ament_index_python.packages import get_package_prefix, get_package_share_directory

PACKAGE = "opmatsp_allocator"

_PR_SET_PDEATHSIG = 1
_prctl = getattr(ctypes.CDLL(None), "prctl", None)
_domains = itertools.count(os.getpid())


def _next_domain() -> int:
    """Not the one just given back, in which nodes that are being destroyed can still be found."""
    return next(_domains) % 100 + 1


def shared_file(*parts: str) -> str:
    """The path of an installed file, such as shared_file("config", "allocator.yaml")."""
    return str(Path(get_package_share_directory(PACKAGE), *parts))


@contextmanager
def private_domain(ros_home: Path) -> Iterator[dict[str, str]]:
    """The environment variables for a free domain on this host alone, and its own ROS home."""
    # Entered by hand, since it takes any OSError from the block for a domain that is in use.
    with ExitStack() as reservation:
        domain = reservation.enter_context(domain_coordinator.domain_id(_next_domain))
        try:
            yield {
                "ROS_DOMAIN_ID": str(domain),
                "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
                "ROS_STATIC_PEERS": "",
                "ROS_DISCOVERY_SERVER": "",
                "ROS_HOME": str(ros_home),
            }
        finally:
            reservation.close()


def program_command(
    program: str,
    parameters: Mapping[str, Any] | None = None,
    *,
    namespace: str = "",
    params_file: str | Path | None = None,
    remap: Mapping[str, str] | None = None,
) -> list[str]:
    """The command line of an installed program. `parameters` override the `params_file`."""
    command = [str(Path(get_package_prefix(PACKAGE), "lib", PACKAGE, program)), "--ros-args"]
    if params_file:
        command += ["--params-file", str(params_file)]
    for old, new in {"__ns": "/" + namespace.strip("/"), **(remap or {})}.items():
        command += ["-r", f"{old}:={new}"]
    for name, value in (parameters or {}).items():
        command += ["-p", f"{name}:={json.dumps(value, default=str, ensure_ascii=False)}"]
    return command


def start(
    command: Sequence[str], variables: Mapping[str, str], **options: Any
) -> subprocess.Popen[Any]:
    """Start a process. On Linux it cannot outlive the thread that started it."""

    def end_with_parent() -> None:
        # A shell's background job hands down an ignored SIGINT.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        if _prctl:
            _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    return subprocess.Popen(
        command,
        env={**os.environ, **variables},
        stdin=subprocess.DEVNULL,
        preexec_fn=end_with_parent,
        **options,
    )


def stop(processes: Iterable[subprocess.Popen[Any]], patience: float = 30.0) -> None:
    """Ask the processes to end, wait for them, and kill any that will not."""
    running = [process for process in processes if process.poll() is None]
    for process in running:
        process.terminate()
        process.send_signal(signal.SIGCONT)
    for process in running:
        try:
            process.wait(patience)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
