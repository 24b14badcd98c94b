"""Each exact method against brute force, and against the others where that is too slow."""

import random

import pytest

from opmatsp_allocator import InfeasibleError
from opmatsp_allocator.model import Weights, costs_of
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers import exact
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.exact.flow import min_travel
from opmatsp_allocator.solvers.exact.routes import route_pool, subset_dp
from opmatsp_allocator.solvers.incumbent import Incumbent
from opmatsp_allocator.solvers.nearest import nearest_routes
from test.solvers.awkward_problems import NUMBERS, crowded_problem, matrix_problem, with_matrix
from test.solvers.brute_force import all_outcomes, optimum, random_problem

SUM, MAKESPAN = Weights(1.0, 0.0), Weights(0.0, 1.0)
ENOUGH = 20_000_000


def close_to(value):
    return pytest.approx(value, rel=1e-12, abs=1e-9)


def all_weights(seed):
    rng = random.Random(seed)
    return SUM, MAKESPAN, Weights(rng.choice([1e-6, 0.3, 1.0, 5.0]), rng.choice([0.7, 1.0, 20.0]))


def prove(problem, weights, require_all_robots=False):
    costs = costs_of(problem)
    incumbent = Incumbent(costs, weights, nearest_routes(costs, require_all_robots))
    run = Run(weights=weights, iterations=ENOUGH, require_all_robots=require_all_robots)
    exact.improve(costs, run, incumbent)
    assert incumbent.lower_bound == close_to(incumbent.objective)
    assert incumbent.proved
    assert all(incumbent.routes) or not require_all_robots
    return incumbent


def use_large_methods(monkeypatch):
    """Even a few tasks go to branch and cut, and to route enumeration with its relaxation."""
    monkeypatch.setattr(subset_dp, "_MAX_TASKS", 0)
    monkeypatch.setattr(route_pool, "_FIRST_SEARCHED", 5)


def leave_out(monkeypatch, *methods):
    def no_help(*_):
        yield 1000.0

    for name in methods:
        monkeypatch.setattr(min_travel, name, no_help)


@pytest.fixture(params=["subsets", "large methods"])
def method(request, monkeypatch):
    if request.param != "subsets":
        use_large_methods(monkeypatch)


@pytest.mark.parametrize("seed", range(50))
def test_proofs_agree_with_brute_force(method, seed):
    problem, require_all_robots = random_problem(seed), seed % 4 == 0
    outcomes = list(all_outcomes(problem, require_all_robots))
    if not outcomes:
        with pytest.raises(InfeasibleError):
            exact.solve(costs_of(problem), Run(weights=SUM, require_all_robots=True))
        return
    for weights in all_weights(seed):
        best = min(weights[0] * total + weights[1] * most for total, most in outcomes)
        found = prove(problem, weights, require_all_robots)
        assert found.objective == close_to(best)
        if weights == MAKESPAN:
            ties = [total for total, most in outcomes if most <= best]
            assert found.score.sum_of_cost <= min(ties) + 1e-9


@pytest.mark.parametrize("seed", range(10))
def test_shared_places_and_like_robots_agree_with_brute_force(method, seed):
    problem = crowded_problem(1 + seed % 3, 6, seed, places=3, step=(1.0, 0.1)[seed % 2])
    as_matrix = with_matrix(problem, costs_of(problem))
    for weights in (SUM, MAKESPAN):
        best = close_to(optimum(as_matrix, weights))
        assert prove(problem, weights).objective == best
        assert prove(as_matrix, weights).objective == best


def check_methods_agree(problem, seed, monkeypatch):
    expected = [prove(problem, weights).objective for weights in all_weights(seed)]
    use_large_methods(monkeypatch)
    found = [prove(problem, weights).objective for weights in all_weights(seed)]
    assert found == close_to(expected)


@pytest.mark.parametrize("robots", [1, 3])
@pytest.mark.parametrize("kind", NUMBERS)
def test_methods_agree_on_awkward_numbers(kind, robots, monkeypatch):
    check_methods_agree(matrix_problem(kind, robots, 10, seed=robots), robots, monkeypatch)


@pytest.mark.parametrize("seed", range(20))
def test_methods_agree_on_unlike_robots(seed, monkeypatch):
    check_methods_agree(random_problem(seed, most_robots=4, most_tasks=12), seed, monkeypatch)


@pytest.mark.parametrize("seed", range(4))
def test_methods_agree_with_more_robots_than_bits_in_a_word(seed, monkeypatch):
    check_methods_agree(uniform_problem(70, 7, seed=seed), seed, monkeypatch)


@pytest.mark.parametrize("seed", range(8))
def test_the_tree_finds_the_optimum_without_help(seed, monkeypatch):
    """A cut that is not valid shows only if no heuristic has found the optimum before it."""
    problem = uniform_problem(1 + seed % 3, 70, 1000, 1000, seed)
    expected = prove(problem, SUM).objective
    leave_out(monkeypatch, "evolve", "branch_and_bound")
    assert prove(problem, SUM).objective == expected


@pytest.mark.parametrize("kind", NUMBERS)
def test_carpaneto_toth_agrees_with_the_tree(kind, monkeypatch):
    problems = [matrix_problem(kind, 1 + seed % 3, 40, seed) for seed in range(6)]
    leave_out(monkeypatch, "evolve")
    broken = [prove(problem, SUM).objective for problem in problems]
    leave_out(monkeypatch, "branch_and_bound")
    assert [prove(problem, SUM).objective for problem in problems] == close_to(broken)
