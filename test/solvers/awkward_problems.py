"""Seeded problems whose numbers or shapes strain bounds and proofs."""

import numpy as np

from opmatsp_allocator import Problem, Robot, Task

NUMBERS = {
    "zeros": lambda random, shape: np.zeros(shape),
    "ties": lambda random, shape: random.integers(0, 3, shape),
    "tenths": lambda random, shape: random.integers(0, 50, shape) * 0.1,
    "fractions": lambda random, shape: random.random(shape),
    "near ties": lambda random, shape: random.integers(0, 3, shape) + 1e-7 * random.random(shape),
    "tiny": lambda random, shape: 1e-6 * random.random(shape),
    "huge": lambda random, shape: random.integers(0, 10**15, shape),
    "offset": lambda random, shape: 10**9 + random.integers(0, 20, shape),
    "blocked": lambda random, shape: np.where(
        random.random(shape) < 0.5, 1e15, random.integers(0, 20, shape)
    ),
    "blocked fractions": lambda random, shape: np.where(
        random.random(shape) < 0.5, 1e9, random.random(shape)
    ),
}


def matrix_problem(kind, robots, tasks, seed):
    """Like robots, and no own costs, so that the legs decide everything."""
    travel = NUMBERS[kind](np.random.default_rng(seed), (tasks + robots, tasks))
    return from_matrix(travel)


def from_matrix(travel):
    nodes, tasks = np.shape(travel)
    return Problem(
        [Robot(f"r{r}") for r in range(nodes - tasks)],
        [Task(f"t{j}", cost=0) for j in range(tasks)],
        travel=travel,
    )


def crowded_problem(robots, tasks, seed, places=4, step=1.0):
    """Tasks and robots share a few places, and some robots are just like each other."""
    random = np.random.default_rng(seed)
    spots = (random.integers(0, 12, (places, 2)) * step).tolist()

    def spot():
        return spots[random.integers(places)]

    def task(name):
        if random.random() < 0.3:
            return Task(name, "move", spot(), destination=spot())
        return Task(name, "pick", spot(), station=(0, 0))

    return Problem(
        [Robot(f"r{r}", spots[random.integers(2)]) for r in range(robots)],
        [task(f"t{j}") for j in range(tasks)],
    )


def with_matrix(problem, costs):
    """The same problem as a user's matrix, which is what brute force reads."""
    return Problem(
        [Robot(robot.id) for robot in problem.robots],
        [Task(task.id, cost=cost) for task, cost in zip(problem.tasks, costs.carry, strict=True)],
        travel=costs.travel,
    )
