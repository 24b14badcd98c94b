"""The kinds of problem that are measured. Each call makes a new one, with nothing cached."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from opmatsp_allocator import Problem, Robot, Task
from opmatsp_allocator.model.recipe import uniform_problem

Size = tuple[int, int]
Matrix = NDArray[np.int64]

_FLOORS = {100: (1000, 1000), 200: (200, 100), 1000: (300, 200), 10_000: (1000, 600)}


def floor_for(tasks: int) -> tuple[int, int]:
    if tasks <= 25:
        return 25, 16
    return next(floor for most, floor in _FLOORS.items() if tasks <= most)


def uniform(size: Size, seed: int) -> Problem:
    return uniform_problem(*size, *floor_for(size[1]), seed=seed)


def wall_stations(size: Size, seed: int) -> Problem:
    """Pods in aisles, four stations on one wall, and robots parked along the opposite one."""
    return _warehouse(size, seed, places=size[1])


def shared_places(size: Size, seed: int) -> Problem:
    """The same warehouse, with about ten tasks at each pod's place."""
    return _warehouse(size, seed, places=size[1] // 10)


def _warehouse(size: Size, seed: int, places: int) -> Problem:
    robots, tasks = size
    width, height = floor_for(tasks)
    random = np.random.default_rng(seed)
    slots = (random.integers((10, 0), (width - 5, height // 3), (places, 2)) * (1, 3)).tolist()

    def task(number: int) -> Task:
        pod, other = (slots[slot] for slot in random.integers(places, size=2))
        if number % 10 == 9:
            return Task(f"t{number}", "move", pod, destination=other)
        station = (0, height * int(random.integers(1, 5)) // 5)
        return Task(f"t{number}", "pick", pod, station=station)

    parked = [Robot(f"r{r}", (width, height * r // robots)) for r in range(robots)]
    return Problem(parked, map(task, range(tasks)))


def _few_types(random: Generator, nodes: int) -> Matrix:
    """Tasks of one type are all alike, and the costs between types are small whole numbers."""
    types = random.integers(nodes // 8, size=nodes)
    return random.integers(0, 30, (nodes // 8, nodes // 8))[np.ix_(types, types)]


def _nearly_symmetric(random: Generator, nodes: int) -> Matrix:
    places = random.integers(0, 1000, (nodes, 2))
    return np.abs(places[:, None] - places).sum(axis=2) + random.integers(0, 100, (nodes, nodes))


def _blocked(random: Generator, nodes: int) -> Matrix:
    """Half of the arcs are ruled out by a huge cost."""
    shape = (nodes, nodes)
    return np.where(random.random(shape) < 0.5, 10**9, random.integers(0, 1000, shape))


MATRICES: dict[str, Callable[[Generator, int], Matrix]] = {
    "random, to 1,000": lambda random, nodes: random.integers(0, 1001, (nodes, nodes)),
    "nearly symmetric": _nearly_symmetric,
    "many ties": _few_types,
    "random, to 10^12": lambda random, nodes: random.integers(0, 10**12, (nodes, nodes)),
    "half at 10^9": _blocked,
}


def one_robot(kind: str, tasks: int, seed: int) -> Problem:
    travel = MATRICES[kind](np.random.default_rng(seed), tasks + 1)[:, :tasks]
    return Problem([Robot("r0")], [Task(f"t{j}", cost=0) for j in range(tasks)], travel=travel)
