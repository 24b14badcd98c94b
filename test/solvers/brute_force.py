"""Small random problems, and their optima by trying every plan. Shares no code with the solvers."""

import itertools
import math
import random

from opmatsp_allocator import Problem, Robot, Task


def random_problem(seed, most_robots=3, most_tasks=6):
    """Whole or fractional non-metric costs; at times busy or unequal robots and forbidden pairs."""
    rng = random.Random(seed)
    m, n = rng.randint(1, most_robots), rng.randint(1, most_tasks)
    whole, busy, unequal, restricted = (rng.random() < 0.5 for _ in range(4))
    top = rng.choice([3, 20, 1000])

    def number():
        return rng.randint(0, top) if whole else rng.uniform(0, top)

    robots = [
        Robot(
            f"r{r}",
            ready_at=2 * number() if busy else 0,
            speed=rng.choice([0.5, 1, 1.5]) if unequal else 1,
        )
        for r in range(m)
    ]
    tasks = [Task(f"t{j}", cost=number(), handling_time=number() * unequal) for j in range(n)]
    forbidden = [
        (robot.id, task.id)
        for task in tasks
        for robot in rng.sample(robots, rng.randrange(m) if restricted else 0)
    ]
    travel = [[number() for _ in range(n)] for _ in range(n + m)]
    return Problem(robots, tasks, travel=travel, forbidden=forbidden)


def all_outcomes(problem, require_all_robots=False):
    """(sum-of-cost, makespan) for each split of the tasks, each robot in its best order."""
    n, robots, tasks = len(problem.tasks), problem.robots, problem.tasks
    travel = problem.travel.tolist()

    def cost(r, order):
        if any((robots[r].id, tasks[j].id) in problem.forbidden for j in order):
            return math.inf
        if require_all_robots and not order:
            return math.inf
        return robots[r].ready_at + sum(
            (travel[i][j] + tasks[j].cost) / robots[r].speed + tasks[j].handling_time
            for i, j in itertools.pairwise((n + r, *order))
        )

    best = {
        (r, subset): min(cost(r, order) for order in itertools.permutations(subset))
        for r in range(len(robots))
        for size in range(n + 1)
        for subset in itertools.combinations(range(n), size)
    }
    for owners in itertools.product(range(len(robots)), repeat=n):
        each = [best[r, tuple(j for j in range(n) if owners[j] == r)] for r in range(len(robots))]
        if math.isfinite(sum(each)):
            yield sum(each), max(each)


def optimum(problem, weights, require_all_robots=False):
    """The least objective; infinite if there is no plan."""
    outcomes = all_outcomes(problem, require_all_robots)
    return min(
        (weights[0] * total + weights[1] * most for total, most in outcomes), default=math.inf
    )
