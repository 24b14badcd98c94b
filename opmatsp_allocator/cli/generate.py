"""`opmatsp generate`."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from opmatsp_allocator.cli import options
from opmatsp_allocator.suffixes import PROBLEM_SUFFIXES

if TYPE_CHECKING:
    from opmatsp_allocator.model import Problem
    from opmatsp_allocator.travel.distance import Floats

_SIDE = click.IntRange(1, 1_000_000)
_PAPER_FLOOR = (25, 16)
_NEEDS = {
    **dict.fromkeys(("lanes", "vehicle_type", "level"), ("lanes",)),
    **dict.fromkeys(("snap_distance", "robot_radius"), ("map", "lanes")),
}


@click.command(
    epilog=options.examples(
        "opmatsp generate --robots 5 --tasks 25 --output problem.json",
        "opmatsp generate --robots 20 --tasks 200 --size 200 100 | opmatsp solve -",
        "opmatsp generate --map floor.yaml --stations 4 --rate 600/h --output shift.yaml",
    )
)
@click.option("--robots", type=click.IntRange(1, 5000), default=3, show_default=True)
@click.option("--tasks", type=click.IntRange(0, 200_000), default=10, show_default=True)
@click.option(
    "--size",
    type=_SIDE,
    nargs=2,
    metavar="WIDTH HEIGHT",
    help="Of the open floor, in metres.  [default: 25 16]",
)
@click.option(
    "--stations",
    type=click.IntRange(1),
    metavar="N",
    help="Let the tasks share this many stations.  [default: each has its own]",
)
@click.option(
    "--rate",
    type=options.Rate("s"),
    help="Give the tasks random release times, at a rate such as 600/h.  [default unit: /s]",
)
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, metavar="N")
@click.option(
    "--output",
    "-o",
    type=options.OutputPath(*PROBLEM_SUFFIXES),
    help="A .json or .yaml file.  [default: JSON on standard output]",
)
@options.map_options
def generate(
    robots: int,
    tasks: int,
    size: tuple[int, int] | None,
    stations: int | None,
    rate: float | None,
    seed: int,
    output: str | None,
    **map_settings: Any,
) -> None:
    """Make a random problem by the paper's recipe: a pick, a replenish and a move task in turn.

    Places are whole metres of an open floor or, with --map, cells of its largest free region.
    With --lanes they are nodes that all lead to each other, and the lanes' own stations.
    """
    settings = {name: value for name, value in map_settings.items() if value is not None}
    for name in settings:
        if not settings.keys() & (needed := _NEEDS.get(name, ("map",))):
            raise click.UsageError(f"--{name.replace('_', '-')} needs --{' or --'.join(needed)}.")
    if settings and size:
        raise click.UsageError(
            f"Give --size or --{'map' if 'map' in settings else 'lanes'}, not both."
        )

    import numpy as np

    from opmatsp_allocator.files import load_map, writers
    from opmatsp_allocator.files.parsing.reader import FileReader
    from opmatsp_allocator.files.parsing.text import files_read
    from opmatsp_allocator.files.sites import LANE_SETTINGS, fleet_files, read_lanes
    from opmatsp_allocator.model.recipe import uniform_problem

    problem = uniform_problem(robots, tasks, *(size or _PAPER_FLOOR), seed=seed)
    random = np.random.default_rng([seed, 1])
    if settings:
        from opmatsp_allocator.travel.sampling import random_nodes, random_places

        rest = {
            name: value for name, value in settings.items() if name not in ("map", *LANE_SETTINGS)
        }
        with files_read() as inputs, FileReader() as reader:
            grid = load_map(settings["map"], **rest) if "map" in settings else None
            lanes = read_lanes(fleet_files(reader, None, settings), settings)
        options.refuse_overwriting([*inputs], [output])
        if lanes:
            places = random_nodes(lanes, robots, [bool(it.station) for it in problem.tasks], random)
        elif grid:
            places = random_places(grid, robots + 2 * tasks, random)
        problem = _moved(problem, places)
    for name in settings.keys() & {"map", "keepout", "lanes"}:
        path = os.path.expanduser(settings[name])
        settings[name] = writers.relative_name(path, output) if output else os.path.abspath(path)
    fields = dict(sorted(settings.items())) | writers.problem_fields(problem)
    if stations:
        served = [task for task in fields["tasks"] if "station" in task]
        for task in served[stations:]:
            task["station"] = list(served[random.integers(stations)]["station"])
    if rate:
        times = random.exponential(1 / rate, tasks).cumsum().round(3).tolist()
        for task, time in zip(fields["tasks"], times, strict=True):
            task["release_time"] = time
    if output:
        writers.write_document(fields, output)
    else:
        click.echo(writers.document_json(fields), nl=False)


def _moved(problem: "Problem", drawn: "Floats") -> "Problem":
    """The same robots and tasks at other places: the robots', then each task's pod and target."""
    from opmatsp_allocator.model import Problem

    places = iter(drawn.tolist())
    return Problem(
        [replace(robot, position=next(places)) for robot in problem.robots],
        [
            replace(task, pod=next(places), station=next(places))
            if task.station
            else replace(task, pod=next(places), destination=next(places))
            for task in problem.tasks
        ],
    )
