"""`opmatsp simulate`."""

import json
import logging
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import click

from opmatsp_allocator.cli import options
from opmatsp_allocator.cli.main import INTERRUPTED
from opmatsp_allocator.cli.progress import progress_bar
from opmatsp_allocator.errors import InputError

if TYPE_CHECKING:
    from opmatsp_allocator.fleet.settings import Settings, Station
    from opmatsp_allocator.model import Problem, Robot
    from opmatsp_allocator.sim.run import Stream

_UNITS = {
    "robots": "robots",
    "dispatch": "dispatch",
    "window": "window s",
    "throughput": "tasks/h",
    "mean_wait": "mean wait s",
    "p95_wait": "p95 wait s",
    "empty_travel": "empty m",
    "utilisation": "utilisation",
}
_NOTE = "Robots do not block each other in this simulation."
# Nothing fails or parks here, and no battery runs down.
_IDLE_SETTINGS = ("battery_", "park_after", "max_attempts", "keep_finished")

log = logging.getLogger(__name__)


@click.command(
    epilog=options.examples(
        "opmatsp simulate problem.yaml",
        "opmatsp simulate tasks.csv --robots robots.csv --map map.yaml --rate 600/h",
        "opmatsp simulate problem.json --load 1.5 --fleet-size 20 --fleet-size 30 --window 5",
    )
)
@click.argument("file")
@click.option(
    "--rate",
    type=options.Rate("h"),
    help="Tasks arrive at random at a rate such as 600/h, instead of at their release times.  "
    "[default unit: /h]",
)
@click.option(
    "--load",
    type=options.NUMBER,
    metavar="SHARE",
    help="The same, as a share of what FILE's robots could do if they never drove empty.",
)
@click.option(
    "--fleet-size",
    "sizes",
    type=click.IntRange(1, 2000),
    metavar="N",
    multiple=True,
    help="Give it once for each size to try.  [default: FILE's robots]",
)
@click.option(
    "--window",
    "windows",
    type=options.NUMBER,
    metavar="SECONDS",
    multiple=True,
    help="Give it once for each window length to try.  [default: the allocator's]",
)
@click.option(
    "--set",
    "changes",
    metavar="NAME=VALUE",
    multiple=True,
    help="Change one of the allocator's parameters, such as lift_time=4.",
)
@click.option(
    "--iterations",
    type=click.IntRange(1, 10**9),
    default=50,
    show_default=True,
    metavar="N",
    help="The solver's work in a window, for each task in it.",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**31 - 1),
    default=0,
    metavar="N",
    help="For the arrivals and the solver.  [default: 0]",
)
@options.format_options
@options.problem_options
def simulate(
    file: str,
    rate: float | None,
    load: float | None,
    sizes: tuple[int, ...],
    windows: tuple[float, ...],
    changes: tuple[str, ...],
    iterations: int,
    seed: int,
    as_json: bool,
    as_csv: bool,
    **values: Any,
) -> None:
    """Play FILE's tasks through the dispatcher in virtual time, beside nearest-robot dispatch.

    A wait lasts from a task's release until its pod is lifted. Robots do not block each other in
    this simulation. The same seed gives the same figures. Ctrl-C prints the rows so far.
    """
    shape = options.chosen_format(as_json, as_csv)
    if rate is not None and load is not None:
        raise click.UsageError("Give --rate or --load, not both.")
    if load == 0:
        raise click.UsageError("--load must be above 0.")

    from opmatsp_allocator.files.problems import load_scenario
    from opmatsp_allocator.fleet.settings import Settings
    from opmatsp_allocator.model import costs_of
    from opmatsp_allocator.sim.streams import full_rate, random_arrivals, with_permits

    changed = _changed_settings(changes)
    settings = replace(Settings(iterations=iterations, seed=seed), **changed)
    _note_idle_settings(changed, settings, windows)
    trials = [replace(settings, window_time=each) for each in dict.fromkeys(windows)] or [settings]
    problem, timed, stations = load_scenario(file, changed.get("robot_speed"), **values)
    if problem.travel is not None or not timed:
        raise InputError(f"{file}: a simulation needs tasks, with places and not a travel matrix")
    costs_of(problem)  # Names the tasks that no robot can do.
    robots, stream = with_permits(problem, timed)
    if load:
        rate = 3600 * load * full_rate(problem, settings.lift_time + settings.lower_time)
    if rate:
        stream = random_arrivals([request for _, request in stream], rate / 3600, seed)

    rows: list[dict[str, Any]] = []
    try:
        for row in _runs(problem, robots, stations, stream, tuple(dict.fromkeys(sizes)), trials):
            rows.append(row)
    except KeyboardInterrupt:
        if not rows:
            raise
        click.echo(_report(rows, len(stream), rate, shape), nl=False)
        click.echo("Interrupted: these are the results so far.", err=True)
        raise click.exceptions.Exit(INTERRUPTED) from None
    click.echo(_report(rows, len(stream), rate, shape), nl=False)


def _changed_settings(changes: tuple[str, ...]) -> dict[str, Any]:
    from opmatsp_allocator.fleet.settings import Settings
    from opmatsp_allocator.sim.run import FIXED_SETTINGS

    defaults, values = asdict(Settings()), {}
    for change in changes:
        name, _, text = (part.strip() for part in change.partition("="))
        if name not in defaults:
            raise click.UsageError(f"--set: the allocator has no parameter {name!r}.")
        if name in FIXED_SETTINGS:
            raise click.UsageError(f"--set: {name} has no part in a simulation.")
        try:
            values[name] = click.types.convert_type(type(defaults[name]))(text)
        except click.BadParameter as error:
            raise click.UsageError(f"--set {name}: {error.message}") from None
    return values


def _note_idle_settings(
    changed: dict[str, Any], settings: "Settings", windows: tuple[float, ...]
) -> None:
    for name in changed:
        solver = name.partition("_")[0]
        if name.startswith(_IDLE_SETTINGS):
            log.warning("ignored %s, which has no part in a simulation", name)
        elif solver in ("ga", "ilp") and solver != settings.solver:
            log.warning("ignored %s, which needs --set solver=%s", name, solver)
        elif name == "window_time" and windows:
            log.warning("ignored window_time, in favour of --window")


def _runs(
    problem: "Problem",
    own: list["Robot"],
    stations: tuple["Station", ...],
    stream: "Stream",
    sizes: tuple[int, ...],
    trials: list["Settings"],
) -> Iterator[dict[str, Any]]:
    from opmatsp_allocator.fleet.dispatcher import Dispatcher
    from opmatsp_allocator.sim import run
    from opmatsp_allocator.sim.baseline import NearestDispatcher
    from opmatsp_allocator.sim.streams import fleet_of

    fleets = [fleet_of(own, size) for size in sizes] or [own]
    contenders: list[tuple[str, type[Dispatcher], Settings]] = [
        ("nearest robot", NearestDispatcher, trials[0]),
        *(("opmatsp", Dispatcher, settings) for settings in trials),
    ]
    with progress_bar(len(stream) * len(fleets) * len(contenders), "simulating", "tasks") as bar:
        for robots in fleets:
            for name, sort, settings in contenders:
                figures = run.simulate(
                    robots,
                    stream,
                    problem.distance,
                    settings,
                    stations=stations,
                    dispatcher_type=sort,
                    on_task_done=bar.update,
                )
                window = settings.window_time if sort is Dispatcher else None
                yield {"robots": len(robots), "dispatch": name, "window": window} | asdict(figures)


def _report(rows: list[dict[str, Any]], tasks: int, rate: float | None, shape: str) -> str:
    from opmatsp_allocator.files.tables import format_csv, format_table

    if shape == "json":
        return json.dumps({"tasks": tasks, "rate": rate, "results": rows}) + "\n"
    if shape == "csv":
        return format_csv(list(rows[0]), [list(row.values()) for row in rows])
    baseline = {row["robots"]: row["empty_travel"] for row in rows if row["window"] is None}
    lines = []
    for row in rows:
        shown = row | {
            "throughput": round(row["throughput"]),
            "mean_wait": round(row["mean_wait"], 1),
            "p95_wait": round(row["p95_wait"], 1),
            "empty_travel": round(row["empty_travel"]),
            "utilisation": f"{row['utilisation']:.0%}",
        }
        before = baseline[row["robots"]] if row["window"] is not None else 0.0
        change = f"{row['empty_travel'] / before - 1:+.0%}" if before else None
        lines.append([*(shown[name] for name in _UNITS), change])
    table = format_table([*_UNITS.values(), "empty travel"], lines)
    arrivals = f", arriving at {rate:,.0f} an hour" if rate else ""
    return f"{table}\n\n{tasks:,} tasks{arrivals}. {_NOTE}\n"
