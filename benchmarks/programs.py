"""The processes of a run over DDS, and the domain and the folder that they share."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from opmatsp_allocator.errors import AllocatorError
from opmatsp_allocator.ros.launch_support import processes

# A first start compiles the solver.
START_SECONDS = 300.0


@contextmanager
def own_domain(keep: Path | None = None) -> Iterator[Path]:
    """Puts this process and its children in a domain of their own, and yields a new folder for
    the run's files. The folder is removed in the end, unless it was given as `keep`."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        if keep and keep.exists() and any(keep.iterdir()):
            raise AllocatorError(f"{keep} is not empty, and its files would be counted too")
        folder = keep or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="opmatsp-")))
        folder.mkdir(parents=True, exist_ok=True)
        os.environ.update(stack.enter_context(processes.private_domain(folder.resolve())))
        yield folder.resolve()


class Program:
    """A process that can be killed and started again. Its log gathers all of its lives."""

    def __init__(self, name: str, command: Sequence[str], folder: Path) -> None:
        self.name, self._command, self._log = name, command, folder / f"{name}.log"
        self.start()

    def start(self) -> None:
        self.killed = False
        with self._log.open("ab") as log:
            self.process = processes.start(self._command, {}, stdout=log, stderr=subprocess.STDOUT)

    def kill(self) -> None:
        self.check()
        self.process.kill()
        self.process.wait()
        self.killed = True

    def stop(self) -> None:
        processes.stop([self.process], patience=10.0)

    def check(self) -> None:
        """Raise if it has ended by itself."""
        if not self.killed and (status := self.process.poll()) is not None:
            ending = "\n".join(self._log.read_text(errors="replace").splitlines()[-20:])
            raise AllocatorError(f"{self.name} ended by itself with status {status}:\n{ending}")
