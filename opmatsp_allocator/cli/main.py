"""The list of commands, and how errors turn into messages and exit codes."""

import io
import logging
import os
import sys
import threading
from importlib import import_module
from typing import Any

import click

from opmatsp_allocator import __version__
from opmatsp_allocator.cli.options import examples
from opmatsp_allocator.cli.progress import WORKER
from opmatsp_allocator.dependencies import DependencyError, require_solvers
from opmatsp_allocator.errors import AllocatorError, InfeasibleError, InputError, SolverError

# Each command's home, which is imported only when it is run, and its line in `opmatsp --help`.
COMMANDS = {
    "solve": ("opmatsp_allocator.cli.solve:solve", "Allocate a file's tasks to its robots."),
    "compare": ("opmatsp_allocator.cli.compare:compare", "Set the solvers side by side."),
    "generate": ("opmatsp_allocator.cli.generate:generate", "Make a random problem."),
    "simulate": ("opmatsp_allocator.cli.simulate:simulate", "Play timed tasks in virtual time."),
    "submit": ("opmatsp_allocator.cli.operate.submit:submit", "Send tasks to a running fleet."),
    "tasks": ("opmatsp_allocator.cli.operate.status:tasks", "List or watch its tasks."),
    "robots": ("opmatsp_allocator.cli.operate.status:robots", "List or watch its robots."),
    "cancel": ("opmatsp_allocator.cli.operate.control:cancel", "Cancel a task."),
    "resolve": ("opmatsp_allocator.cli.operate.control:resolve", "Decide on a stranded pod."),
    "disable": ("opmatsp_allocator.cli.operate.control:disable", "Take a robot out of service."),
    "enable": ("opmatsp_allocator.cli.operate.control:enable", "Put a robot back in service."),
    "backup": ("opmatsp_allocator.cli.operate.backup:backup", "Copy the journal while it runs."),
}
_SOLVING = ("solve", "compare", "simulate")

INTERRUPTED = 130
_EXIT_CODES = ((InputError, 2), (InfeasibleError, 3), (SolverError, 4), (AllocatorError, 1))

_EPILOG = """\b
Exit codes:
  0    success
  1    any other failure
  2    a wrong argument, or a file that cannot be read or written
  3    no plan can do every task
  4    the solver is not installed, not licensed, or the problem is beyond it
  130  interrupted with Ctrl-C"""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        if cmd_name in _SOLVING:
            require_solvers()
        module, _, name = COMMANDS[cmd_name][0].partition(":")
        return getattr(import_module(module), name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> Any:
        notes = _Notes(logging.WARNING)
        logger = logging.getLogger("opmatsp_allocator")
        logger.addHandler(notes)
        try:
            return super().invoke(ctx)
        except DependencyError:
            raise  # Saying it here would import the packages that are missing.
        except AllocatorError as error:
            _say("error", str(error))
            ctx.exit(next(code for kind, code in _EXIT_CODES if isinstance(error, kind)))
        except MemoryError:
            _say("error", "there is not enough memory for this problem")
            ctx.exit(1)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)
        finally:
            logger.removeHandler(notes)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say("note", record.getMessage())


def _say(label: str, message: str) -> None:
    from opmatsp_allocator.files.tables import printable

    for line in message.split("\n"):
        click.echo(f"{label}: {printable(line)}", err=True)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples(
        "opmatsp generate --robots 3 --tasks 10 --output problem.json",
        "opmatsp solve problem.json --plot plan.png",
        "opmatsp compare problem.json",
        "opmatsp solve --help",
    )
    + f"\n\n{_EPILOG}",
)
@click.version_option(__version__, prog_name="opmatsp")
def opmatsp() -> None:
    """Decide which warehouse robot does which task, and in what order."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        opmatsp(prog_name="opmatsp")
    except SystemExit as ending:
        # Work that Ctrl-C left running cannot be stopped, and would crash a normal shutdown.
        if ending.code == INTERRUPTED and any(t.name == WORKER for t in threading.enumerate()):
            sys.stdout.flush()
            os._exit(INTERRUPTED)
        raise
