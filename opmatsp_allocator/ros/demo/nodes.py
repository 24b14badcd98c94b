"""The demo's nodes and their parameters, for `make demo` and demo.launch.py alike."""

from pathlib import Path

from opmatsp_allocator.ros.launch_support.processes import shared_file

# Not the root, so that the demo's tasks never reach a real fleet's allocator by mistake.
NAMESPACE = "demo"
PARAMS_FILE = shared_file("config", "demo", "params.yaml")
FLEET_FILE = shared_file("config", "demo", "fleet.yaml")
TASKS_FILE = shared_file("config", "demo", "tasks.yaml")


def demo_nodes(fleet_file: str, tasks_file: str, scratch: Path) -> dict[str, dict[str, str]]:
    """Each program's parameters. The journal is new, or it would know every task as done."""
    fleet = {"fleet_file": fleet_file}
    return {
        "allocator": {**fleet, "journal": str(scratch / "journal.sqlite3")},
        "simulated_agvs": fleet,
        "demo_tasks": {**fleet, "tasks_file": tasks_file},
    }
