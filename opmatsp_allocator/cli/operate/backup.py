"""The command that backs up the journal."""

import os
from pathlib import Path

import click

from opmatsp_allocator.cli.operate.connection import connect, connection_options
from opmatsp_allocator.cli.options import examples
from opmatsp_allocator.errors import InputError

_PATH = click.Path(path_type=Path, readable=False)


@click.command(
    epilog=examples(
        "opmatsp backup monday.sqlite3",
        "opmatsp backup latest.sqlite3 --force --journal ~/.ros/opmatsp/journal.sqlite3",
    )
)
@click.argument("file", type=_PATH)
@click.option("--journal", type=_PATH, help="Copy this journal, without asking an allocator.")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
@connection_options
def backup(file: Path, journal: Path | None, force: bool, namespace: str, timeout: float) -> None:
    """Write a consistent copy of the journal to FILE, while the allocator runs on this host."""
    from opmatsp_allocator.files.tables import printable
    from opmatsp_allocator.fleet.storage.backup import back_up

    journal_id = 0
    if journal is None:
        with connect(namespace, timeout) as client:
            claim = client.claim()
        if not claim.journal:
            raise InputError("the allocator keeps no journal, as its use_journal is false")
        journal, journal_id = Path(claim.journal), claim.journal_id
        if not os.path.exists(journal):
            raise InputError(
                f"the journal {journal} is on {claim.host}, and not found here: run this there, "
                "or give its path as --journal"
            )
    stored = back_up(journal, file, overwrite=force, journal_id=journal_id)
    unfinished = sum(not task.state.final for task in stored.tasks.values() if task)
    summary = f"{len(stored.tasks):,} tasks, {unfinished:,} of them unfinished"
    click.echo(printable(f"backed up {journal} to {file}: {summary}"))
