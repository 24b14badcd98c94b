import csv
import math

import pytest

from opmatsp_allocator import load_problem, solve
from opmatsp_allocator.model.recipe import uniform_problem
from test.solvers.brute_force import all_outcomes, optimum, random_problem


@pytest.mark.parametrize("workers", [1, 2, 3])
@pytest.mark.parametrize("weights", [(1, 0), (0, 1), (0.3, 0.7)])
def test_proves_the_optimum_of_small_problems_and_then_stops(weights, workers):
    for seed in range(100 * workers, 100 * workers + 25):
        problem = random_problem(seed)
        plan = solve(problem, weights=weights, time_limit=math.inf, workers=workers)
        assert plan.optimal
        assert plan.objective == plan.lower_bound == pytest.approx(optimum(problem, weights))


@pytest.mark.parametrize("workers", [1, 2])
def test_breaks_the_makespans_ties_by_sum_of_cost(workers):
    for seed in range(40):
        problem = random_problem(seed)
        plan = solve(problem, time_limit=math.inf, workers=workers)
        best = min((round(most, 6), total) for total, most in all_outcomes(problem))
        assert (plan.makespan, plan.sum_of_cost) == pytest.approx(best)


@pytest.mark.parametrize("iterations", [0, 300, 3000, 30_000])
def test_the_bound_holds_wherever_the_run_is_cut_short(iterations):
    for seed in range(4):
        problem = uniform_problem(3, 14, seed=seed)
        for objective in ("makespan", "soc"):
            best = solve(problem, "exact", objective=objective, time_limit=math.inf).objective
            plan = solve(problem, objective=objective, iterations=iterations)
            assert plan.lower_bound <= best <= plan.objective


def test_proves_the_known_optima_of_the_papers_sizes(public_data):
    with (public_data / "paper_sizes" / "optima.csv").open() as table:
        rows = list(csv.DictReader(table))
    assert len(rows) == 12
    for row in rows:
        problem = load_problem(public_data / "paper_sizes" / row["instance"])
        for objective, column in (("soc", "sum_of_cost"), ("makespan", "makespan")):
            plan = solve(problem, objective=objective, time_limit=math.inf)
            assert (plan.objective, plan.optimal) == (float(row[f"optimal_{column}"]), True)
