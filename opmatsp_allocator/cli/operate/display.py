"""Tasks and robots as rows, and rows as a table, CSV or JSON."""

import json
import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from opmatsp_allocator.fleet.messages import RobotStatus, TaskStatus

Row = dict[str, Any]

TASK_COLUMNS = ("task_id", "state", "phase", "robot_id", "waited", "failures", "reason")
ROBOT_COLUMNS = (
    *("robot_id", "health", "x", "y", "battery"),
    *("task_id", "task_count", "silent_for", "reason"),
)


def task_row(task: "TaskStatus") -> Row:
    names = task.state.name.lower(), task.phase.name.lower()
    values = task.task_id, *names, task.robot_id, round(task.waited, 1), task.failures, task.reason
    return dict(zip(TASK_COLUMNS, values, strict=True))


def robot_row(robot: "RobotStatus") -> Row:
    values = (
        *(robot.robot_id, robot.health.name.lower(), *(robot.position or (None, None))),
        None if math.isnan(robot.battery) else robot.battery,
        *(robot.task_id, robot.task_count, round(robot.silent_for, 1), robot.reason),
    )
    return dict(zip(ROBOT_COLUMNS, values, strict=True))


def show(noun: str, columns: Sequence[str], rows: Iterable[Row], form: str, nothing: str) -> None:
    """`nothing` stands in for a table without rows."""
    from opmatsp_allocator.files.tables import format_csv, format_table

    rows = list(rows)
    cells = [list(row.values()) for row in rows]
    if form == "json":
        click.echo(json.dumps({noun: rows}))
    elif form == "csv":
        click.echo(format_csv(columns, cells), nl=False)
    elif text := (format_table(columns, cells) if rows else nothing):
        click.echo(text)


class ChangePrinter:
    """Prints a row, with the time, whenever its `telling` columns differ from those last printed
    under its id, which is its first column."""

    def __init__(self, columns: Sequence[str], telling: Sequence[str], form: str) -> None:
        self._columns, self._telling, self._form = columns, telling, form
        self._printed: dict[str, list[str]] = {}
        if form == "csv":
            click.echo(",".join(("time", *columns)))

    def show(self, row: Row, *, last: bool = False) -> None:
        """`last` says that the id need not be remembered."""
        from opmatsp_allocator.files.tables import format_csv, printable

        name, values = row[self._columns[0]], [row[column] for column in self._telling]
        if self._printed.pop(name, None) != values:
            now = datetime.now().astimezone()
            timed = {"time": now.isoformat(timespec="milliseconds"), **row}
            if self._form == "json":
                click.echo(json.dumps(timed))
            elif self._form == "csv":
                click.echo(format_csv(list(timed.values()), []), nl=False)
            else:
                said = [text for text in dict.fromkeys(values) if text and text != "not_started"]
                click.echo(printable("  ".join([f"{now:%H:%M:%S}", name, *said])))
        if not last:
            self._printed[name] = values
