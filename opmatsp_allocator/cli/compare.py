"""`opmatsp compare`."""

import json
import logging
import threading
from typing import TYPE_CHECKING, Any

import click

from opmatsp_allocator.cli import options
from opmatsp_allocator.cli.main import INTERRUPTED
from opmatsp_allocator.cli.solving import solve_in_view, solver_options, take_solver_options
from opmatsp_allocator.cli.traffic import take_traffic, traffic_options
from opmatsp_allocator.errors import SolverError
from opmatsp_allocator.solvers.options import SOLVER_NAMES

if TYPE_CHECKING:
    from opmatsp_allocator.model import Plan

_BASELINE = "nearest"
_COLUMNS = (
    "solver",
    "objective",
    "gain",
    "gap",
    "optimal",
    "makespan",
    "sum_of_cost",
    "empty_travel",
    "seconds",
)

log = logging.getLogger(__name__)


@click.command(
    epilog=options.examples(
        "opmatsp compare problem.json",
        "opmatsp compare problem.json --objective soc --time-limit 10 --plot bars.png",
        "opmatsp compare tasks.csv --robots robots.csv --solver auto --solver ga --csv",
    )
)
@click.argument("file")
@click.option(
    "--solver",
    "solvers",
    type=click.Choice(SOLVER_NAMES, case_sensitive=False),
    multiple=True,
    help="Give it once for each solver to run beside the nearest rule.  [default: all]",
)
@options.goal_options
@traffic_options
@options.format_options
@click.option("--plot", type=options.PICTURE, help="Draw the costs as bars, as .png or .svg.")
@options.problem_options
@solver_options
def compare(
    file: str,
    solvers: tuple[str, ...],
    as_json: bool,
    as_csv: bool,
    plot: str | None,
    **values: Any,
) -> None:
    """Run the solvers on FILE one after another, each with the whole time limit.

    The gain is the share of the nearest rule's objective that a plan saves. The gap is to the
    best lower bound that any of the solvers proved. Ctrl-C prints the rows so far.
    """
    shape, goal = options.chosen_format(as_json, as_csv), options.take_goal(values)
    goal |= take_traffic(values)
    names = list(dict.fromkeys((_BASELINE, *(solvers or SOLVER_NAMES))))
    settings = take_solver_options(values, names)

    from opmatsp_allocator.files import load_problem
    from opmatsp_allocator.files.parsing.text import files_read

    with files_read() as inputs:
        problem = load_problem(file, **values)
    options.refuse_overwriting([*inputs], [plot])
    stop = threading.Event()
    plans: list[Plan] = []
    skipped: dict[str, str] = {}
    for name in names:
        try:
            plan = solve_in_view(problem, name, goal, settings.get(name), stop)
        except SolverError as error:
            skipped[name] = str(error)
            log.warning("%s did not run: %s", name, error)
        except KeyboardInterrupt:
            if not plans:
                raise
            stop.set()
        else:
            # Stopped while it was loading, a solver has only the nearest rule's plan.
            plans += [plan] if plan.solver != _BASELINE or not plans else []
        if stop.is_set():
            break
    click.echo(_report(plans, skipped, shape), nl=False)
    if plot:
        from opmatsp_allocator import plots

        plots.save_figure(plots.plot_comparison(plans), plot)
    if stop.is_set():
        click.echo("Interrupted: these are the results so far.", err=True)
        raise click.exceptions.Exit(INTERRUPTED)
    if solvers and skipped:
        raise SolverError(f"{' and '.join(skipped)} did not run")


def _report(plans: list["Plan"], skipped: dict[str, str], shape: str) -> str:
    from opmatsp_allocator.files.tables import format_csv, format_number, format_table
    from opmatsp_allocator.solvers.contract import is_proof

    baseline, bound = plans[0].objective, max(plan.lower_bound for plan in plans)
    rows = []
    for plan in plans:
        optimal = bool(is_proof(bound, plan.objective))
        judged = {
            "gain": 1 - plan.objective / baseline if baseline else 0.0,
            "gap": 0.0 if optimal else 1 - bound / plan.objective,
            "optimal": optimal,
        }
        rows.append({name: (vars(plan) | judged)[name] for name in _COLUMNS})
    if shape == "json":
        return json.dumps({"lower_bound": bound, "results": rows, "skipped": skipped}) + "\n"
    for row in rows:
        row["optimal"] = "yes" if row["optimal"] else "no" if shape == "csv" else ""
    if shape == "csv":
        return format_csv(_COLUMNS, [list(row.values()) for row in rows])
    for row in rows:
        row.update(gain=f"{row['gain']:.1%}", gap=f"{row['gap']:.1%}")
        row.update(seconds=round(row["seconds"], 2))
    header = [name.replace("_", " ") for name in _COLUMNS]
    table = format_table(header, [list(row.values()) for row in rows])
    return f"{table}\n\nlower bound {format_number(bound)}\n"
