import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from opmatsp_allocator import Problem, Robot, Task
from opmatsp_allocator.model import Weights, costs_of, score
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers.bounds import assignment_relaxation, quick_bound
from opmatsp_allocator.solvers.bounds.matching import Matchings
from opmatsp_allocator.solvers.contract import Run
from test.solvers.awkward_problems import NUMBERS, crowded_problem, from_matrix, matrix_problem
from test.solvers.brute_force import optimum, random_problem

SUM, MAKESPAN, MIXED = Weights(1.0, 0.0), Weights(0.0, 1.0), Weights(0.3, 2.0)


def check_bounds(problem, require_all_robots=False):
    costs = costs_of(problem)
    for weights in (SUM, MAKESPAN, MIXED):
        best = optimum(problem, weights, require_all_robots)
        if best < math.inf:
            run = Run(weights=weights, require_all_robots=require_all_robots)
            relaxed = assignment_relaxation(costs, run)
            assert max(quick_bound(costs, weights), relaxed.lower_bound) <= best * (1 + 1e-14)
            if relaxed.routes is not None:
                score(costs, relaxed.routes)
                assert all(relaxed.routes) or not require_all_robots


@pytest.mark.parametrize("seed", range(80))
def test_no_bound_exceeds_the_optimum(seed):
    check_bounds(random_problem(seed, most_tasks=5), require_all_robots=seed % 4 == 0)


@pytest.mark.parametrize("kind", NUMBERS)
def test_no_bound_exceeds_the_optimum_with_awkward_numbers(kind):
    for seed in range(3):
        check_bounds(matrix_problem(kind, seed + 1, 4, seed))


@pytest.mark.parametrize("kind", ["ties", "fractions", "blocked fractions"])
def test_the_assignment_bound_equals_scipys(kind):
    costs = costs_of(matrix_problem(kind, 4, 120, seed=1))
    legs = costs.travel + np.where(np.eye(124, 120), np.inf, 0)
    relaxed = assignment_relaxation(costs, Run(weights=SUM))
    assert relaxed.lower_bound == pytest.approx(legs[linear_sum_assignment(legs)].sum())


@pytest.mark.parametrize("checks", [0, 1, 2, 3, 5, 10**6])
def test_duals_and_bound_hold_wherever_the_run_is_stopped(checks):
    costs = costs_of(uniform_problem(20, 900, 300, 200))
    asked = itertools.count()
    stopped = assignment_relaxation(
        costs, Run(weights=SUM, interrupt=lambda: next(asked) >= checks)
    )
    reduced = costs.travel - stopped.node_duals[:, None] - stopped.task_duals
    assert reduced[~np.eye(920, 900, dtype=bool)].min() >= 0
    assert stopped.lower_bound <= assignment_relaxation(costs, Run(weights=SUM)).lower_bound
    assert (stopped.routes is None) == (checks < 10**6)


def test_the_patched_plan_is_close_to_the_bound():
    costs = costs_of(uniform_problem(20, 200, 200, 100))
    relaxed = assignment_relaxation(costs, Run(weights=SUM))
    travel = relaxed.lower_bound - costs.carry.sum()
    assert travel <= score(costs, relaxed.routes).empty_travel <= 1.15 * travel


def test_a_large_problem_never_gets_a_dense_matrix():
    costs = costs_of(crowded_problem(30, 1500, seed=0, places=60))
    quick_bound(costs, MAKESPAN)
    assert assignment_relaxation(costs, Run(weights=MAKESPAN)).routes
    assert "travel" not in vars(costs)


def test_the_soonest_end_may_lead_over_many_other_tasks():
    travel = np.full((24, 12), 1000.0)
    travel[12, 0] = 1
    travel[np.arange(11), np.arange(1, 12)] = 1
    assert 1 < quick_bound(costs_of(from_matrix(travel)), MAKESPAN) <= 12


def test_a_makespan_bound_is_rounded_up_and_counts_the_longest_task():
    robots = [Robot("a", (0, 0)), Robot("b", (0, 0))]
    tasks = [Task(f"t{j}", "pick", (0, 0), station=(0, 0.5)) for j in range(9)]
    assert quick_bound(costs_of(Problem(robots, tasks)), MAKESPAN) == 5
    tasks.append(Task("far", "pick", (3, 0), station=(23, 0)))
    assert quick_bound(costs_of(Problem(robots, tasks)), MAKESPAN) == 43


def test_a_shared_matching_is_solved_once_whoever_pauses_it():
    legs, idle = costs_of(uniform_problem(20, 900, 300, 200)).legs, np.zeros(920)
    alone, matchings = Matchings().of(legs, idle), Matchings()
    steps = list(alone.solve())
    assert len(steps) > 1
    with ThreadPoolExecutor(3) as pool:
        shares = list(pool.map(lambda _: list(matchings.of(legs, idle).solve()), range(3)))
    assert sorted(itertools.chain(*shares)) == sorted(steps)
    assert matchings.of(legs, idle).travel_bound() == alone.travel_bound()
    assert matchings.of(legs, idle + 1) is not matchings.of(legs, idle)
