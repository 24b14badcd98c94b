"""`opmatsp simulate`."""

import logging
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from opmatsp_allocator.cli import options
from opmatsp_allocator.cli.main import INTERRUPTED
from opmatsp_allocator.cli.parallel import in_parallel
from opmatsp_allocator.cli.progress import progress_bar
from opmatsp_allocator.cli.simulate_options import FleetSizes, changed_settings, note_idle_settings
from opmatsp_allocator.cores import usable_cores
from opmatsp_allocator.errors import AllocatorError, InfeasibleError, InputError

if TYPE_CHECKING:
    from opmatsp_allocator.model import Problem
    from opmatsp_allocator.sim.sizing import Targets
    from opmatsp_allocator.sim.sweep import Outcome, Trial, Workload

log = logging.getLogger(__name__)


@click.command(
    epilog=options.examples(
        "opmatsp simulate problem.yaml",
        "opmatsp simulate tasks.csv --robots robots.csv --map map.yaml --rate 600/h",
        "opmatsp simulate problem.json --load 1.5 --fleet-size 20 --window 1 --window 5",
        "opmatsp simulate shift.yaml --fleet-size 4-12 --target-p95-wait 60 --plot sizes.png",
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
    type=FleetSizes(),
    multiple=True,
    help="The sizes to try: 8, a range such as 4-12, or one with a step, 10-50:5. Give it as "
    "often as you like.  [default: FILE's robots]",
)
@click.option(
    "--traffic",
    is_flag=True,
    help="Robots block each other, and traffic control routes them under both rules.",
)
@click.option(
    "--target-p95-wait",
    type=options.NUMBER,
    metavar="SECONDS",
    help="Name the smallest fleet whose 95th-percentile wait is no longer.",
)
@click.option(
    "--target-mean-wait", type=options.NUMBER, metavar="SECONDS", help="The same for the mean wait."
)
@click.option(
    "--target-throughput",
    type=options.Rate("h"),
    help="The same for a rate of finished tasks, such as 600/h.  [default unit: /h]",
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
@click.option(
    "--seeds",
    type=click.IntRange(1, 1000),
    default=1,
    metavar="N",
    help="Repeat each run with this many seeds, from --seed on, for a spread.  [default: 1]",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Runs to play at once. The figures do not depend on it.  [default: one a core]",
)
@click.option(
    "--plot",
    type=options.PICTURE,
    help="Draw throughput and waits against fleet size, as .png or .svg.",
)
@click.option(
    "--animate",
    type=options.ANIMATION,
    help="Play our first run with the largest fleet, as a .gif or an .html page.",
)
@click.option(
    "--task-log",
    type=options.OutputPath(".csv", ".xlsx"),
    help="Write a row for each task of each run to a .csv or .xlsx file.",
)
@options.format_options
@options.problem_options
def simulate(
    file: str,
    rate: float | None,
    load: float | None,
    sizes: tuple[list[int], ...],
    traffic: bool,
    target_p95_wait: float | None,
    target_mean_wait: float | None,
    target_throughput: float | None,
    windows: tuple[float, ...],
    changes: tuple[str, ...],
    iterations: int,
    seed: int,
    seeds: int,
    workers: int | None,
    plot: str | None,
    animate: str | None,
    task_log: str | None,
    as_json: bool,
    as_csv: bool,
    **values: Any,
) -> None:
    """Play FILE's tasks through the dispatcher in virtual time, beside nearest-robot dispatch.

    A wait lasts from a task's release until its pod is lifted. Robots block each other only with
    --traffic. The same seed gives the same figures. Ctrl-C prints the rows so far.
    """
    shape = options.chosen_format(as_json, as_csv)
    if rate is not None and load is not None:
        raise click.UsageError("Give --rate or --load, not both.")
    if load == 0:
        raise click.UsageError("--load must be above 0.")

    from opmatsp_allocator.cli.simulate_animation import save_recorded, with_one_recorded
    from opmatsp_allocator.cli.simulate_log import check_room, save_task_log
    from opmatsp_allocator.cli.simulate_report import report
    from opmatsp_allocator.files.parsing.text import files_read
    from opmatsp_allocator.files.problems import load_scenario
    from opmatsp_allocator.fleet.settings import Settings
    from opmatsp_allocator.model import own_costs_of
    from opmatsp_allocator.sim.sizing import Targets, summarise
    from opmatsp_allocator.sim.streams import full_rate, with_permits
    from opmatsp_allocator.sim.sweep import Workload, trials_of

    changed = changed_settings(changes)
    settings = replace(Settings(iterations=iterations, seed=seed), **changed)
    note_idle_settings(changed, settings, windows)
    variants = [replace(settings, window_time=it) for it in dict.fromkeys(windows)] or [settings]
    with files_read() as inputs:
        problem, timed, stations = load_scenario(
            file, changed.get("robot_speed"), traffic=traffic, **values
        )
    options.refuse_overwriting([*inputs], [plot, animate, task_log])
    if problem.travel is not None or not timed:
        raise InputError(f"{file}: a simulation needs tasks, with places and not a travel matrix")
    own_costs_of(problem)  # Names the tasks that no robot can do.
    if load:
        rate = 3600 * load * full_rate(problem, settings.lift_time + settings.lower_time)
    robots, stream = with_permits(problem, timed)
    workload = Workload(robots, stream, problem.distance, stations, rate, bool(task_log), traffic)
    tried = dict.fromkeys(size for group in sizes for size in group) or [len(robots)]
    trials = trials_of(tried, variants, range(seed, seed + seeds))
    trials = with_one_recorded(trials) if animate else trials
    targets = Targets(target_throughput, target_mean_wait, target_p95_wait)
    _note_limits(workload, targets, range(seed, seed + seeds))
    if task_log:
        check_room(task_log, len(trials) * len(stream))

    outcomes: dict[Trial, Outcome] = {}
    ending: BaseException | None = None
    try:
        for trial, outcome in _play(problem, workload, trials, workers or usable_cores()):
            outcomes[trial] = outcome
    except (KeyboardInterrupt, AllocatorError) as error:
        ending = error
    rows = summarise(trials, outcomes)
    if all(row.reason for row in rows):
        ending = ending or InfeasibleError(
            "\n".join(dict.fromkeys(row.reason or "" for row in rows))
        )
        if not (sizes and rows):
            if animate:
                save_recorded(workload, outcomes, animate)
            raise ending
    click.echo(report(rows, workload, targets, shape), nl=False)
    if task_log:
        save_task_log({it: outcomes[it] for it in trials if it in outcomes}, task_log)
    if plot:
        from opmatsp_allocator.plots import save_figure
        from opmatsp_allocator.plots.sizing import plot_sizing

        save_figure(plot_sizing(rows, workload, targets), plot)
    if animate:
        save_recorded(workload, outcomes, animate)
    if isinstance(ending, KeyboardInterrupt):
        click.echo("Interrupted: these are the results so far.", err=True)
        raise click.exceptions.Exit(INTERRUPTED)
    if ending:
        raise ending


def _note_limits(workload: "Workload", targets: "Targets", seeds: range) -> None:
    if len(seeds) > 1 and not workload.rate:
        log.warning("the seeds vary only the solver; with --rate or --load, the arrivals vary too")
    if targets.throughput and targets.throughput > (most := min(map(workload.arrival_rate, seeds))):
        log.warning(
            "no fleet can finish %g tasks an hour, as they arrive at only %.4g; raise --rate",
            *(targets.throughput, most),
        )


def _play(
    problem: "Problem", workload: "Workload", trials: list["Trial"], workers: int
) -> Iterator[tuple["Trial", "Outcome"]]:
    from opmatsp_allocator.sim.streams import shortfall
    from opmatsp_allocator.sim.sweep import Outcome, play

    reasons = {size: shortfall(problem, size) for size in {trial.robots for trial in trials}}
    yield from ((it, Outcome(reason=reasons[it.robots])) for it in trials if reasons[it.robots])
    left = [trial for trial in trials if not reasons[trial.robots]]
    with (
        progress_bar(len(workload.stream) * len(left), "simulating", "tasks", miniters=0) as bar,
        closing(in_parallel(partial(play, workload), left, workers, bar.update)) as results,
    ):
        for number, result in enumerate(results, 1):
            bar.set_postfix_str(f"{number} of {len(left)} runs", refresh=False)
            yield result
