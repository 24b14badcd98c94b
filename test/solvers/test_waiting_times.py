from itertools import permutations

import numpy as np
import pytest

from opmatsp_allocator import Problem, Robot, Task
from opmatsp_allocator.model import Weights, costs_of
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.waiting_times import reordered, value_of


def test_at_equal_travel_the_short_task_goes_first():
    tasks = [Task(f"t{y}", "pick", (1, 0), station=(1, y)) for y in (9, 5, 1)]
    costs = costs_of(Problem([Robot("r", (0, 0))], tasks))
    assert reordered(costs, [[0, 1, 2]], np.ones(3), Run(weights=Weights(1.0, 1.0))) == [[2, 1, 0]]


@pytest.mark.parametrize("seed", range(3))
def test_it_comes_close_to_brute_force_and_keeps_forbidden_pairs_apart(seed):
    tasks = uniform_problem(2, 5, seed=seed).tasks
    robots = [Robot("a", (0, 0), ready_at=5), Robot("b", (20, 9), speed=2)]
    costs = costs_of(Problem(robots, tasks, forbidden=[("b", "t0")]))
    weights, impatience = Weights(1.0, 0.0), np.linspace(0.1, 1, 5)
    least = min(
        value_of(costs, [list(order[:cut]), list(order[cut:])], weights, impatience)
        for order in permutations(range(5))
        for cut in range(order.index(0) + 1, 6)
    )
    found = reordered(costs, [[0, 1, 2, 3, 4], []], impatience, Run(weights=weights, seed=seed))
    assert value_of(costs, found, weights, impatience) <= 1.05 * least
