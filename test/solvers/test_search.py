import math
import random

import numpy as np
import pytest

from opmatsp_allocator import Problem, Robot, Task, solve
from opmatsp_allocator.model import Weights, costs_of, score
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.model.successors import routes_of
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.search import Search
from opmatsp_allocator.solvers.search.rng import new_rng
from opmatsp_allocator.solvers.search.walk import HOT, Walk
from test.solvers.brute_force import optimum, random_problem


@pytest.mark.parametrize("weights", [(1, 0), (0, 1), (0.3, 0.7)])
def test_finds_the_optimum_of_nearly_all_small_problems_and_never_claims_more(weights):
    found = 0
    for seed in range(60):
        problem = random_problem(seed)
        plan = solve(problem, "search", weights=weights, iterations=20_000, seed=seed)
        best = optimum(problem, weights)
        assert plan.lower_bound <= best + 1e-9
        assert plan.objective >= best - 1e-9
        found += plan.objective == pytest.approx(best)
    assert found >= 58


def test_keeps_every_robot_busy_when_asked():
    problem = uniform_problem(8, 12, seed=4)
    assert not all(solve(problem, "search", objective="soc", iterations=20_000).routes.values())
    plan = solve(problem, "search", objective="soc", iterations=20_000, require_all_robots=True)
    assert all(plan.routes.values())


@pytest.mark.parametrize("seed", range(8))
def test_running_totals_stay_true_to_the_scoring_through_every_kind_of_move(seed):
    costs = costs_of(random_problem(seed, most_robots=6, most_tasks=60))
    run = Run(weights=Weights(0.1, 1.0), iterations=40_000)
    search = Search(costs, run)
    walk = Walk(search.search_data(run), new_rng(seed), search.incumbent.routes, run.weights)
    for _ in walk.cool(run, 40_000, HOT):
        plan = walk._plan
        scored = score(costs, routes_of(plan.after, costs.task_count))
        assert plan.cost == pytest.approx(scored.robot_costs)
    assert walk.moves == 40_000
    assert walk.best_objective == pytest.approx(
        score(costs, walk.best_routes).objective(run.weights)
    )


def test_comes_far_closer_to_the_bound_than_the_nearest_rule():
    problem = uniform_problem(20, 200, 200, 100, seed=5)
    plan = solve(problem, "search", iterations=300_000)
    assert plan.gap < 0.04
    assert plan.makespan < 0.9 * solve(problem, "nearest").makespan


def test_shares_work_among_robots_that_all_start_far_away_in_one_place():
    tasks = uniform_problem(1, 300, 40, 40, seed=1).tasks
    problem = Problem([Robot(f"r{number}", (200, 0)) for number in range(30)], tasks)
    assert solve(problem, "search", iterations=200_000).gap < 0.05


def test_gives_a_robot_work_in_step_with_its_speed():
    tasks = uniform_problem(1, 120, 50, 50, seed=2).tasks
    problem = Problem([Robot("slow", (0, 0), speed=0.25), Robot("fast", (0, 0), speed=2)], tasks)
    costs = solve(problem, "search", iterations=100_000).robot_costs
    assert costs["slow"] == pytest.approx(costs["fast"], rel=0.02)


def test_breaks_ties_by_sum_of_cost_when_a_busy_robot_fixes_the_makespan():
    free = uniform_problem(4, 60, 100, 100, seed=3)
    problem = Problem([*free.robots, Robot("busy", (0, 0), ready_at=1e5)], free.tasks)
    plan = solve(problem, "search", iterations=200_000)
    assert plan.optimal
    assert plan.makespan == 1e5
    least = solve(free, "search", objective="soc", iterations=200_000).empty_travel
    assert plan.empty_travel <= 1.03 * least < solve(free, "nearest").empty_travel


def test_finds_the_one_way_through_a_matrix_of_huge_entries():
    n, rng = 40, random.Random(1)
    travel = np.array([[rng.choice([1e12, 1e12, 9.0]) for _ in range(n)] for _ in range(n + 1)])
    order = rng.sample(range(n), n)
    travel[[n, *order[:-1]], order] = 10.0
    problem = Problem([Robot("r")], [Task(f"t{j}", cost=0) for j in range(n)], travel=travel)
    assert solve(problem, "search", iterations=100_000).empty_travel <= 10 * n


def test_all_in_one_place_costs_nothing():
    tasks = [Task(f"t{j}", "pick", (1, 1), station=(1, 1)) for j in range(30)]
    problem = Problem([Robot("a", (1, 1)), Robot("b", (1, 1))], tasks)
    plan = solve(problem, "search", time_limit=math.inf)
    assert (plan.objective, plan.optimal) == (0, True)
