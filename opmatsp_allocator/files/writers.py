"""Plans and problems on their way out."""

import json
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import yaml

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.text import FilePath
from opmatsp_allocator.files.tables import format_csv, format_number, format_table
from opmatsp_allocator.model import Plan, Problem, Robot, Task
from opmatsp_allocator.suffixes import PLAN_SUFFIXES, PROBLEM_SUFFIXES
from opmatsp_allocator.travel import Manhattan

_DEFAULTS = {"speed": 1, "ready_at": 0, "capabilities": [], "handling_time": 0}


def save_plan(plan: Plan, path: FilePath) -> None:
    """Write the plan as JSON, CSV or a table, by the file's suffix: .json, .csv or .txt."""
    suffix = checked_suffix(path, PLAN_SUFFIXES)
    text = {".json": plan_json, ".csv": plan_csv, ".txt": plan_table}[suffix](plan)
    # Without the mark, a spreadsheet takes CSV for a Windows code page.
    write_file(
        path, text.encode("utf-8-sig" if suffix == ".csv" and not text.isascii() else "utf-8")
    )


def plan_fields(plan: Plan) -> dict[str, Any]:
    fields = {
        "routes": plan.routes,
        "sum_of_cost": plan.sum_of_cost,
        "empty_travel": plan.empty_travel,
        "makespan": plan.makespan,
        "objective": plan.objective,
        "lower_bound": plan.lower_bound,
        "gap": plan.gap,
        "optimal": bool(plan.optimal),
        "solver": plan.solver,
        "seconds": plan.seconds,
        "robot_costs": plan.robot_costs,
        "task_times": plan.task_times,
    }
    if plan.paths:
        fields["paths"] = plan.paths
    if plan.front:
        fields["front"] = [plan_fields(other) for other in plan.front]
    return fields


def plan_json(plan: Plan) -> str:
    return json.dumps(plan_fields(plan)) + "\n"


def plan_csv(plan: Plan) -> str:
    """A row for each task."""
    return format_csv(
        ("robot", "order", "task", "start", "end"),
        (
            (robot, order, task, *plan.task_times[task])
            for robot, route in plan.routes.items()
            for order, task in enumerate(route, 1)
        ),
    )


def plan_table(plan: Plan) -> str:
    """The routes, then the totals, then the Pareto front if there is one."""
    routes = format_table(
        ("robot", "cost", "tasks in order"),
        (
            (robot, plan.robot_costs[robot], ", ".join(route))
            for robot, route in plan.routes.items()
        ),
    )
    verdict = "no lower bound"
    if plan.optimal:
        verdict = "proved optimal"
    elif plan.lower_bound > 0:
        verdict = f"lower bound {format_number(plan.lower_bound)}, gap {plan.gap:.2%}"
    parts = [
        routes,
        f"makespan      {format_number(plan.makespan)}\n"
        f"sum of cost   {format_number(plan.sum_of_cost)}\n"
        f"empty travel  {format_number(plan.empty_travel)}\n"
        f"objective     {format_number(plan.objective)} ({verdict})\n"
        f"solver        {plan.solver}, {plan.seconds:.2f} s",
    ]
    if plan.front:
        rows = (
            (number, other.sum_of_cost, other.makespan, other.empty_travel)
            for number, other in enumerate(plan.front, 1)
        )
        parts.append(format_table(("front", "sum of cost", "makespan", "empty travel"), rows))
    return "\n\n".join(parts) + "\n"


def save_problem(problem: Problem, path: FilePath, *, map: FilePath | None = None) -> None:
    """Write the problem as JSON or YAML, by the file's suffix.

    A problem on a map needs `map`, the map's YAML file.
    """
    if hasattr(problem.distance, "lanes"):
        raise InputError("a problem on lanes cannot be saved: their file is not known")
    if map is None and type(problem.distance) is not Manhattan:
        raise InputError("a problem on a map can only be saved with the name of the map's file")
    if getattr(problem.distance, "keepout", None) is not None:
        raise InputError("a problem with a keep-out mask cannot be saved: its file is not known")
    settings: dict[str, Any] = {}
    if map is not None:
        settings["map"] = relative_name(map, path)
        for name, default in (("connectivity", 4), ("robot_radius", 0), ("snap_distance", 1)):
            if (value := getattr(problem.distance, name, default)) != default:
                settings[name] = value
    write_document(settings | problem_fields(problem), path)


def problem_fields(problem: Problem) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "robots": [_fields(robot) for robot in problem.robots],
        "tasks": [_fields(task) for task in problem.tasks],
    }
    if problem.travel is not None:
        fields["travel"] = _plain(problem.travel.tolist())
    if problem.forbidden:
        fields["forbidden"] = _plain(sorted(problem.forbidden))
    return fields


def document_json(fields: dict[str, Any]) -> str:
    """JSON with a line for each entry of a list."""

    def written(value: Any) -> str:
        if isinstance(value, list) and value:
            return "[\n  " + ",\n  ".join(map(json.dumps, value)) + "]"
        return json.dumps(value)

    return "{" + ",\n ".join(f'"{key}": {written(value)}' for key, value in fields.items()) + "}\n"


def write_document(fields: dict[str, Any], path: FilePath) -> None:
    if checked_suffix(path, PROBLEM_SUFFIXES) == ".json":
        text = document_json(fields)
    else:
        text = yaml.safe_dump(fields, sort_keys=False, default_flow_style=None, allow_unicode=True)
    write_file(path, text.encode())


def relative_name(other: FilePath, path: FilePath) -> str:
    """What the file at `path` should call the `other` file."""
    return os.path.relpath(Path(other).expanduser().resolve(), Path(path).resolve().parent)


def checked_suffix(path: FilePath, suffixes: Collection[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        raise InputError(f"{os.fspath(path)}: the name must end in {' or '.join(suffixes)}")
    return suffix


def write_file(path: FilePath, data: bytes) -> None:
    """Write the whole file, or leave what was there."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".opmatsp-{os.getpid()}.tmp")
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(data)
            return
        try:
            draft.write_bytes(data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: cannot be written: {error.strerror}") from None


def _fields(thing: Robot | Task) -> dict[str, Any]:
    values = {name: _plain(value) for name, value in vars(thing).items() if value is not None}
    return {name: value for name, value in values.items() if value != _DEFAULTS.get(name)}


def _plain(value: Any) -> Any:
    """As JSON and YAML write it best: lists, and whole numbers without a decimal point."""
    if isinstance(value, frozenset):
        return sorted(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
