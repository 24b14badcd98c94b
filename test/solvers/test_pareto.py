import itertools

import pytest

from opmatsp_allocator import GaOptions, Problem, Robot, pareto_front, solve
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers.contract import nondominated
from test.solvers.brute_force import all_outcomes, random_problem


def undominated(outcomes):
    front = []
    for total, makespan in sorted((round(t, 6), round(m, 6)) for t, m in outcomes):
        if not front or makespan < front[-1][1]:
            front.append((total, makespan))
    return front


@pytest.mark.parametrize("seed", range(30))
def test_is_the_whole_front_on_small_problems(seed):
    problem = random_problem(seed, most_robots=4)
    front = pareto_front(problem, iterations=1_000_000, seed=seed)
    found = [(round(plan.sum_of_cost, 6), round(plan.makespan, 6)) for plan in front]
    assert found == undominated(all_outcomes(problem))


def test_dominates_or_equals_every_plan_of_nsga3():
    pytest.importorskip("geatpy")
    problem = uniform_problem(4, 20, seed=2)
    ours = pareto_front(problem, iterations=2_000_000)
    theirs = solve(problem, "ga", iterations=100, options=GaOptions(template="nsga3")).front
    assert theirs
    for other in theirs:
        assert any(
            p.sum_of_cost <= other.sum_of_cost and p.makespan <= other.makespan for p in ours
        )


def test_threads_leave_one_ordered_front():
    front = pareto_front(uniform_problem(3, 12, seed=1), time_limit=3, workers=2)
    assert len(front) > 1
    for cheap, quick in itertools.pairwise(front):
        assert cheap.sum_of_cost < quick.sum_of_cost
        assert cheap.makespan > quick.makespan


def test_no_tasks_or_no_time_still_gives_a_plan():
    assert [plan.routes for plan in pareto_front(Problem([Robot("r", (0, 0))], []))] == [{"r": []}]
    assert pareto_front(uniform_problem(3, 40), time_limit=0)[0].makespan > 0


def test_the_filter_keeps_the_first_of_equals_and_sees_through_rounding():
    points = {"a": (3, 1), "same": (3, 1), "b": (0.1 + 0.2, 5), "rounded": (0.3, 6), "c": (4, 1)}
    assert nondominated(points, points.get) == ["b", "a"]
