"""`opmatsp submit`: a file of tasks to a running allocator."""

import json
import time
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from opmatsp_allocator.cli.operate.connection import connect, connection_options, refusal
from opmatsp_allocator.cli.options import examples, lane_options, spelling_options
from opmatsp_allocator.cli.progress import progress_bar
from opmatsp_allocator.errors import InputError

if TYPE_CHECKING:
    from opmatsp_allocator.files import TimedTask
    from opmatsp_allocator.fleet.messages import Reply, TaskRequest

# The allocator answers no robot while it stores a batch, so a large file goes in parts.
BATCH = 500


@click.command(
    epilog=examples(
        "opmatsp submit tasks.csv --locations locations.csv",
        "opmatsp submit tasks.yaml --fleet fleet.yaml --timed --namespace zone_a",
    )
)
@click.argument("file")
@click.option("--locations", metavar="FILE", help="The places that are given by name.")
@click.option("--fleet", metavar="FILE", help="A fleet file, whose stations are given by name.")
@click.option("--robots", metavar="FILE", help="As in solve, but only a fleet file counts here.")
@click.option("--map", metavar="FILE", help="The same.")
@lane_options
@spelling_options
@click.option("--timed", is_flag=True, help="Send each task at its release_time, not all at once.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object with every reply.")
@connection_options
def submit(
    file: str,
    timed: bool,
    as_json: bool,
    namespace: str,
    timeout: float,
    **reading: Any,
) -> None:
    """Send the tasks of a CSV, .xlsx, JSON or YAML file to the allocator.

    Nothing is sent from a file with a fault. Sending a file again is harmless.
    """
    stream = _read(file, reading)
    if not timed and any(task.release_time for task in stream):
        click.echo("note: all tasks are sent now; --timed keeps to their release times", err=True)
    replies: list[Reply] = []
    with connect(namespace, timeout) as client:
        # Fail now, not at the first release time, if no allocator is there.
        client.submit([])
        try:
            with progress_bar(len(stream), "submitting", "tasks") as bar:
                for batch in _batches(stream, timed):
                    replies += client.submit(batch)
                    bar.update(len(batch))
        finally:
            _show(replies, len(stream), as_json)
    if refused := [reply for reply in replies if not reply.ok]:
        raise refusal(refused, _listed([(reply.task_id, reply.reason) for reply in refused]))


def _read(file: str, reading: dict[str, Any]) -> list["TimedTask"]:
    from opmatsp_allocator.files import load_tasks
    from opmatsp_allocator.fleet.protocol.intake import checked_request

    stream, faults = load_tasks(file, **reading), []
    for task in stream:
        try:
            checked_request(task.request)
        except InputError as error:
            faults.append((task.request.id, str(error)))
    if faults:
        raise InputError(_listed(faults, file))
    return stream


def _batches(stream: list["TimedTask"], timed: bool) -> Iterator[list["TaskRequest"]]:
    began, coming = time.monotonic(), deque(stream)
    while coming:
        if timed and (early := began + coming[0].release_time - time.monotonic()) > 0:
            time.sleep(min(early, 60.0))
            continue
        now, batch = time.monotonic(), list["TaskRequest"]()
        while coming and len(batch) < BATCH and not (timed and began + coming[0][0] > now):
            batch.append(coming.popleft().request)
        yield batch


def _show(replies: list["Reply"], total: int, as_json: bool) -> None:
    from opmatsp_allocator.fleet.messages import Code

    codes = [reply.code for reply in replies]
    accepted, known = codes.count(Code.OK), codes.count(Code.DUPLICATE)
    counts = {
        "accepted": accepted,
        "duplicate": known,
        "refused": len(replies) - accepted - known,
        "unanswered": total - len(replies),
    }
    if as_json:
        each = [
            {"task_id": reply.task_id, "code": reply.code.name.lower(), "reason": reply.reason}
            for reply in replies
        ]
        click.echo(json.dumps({"tasks": total, **counts, "replies": each}))
        return
    others = zip(("known already", "refused", "unanswered"), list(counts.values())[1:], strict=True)
    rest = "".join(f", {count} {label}" for label, count in others if count)
    click.echo(f"{accepted} of {total} tasks accepted{rest}")


def _listed(causes: list[tuple[str, str]], file: str = "") -> str:
    from opmatsp_allocator.files.parsing.record import short_repr
    from opmatsp_allocator.files.tables import printable
    from opmatsp_allocator.model.faults import Faults

    faults = Faults()
    for name, reason in causes:
        faults.add(printable(reason), file, subject=f"task {short_repr(name)}")
    return str(faults)
