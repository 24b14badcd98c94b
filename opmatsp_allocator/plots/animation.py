"""Plans and simulations in motion."""

from collections.abc import Iterable, Mapping

from numpy.typing import ArrayLike

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.text import FilePath
from opmatsp_allocator.files.writers import checked_suffix, write_file
from opmatsp_allocator.fleet.messages import TaskRequest
from opmatsp_allocator.model import Plan, Problem, Task
from opmatsp_allocator.plots.gif import gif_of
from opmatsp_allocator.plots.page import page_of
from opmatsp_allocator.plots.scene import Animation
from opmatsp_allocator.plots.style import headline
from opmatsp_allocator.sim.tracks import Track, tracks_of
from opmatsp_allocator.travel import Distance, Manhattan


def animate_plan(problem: Problem, plan: Plan) -> Animation:
    """Along the plan's paths; without traffic along shortest ways, on which robots may overlap."""
    if problem.travel is not None:
        raise InputError("a problem with a travel matrix has no places to drive between")
    title, tasks = headline(problem, plan), [(0.0, task) for task in problem.tasks]
    return Animation(title, tracks_of(problem, plan), problem.distance, tasks)


def animate_paths(
    paths: Mapping[str, Track | ArrayLike],
    distance: Distance | None = None,
    tasks: Iterable[tuple[float, Task | TaskRequest]] = (),
    title: str = "",
) -> Animation:
    """By robot id: a simulation's tracks, or rows of time, x and y, in which every stand is a wait.

    `distance` is drawn as the floor, and `tasks`, each with its release time, as pods and stations.
    """
    tracks = {}
    for robot, path in paths.items():
        try:
            tracks[str(robot)] = path if isinstance(path, Track) else Track(path)
        except InputError as error:
            raise InputError(f"robot {robot!r}: {error}") from None
    return Animation(title, tracks, Manhattan() if distance is None else distance, [*tasks])


def save_animation(animation: Animation, path: FilePath) -> None:
    """Write a GIF or one self-contained HTML page, by the file's suffix."""
    render = {".gif": gif_of, ".html": page_of}
    write_file(path, render[checked_suffix(path, render)](animation))
