"""Random problems by the paper's recipe."""

import numpy as np

from opmatsp_allocator.model.entities import Point, Robot, Task
from opmatsp_allocator.model.problem import Problem


def uniform_problem(
    robots: int, tasks: int, width: int = 25, height: int = 16, seed: int = 0
) -> Problem:
    """Places at whole metres all over the floor; a pick, a replenish and a move task in turn."""
    random = np.random.default_rng(seed)
    drawn = random.integers(0, (width + 1, height + 1), (robots + 2 * tasks, 2)).tolist()
    places: list[Point] = [(float(x), float(y)) for x, y in drawn]
    pods, targets = places[robots::2], places[robots + 1 :: 2]

    def task(number: int) -> Task:
        name, pod, target = f"t{number}", pods[number], targets[number]
        if number % 3 == 2:
            return Task(name, "move", pod, destination=target)
        return Task(name, "replenish" if number % 3 else "pick", pod, station=target)

    return Problem(
        [Robot(f"r{number}", places[number]) for number in range(robots)], map(task, range(tasks))
    )
