"""The commands that change one task or robot: cancel, resolve, disable and enable."""

from typing import TYPE_CHECKING

import click

from opmatsp_allocator.cli.operate.connection import check_ids, connect, connection_options, refusal
from opmatsp_allocator.cli.options import examples

if TYPE_CHECKING:
    from opmatsp_allocator.fleet.messages import Reply


@click.command(epilog=examples("opmatsp cancel t17", "opmatsp cancel t17 --namespace zone_a"))
@click.argument("task_id")
@connection_options
def cancel(task_id: str, namespace: str, timeout: float) -> None:
    """Cancel a task. A robot that has lifted its pod puts it back."""
    check_ids([task_id])
    with connect(namespace, timeout) as client:
        _tell(client.cancel(task_id), f"{task_id}: ")


@click.command(epilog=examples("opmatsp resolve t17 retry"))
@click.argument("task_id")
@click.argument("decision", type=click.Choice(("retry", "done", "fail"), case_sensitive=False))
@connection_options
def resolve(task_id: str, decision: str, namespace: str, timeout: float) -> None:
    """Decide on a task that needs an operator, once no robot carries its pod.

    \b
    retry  The pod is back in its place; do the task again.
    done   The work is done, and the pod is where the task should leave it.
    fail   The pod is back in its place; give the task up.
    """
    from opmatsp_allocator.fleet.messages import Decision

    check_ids([task_id])
    with connect(namespace, timeout) as client:
        _tell(client.resolve(task_id, Decision[decision.upper()]), f"{task_id}: ")


@click.command(epilog=examples("opmatsp disable agv_3"))
@click.argument("robot_id")
@connection_options
def disable(robot_id: str, namespace: str, timeout: float) -> None:
    """Take a robot out of service.

    It finishes a task whose pod it has, and its other tasks go to other robots.
    """
    _set_available(robot_id, False, namespace, timeout)


@click.command(epilog=examples("opmatsp enable agv_3"))
@click.argument("robot_id")
@connection_options
def enable(robot_id: str, namespace: str, timeout: float) -> None:
    """Put a robot back in service. This also ends a stall."""
    _set_available(robot_id, True, namespace, timeout)


def _set_available(robot_id: str, available: bool, namespace: str, timeout: float) -> None:
    check_ids([robot_id])
    with connect(namespace, timeout) as client:
        _tell(client.set_available(robot_id, available))


def _tell(reply: "Reply", subject: str = "") -> None:
    from opmatsp_allocator.files.tables import printable

    text = printable(subject + reply.reason)
    if not reply.ok:
        raise refusal([reply], text)
    click.echo(text)
