"""`opmatsp tasks` and `opmatsp robots`: as they stand, or as they change."""

import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

from opmatsp_allocator.cli.operate import display
from opmatsp_allocator.cli.operate.connection import check_ids, connect, connection_options
from opmatsp_allocator.cli.options import chosen_format, examples, format_options
from opmatsp_allocator.errors import AllocatorError, InputError

if TYPE_CHECKING:
    from opmatsp_allocator.fleet.messages import TaskStatus
    from opmatsp_allocator.ros.client import AllocatorClient

_ASK_SECONDS = 1.0

_watch_option = click.option(
    "--watch", "-w", is_flag=True, help="Print a line for each, and another at each change."
)


@click.command(
    epilog=examples("opmatsp tasks", "opmatsp tasks --all --csv", "opmatsp tasks t17 t18 --watch")
)
@click.argument("ids", nargs=-1)
@click.option("--all", "finished", is_flag=True, help="Also the finished tasks that are kept.")
@_watch_option
@format_options
@connection_options
def tasks(
    ids: tuple[str, ...],
    finished: bool,
    watch: bool,
    as_json: bool,
    as_csv: bool,
    namespace: str,
    timeout: float,
) -> None:
    """List the allocator's unfinished tasks, or those with these IDS.

    A watch of IDS ends when they all have, and fails unless they are all done.
    """
    form = chosen_format(as_json, as_csv)
    check_ids(ids)
    with connect(namespace, timeout, follow=watch) as client:
        found = client.tasks(ids, finished=finished)
        if not watch:
            nothing = "" if ids else "no tasks" if finished else "no unfinished tasks"
            display.show("tasks", display.TASK_COLUMNS, map(display.task_row, found), form, nothing)
        _require_known(ids, found)
        if watch:
            _watch_tasks(client, found, bool(ids), form)


@click.command(epilog=examples("opmatsp robots", "opmatsp robots --watch --json"))
@_watch_option
@format_options
@connection_options
def robots(watch: bool, as_json: bool, as_csv: bool, namespace: str, timeout: float) -> None:
    """List the robots that the allocator knows, with their health and their work."""
    form = chosen_format(as_json, as_csv)
    with connect(namespace, timeout) as client:
        rows = list(map(display.robot_row, client.robots()))
        if not watch:
            display.show("robots", display.ROBOT_COLUMNS, rows, form, "no robots")
            return
        changes = display.ChangePrinter(
            display.ROBOT_COLUMNS, ("health", "task_id", "reason"), form
        )
        while True:
            for row in rows:
                changes.show(row)
            time.sleep(_ASK_SECONDS)
            rows = list(map(display.robot_row, client.robots()))


def _require_known(ids: Iterable[str], found: list["TaskStatus"]) -> None:
    if unknown := set(ids) - {task.task_id for task in found}:
        raise InputError(f"there is no task {', '.join(map(repr, sorted(unknown)))}")


def _watch_tasks(
    client: "AllocatorClient", news: list["TaskStatus"], only_these: bool, form: str
) -> None:
    from opmatsp_allocator.fleet.messages import TaskState

    changes = display.ChangePrinter(
        display.TASK_COLUMNS, ("state", "phase", "robot_id", "reason"), form
    )
    awaited = {task.task_id for task in news} if only_these else None
    undone: list[str] = []
    asked_at = time.monotonic()
    while True:
        for task in news:
            # A refusal under a known id is about another request, not about that task.
            refused = task.state is TaskState.REJECTED
            if awaited is not None and (refused or task.task_id not in awaited):
                continue
            changes.show(display.task_row(task), last=task.state.final)
            if awaited and task.state.final:
                awaited.remove(task.task_id)
                if task.state is not TaskState.DONE:
                    undone.append(f"task {task.task_id!r} ended as {task.state.name.lower()}")
        if awaited is not None and not awaited:
            break
        news = client.changes(_ASK_SECONDS)
        if time.monotonic() - asked_at >= _ASK_SECONDS:
            # The topic cannot say that the allocator has gone, or what it missed in a restart.
            answer = client.tasks(list(awaited or [""]))
            _require_known(awaited or (), answer)
            news += client.changes(0.0) + [task for task in answer if task.state.final]
            asked_at = time.monotonic()
    if undone:
        raise AllocatorError("\n".join(undone))
