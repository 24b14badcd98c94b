"""The command as a real process: what it imports, and what Ctrl-C and a terminal do to it."""

import fcntl
import json
import os
import pty
import select
import signal
import struct
import subprocess
import sys
import termios
import time
from pathlib import Path

from opmatsp_allocator.files import save_problem
from opmatsp_allocator.model.recipe import uniform_problem

ROOT = Path(__file__).parents[2]
# A first run compiles the solver, perhaps on a busy machine.
PATIENCE = 600


def test_no_help_waits_for_a_heavy_import():
    program = """
import sys
from opmatsp_allocator.cli.main import COMMANDS, opmatsp
for words in [[], *([name] for name in COMMANDS)]:
    opmatsp([*words, "--help"], standalone_mode=False)
print({"numpy", "numba", "matplotlib", "rclpy"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT).endswith(b"set()\n")


def test_progress_goes_to_the_terminal_and_ctrl_c_prints_the_best_plan(tmp_path):
    save_problem(uniform_problem(20, 300, 1000, 1000), tmp_path / "large.json")
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    command = ["solve", tmp_path / "large.json", "--time-limit", "3600", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "opmatsp_allocator", *command],
        cwd=ROOT,
        stdout=subprocess.PIPE,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            shown, deadline = b"", time.monotonic() + PATIENCE
            while b"of 3600 s" not in shown:
                assert process.poll() is None and time.monotonic() < deadline, shown
                if select.select([screen], [], [], 1)[0]:
                    shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            plan = json.loads(process.communicate(timeout=PATIENCE)[0])
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert process.returncode == 130
    assert plan["solver"] == "auto"
    assert sum(map(len, plan["routes"].values())) == 300
