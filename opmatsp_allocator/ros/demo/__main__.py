"""`make demo`: the nodes of demo.launch.py as separate processes, with no need for ros2 launch."""

import argparse
import signal
import sys
import tempfile
import time
from pathlib import Path

from opmatsp_allocator.ros.demo.nodes import (
    FLEET_FILE,
    NAMESPACE,
    PARAMS_FILE,
    TASKS_FILE,
    demo_nodes,
)
from opmatsp_allocator.ros.launch_support import processes
from opmatsp_allocator.solvers import SOLVER_NAMES


def run_demo(fleet_file: str = FLEET_FILE, tasks_file: str = TASKS_FILE, solver: str = "") -> int:
    """Run until any node ends. The status is 0 only if the robots have done every task."""
    with (
        tempfile.TemporaryDirectory(prefix="opmatsp-demo-") as scratch,
        processes.private_domain(Path(scratch)) as variables,
    ):
        domain = variables["ROS_DOMAIN_ID"]
        print(f"Running in /{NAMESPACE} with ROS_DOMAIN_ID={domain}, on this host only", flush=True)
        variables["RCUTILS_CONSOLE_OUTPUT_FORMAT"] = "[{name}] {message}"
        programs = demo_nodes(fleet_file, tasks_file, Path(scratch))
        if solver:
            programs["allocator"]["solver"] = solver
        running = {}
        try:
            for program, parameters in programs.items():
                command = processes.program_command(
                    program, parameters, namespace=NAMESPACE, params_file=PARAMS_FILE
                )
                running[program] = processes.start(command, variables)
            while all(process.poll() is None for process in running.values()):
                time.sleep(0.05)
            # Stopped from outside, the stream of tasks ends without a verdict.
            return int(running["demo_tasks"].poll() != 0)
        except KeyboardInterrupt:
            return 130
        finally:
            processes.stop(running.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="make demo")
    parser.add_argument("--solver", choices=SOLVER_NAMES)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.exit(run_demo(solver=parser.parse_args().solver))
