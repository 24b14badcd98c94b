"""`opmatsp solve`."""

import threading
from typing import TYPE_CHECKING, Any

import click

from opmatsp_allocator.cli import options
from opmatsp_allocator.cli.main import INTERRUPTED
from opmatsp_allocator.cli.solving import (
    solve_in_view,
    solve_with_front,
    solver_options,
    take_solver_options,
)
from opmatsp_allocator.cli.traffic import take_traffic, traffic_options
from opmatsp_allocator.solvers.options import GA_TEMPLATES, SOLVER_NAMES
from opmatsp_allocator.suffixes import PLAN_SUFFIXES

if TYPE_CHECKING:
    from opmatsp_allocator.model import Plan, Problem

_PICTURES = ("plot", "plot_routes", "plot_timeline", "plot_costs", "plot_front", "animate")
_FRONT_TEMPLATES = GA_TEMPLATES[4:]


@click.command(
    epilog=options.examples(
        "opmatsp solve problem.json",
        "opmatsp solve problem.json --objective soc --time-limit 5 --json",
        "opmatsp solve problem.json --traffic --time-limit 10 --json",
        "opmatsp solve tasks.csv --robots robots.csv --map floor.yaml --output plan.csv",
        "opmatsp solve problem.json --plot plan.png --plot-front front.svg",
        "opmatsp solve problem.json --solver ga --ga-template nsga3 --iterations 500",
    )
)
@click.argument("file")
@click.option(
    "--solver",
    type=click.Choice(SOLVER_NAMES, case_sensitive=False),
    default="auto",
    show_default=True,
)
@options.goal_options
@traffic_options
@click.option("--pareto", is_flag=True, help="Also trade sum of cost against makespan.")
@options.format_options
@click.option(
    "--output",
    "-o",
    type=options.OutputPath(*PLAN_SUFFIXES),
    help="Also write the plan to a .json, .csv or .txt file.",
)
@click.option("--plot", type=options.PICTURE, help="Draw routes and timeline, as .png or .svg.")
@click.option("--plot-routes", type=options.PICTURE, help="Draw only the routes.")
@click.option("--plot-timeline", type=options.PICTURE, help="Draw only the timeline.")
@click.option("--plot-costs", type=options.PICTURE, help="Draw each robot's cost as a bar.")
@click.option("--plot-front", type=options.PICTURE, help="Draw the Pareto front.")
@click.option(
    "--animate", type=options.ANIMATION, help="Play the plan, as a .gif or an .html page."
)
@options.problem_options
@solver_options
def solve(
    file: str,
    solver: str,
    pareto: bool,
    as_json: bool,
    as_csv: bool,
    output: str | None,
    **values: Any,
) -> None:
    """Allocate the tasks in FILE to its robots, and print the plan.

    FILE is a problem in JSON or YAML, or tasks in CSV or .xlsx; - is standard input. Ctrl-C
    prints the best plan so far. `opmatsp --help` lists the exit codes.
    """
    shape, goal = options.chosen_format(as_json, as_csv), options.take_goal(values)
    goal |= take_traffic(values)
    pictures = {name: path for name in _PICTURES if (path := values.pop(name))}
    if "traffic" in goal and (pareto or "plot_front" in pictures):
        raise click.UsageError("A Pareto front cannot be combined with --traffic.")
    traces_front = (pareto or "plot_front" in pictures) and _check_front(
        solver, values["ga_template"]
    )
    settings = take_solver_options(values, [solver]).get(solver)

    from opmatsp_allocator.files import load_problem, writers
    from opmatsp_allocator.files.parsing.text import files_read

    with files_read() as inputs:
        problem = load_problem(file, **values)
    options.refuse_overwriting([*inputs], [output, *pictures.values()])
    for name, flag in (("plot_routes", "--plot-routes"), ("animate", "--animate")):
        if name in pictures and problem.travel is not None:
            raise click.UsageError(f"{flag} needs places, but this problem has a travel matrix.")
    stop = threading.Event()
    if traces_front:
        plan = solve_with_front(problem, goal, stop)
    else:
        plan = solve_in_view(problem, solver, goal, settings, stop)
    write = {"table": writers.plan_table, "json": writers.plan_json, "csv": writers.plan_csv}[shape]
    click.echo(write(plan), nl=False)
    if output:
        writers.save_plan(plan, output)
    if pictures:
        _draw(problem, plan, pictures)
    if stop.is_set():
        click.echo("Interrupted: this is the best plan so far.", err=True)
        raise click.exceptions.Exit(INTERRUPTED)


def _check_front(solver: str, template: str | None) -> bool:
    """Whether the front takes a run of its own; a multi-objective GA brings one with it."""
    if solver == "ga" and template in _FRONT_TEMPLATES:
        return False
    if solver != "auto":
        raise click.UsageError(
            "A Pareto front needs --solver auto, or --solver ga with --ga-template "
            f"{' or '.join(_FRONT_TEMPLATES)}."
        )
    return True


def _draw(problem: "Problem", plan: "Plan", pictures: dict[str, str]) -> None:
    from opmatsp_allocator import plots

    draw = {
        "plot": plots.plot_plan,
        "plot_routes": plots.plot_routes,
        "plot_timeline": plots.plot_timeline,
        "plot_costs": plots.plot_costs,
        "plot_front": lambda problem, plan: plots.plot_front(plan.front or [plan]),
    }
    for name, path in pictures.items():
        if name == "animate":
            plots.save_animation(plots.animate_plan(problem, plan), path)
        else:
            plots.save_figure(draw[name](problem, plan), path)
