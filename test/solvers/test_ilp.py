import csv
import math
import random
import subprocess
import sys
from importlib import import_module

import pytest

from opmatsp_allocator import (
    InfeasibleError,
    InputError,
    Problem,
    Robot,
    SolverError,
    Task,
    load_problem,
    solve,
)
from opmatsp_allocator.model import Weights, costs_of, score
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers import ilp
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.ilp import highs
from opmatsp_allocator.solvers.ilp.proof import prove
from opmatsp_allocator.solvers.incumbent import Incumbent
from opmatsp_allocator.solvers.nearest import nearest_routes
from opmatsp_allocator.solvers.options import GaOptions, IlpOptions
from test.solvers.brute_force import all_outcomes, optimum, random_problem

WEIGHTS = [(1, 0), (0, 1), (0.3, 0.7)]
PATIENT = 300


@pytest.fixture
def gurobi():
    pytest.importorskip("gurobipy")
    return import_module("opmatsp_allocator.solvers.ilp.gurobi")


@pytest.fixture
def trial_licence(gurobi):
    if gurobi.has_full_licence():
        pytest.skip("this machine has a full Gurobi licence")


@pytest.fixture(params=["highs", "gurobi"])
def backend(request):
    if request.param == "gurobi":
        pytest.importorskip("gurobipy")
    return request.param


def solve_ilp(problem, backend, **settings):
    settings.setdefault("time_limit", PATIENT)
    return solve(problem, "ilp", options=IlpOptions(backend=backend), **settings)


def model_alone(problem, backend, weights, **settings):
    """What the model makes of the nearest rule's plan, with no other help and no first bound."""
    costs, run = costs_of(problem), Run(weights=Weights(*weights), **settings)
    best = Incumbent(costs, run.weights, nearest_routes(costs, run.require_all_robots))
    prove(costs, run, best, ilp.choose_backend(backend, 0))
    return best


def matrix_problem(robots, tasks, number):
    return Problem(
        [Robot(f"r{r}") for r in range(robots)],
        [Task(f"t{j}", cost=number()) for j in range(tasks)],
        travel=[[number() for _ in range(tasks)] for _ in range(tasks + robots)],
    )


@pytest.mark.parametrize("weights", WEIGHTS)
def test_agrees_with_brute_force(backend, weights):
    for seed in range(15):
        problem = random_problem(seed)
        best = model_alone(problem, backend, weights)
        assert best.objective == pytest.approx(optimum(problem, weights), rel=1e-12), seed
        assert best.proved, seed


def test_the_whole_solver_agrees_with_brute_force(backend):
    for seed in range(70, 82):
        problem, weights = random_problem(seed), WEIGHTS[seed % 3]
        plan = solve_ilp(problem, backend, weights=weights, seed=seed)
        assert plan.objective == pytest.approx(optimum(problem, weights), rel=1e-12), seed
        assert plan.optimal and plan.lower_bound == plan.objective, seed


def test_the_papers_rule_agrees_with_brute_force(backend):
    for seed in range(20, 44):
        problem, weights = random_problem(seed, most_tasks=5), WEIGHTS[seed % 3]
        least = optimum(problem, weights, require_all_robots=True)
        if math.isinf(least):
            with pytest.raises(InfeasibleError, match="require_all_robots"):
                solve_ilp(problem, backend, weights=weights, require_all_robots=True)
            continue
        best = model_alone(problem, backend, weights, require_all_robots=True)
        assert all(best.routes) and best.proved, seed
        assert best.objective == pytest.approx(least, rel=1e-12), seed


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: 10**9 + rng.randint(0, 9),
        lambda rng: rng.choice([rng.randint(0, 9), 10**12]),
        lambda rng: 1 + rng.random() * 1e-6,
        lambda rng: rng.random() * 1e-4,
    ],
    ids=["large", "small or huge", "close", "tiny"],
)
def test_tolerances_hide_no_better_plan(backend, draw):
    for seed, weights in enumerate(WEIGHTS):
        rng = random.Random(seed)
        problem = matrix_problem(2, 4, lambda rng=rng: draw(rng))
        best = model_alone(problem, backend, weights)
        assert best.objective == pytest.approx(optimum(problem, weights), rel=1e-12, abs=1e-9)
        assert best.proved


def test_equal_makespans_are_told_apart_by_sum_of_cost(backend):
    for seed in range(50, 62):
        problem = random_problem(seed, most_tasks=5)
        outcomes = list(all_outcomes(problem))
        shortest = min(makespan for _, makespan in outcomes)
        cheapest = min(total for total, makespan in outcomes if makespan <= shortest + 1e-9)
        best = model_alone(problem, backend, (0, 1))
        assert best.score.sum_of_cost == pytest.approx(cheapest), seed


def test_a_far_cluster_is_not_left_as_a_subtour(backend):
    pods = [(100, 0), (101, 0), (101, 1), (100, 1), (1, 0), (-3, 0)]
    tasks = [Task(f"t{j}", "pick", pod, station=pod) for j, pod in enumerate(pods)]
    best = model_alone(Problem([Robot("r", (0, 0))], tasks), backend, (1, 0))
    assert best.proved
    assert best.score.empty_travel == 3 + 4 + 99 + 3


def test_one_task_routes_and_idle_robots_are_allowed(backend):
    robots = [Robot("near", (0, 0)), Robot("middle", (10, 0)), Robot("far", (500, 0))]
    tasks = [Task("a", "move", (1, 0), destination=(1, 5))]
    tasks += [Task("b", "move", (11, 0), destination=(11, 5))]
    plan = solve_ilp(Problem(robots, tasks), backend)
    assert plan.routes == {"near": ["a"], "middle": ["b"], "far": []}
    assert (plan.makespan, plan.optimal) == (6, True)


def test_a_run_cut_short_has_a_valid_bound(backend):
    for seed in range(3):
        rng = random.Random(seed)
        problem = matrix_problem(3, 7, lambda rng=rng: rng.uniform(0, 100))
        best = model_alone(problem, backend, (0, 1), iterations=1)
        assert 0 < best.lower_bound <= optimum(problem, (0, 1)) + 1e-9 <= best.objective + 2e-9


def test_a_seed_and_a_node_limit_repeat(backend):
    first, second = (
        model_alone(uniform_problem(3, 9), backend, (0, 1), iterations=3, seed=7) for _ in range(2)
    )
    assert (first.routes, first.lower_bound) == (second.routes, second.lower_bound)


@pytest.mark.parametrize("stop", [{"time_limit": 0.05}, {"interrupt": lambda: True}])
def test_a_stopped_run_gives_a_plan_and_a_bound(backend, stop):
    problem = uniform_problem(4, 21)
    plan = solve_ilp(problem, backend, **stop)
    assert not plan.optimal
    assert 0 < plan.lower_bound < plan.makespan <= solve(problem, "nearest").makespan


def test_the_warm_start_is_kept_until_it_is_beaten(backend):
    problem = uniform_problem(3, 12)
    costs, weights = costs_of(problem), Weights(1, 0)
    start = model_alone(problem, backend, weights).routes
    assert start != nearest_routes(costs)
    options = IlpOptions(backend=backend)
    outcome = ilp.solve(costs, Run(weights=weights, start=start, deadline=0, options=options))
    assert score(costs, outcome.routes).sum_of_cost == score(costs, start).sum_of_cost


def test_reaches_the_published_sums_of_cost(backend, public_data):
    with (public_data / "paper_sizes/optima.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["instance"].startswith("3x10")]
    assert len(rows) == 3
    for row in rows:
        problem = load_problem(public_data / "paper_sizes" / row["instance"])
        plan = solve_ilp(problem, backend, objective="soc")
        assert (plan.sum_of_cost, plan.optimal) == (float(row["optimal_sum_of_cost"]), True)


def test_prints_nothing(backend, capfd):
    assert model_alone(uniform_problem(2, 6), backend, (0, 1)).proved
    assert capfd.readouterr() == ("", "")


def test_highs_is_the_default_without_a_full_licence(trial_licence):
    assert ilp.choose_backend("auto", 10) is highs.solve


def test_gurobi_is_the_default_with_a_full_licence(gurobi, monkeypatch):
    monkeypatch.setattr(gurobi, "has_full_licence", lambda: True)
    assert ilp.choose_backend("auto", 10**5) is gurobi.solve


def test_a_model_beyond_the_licence_is_refused(trial_licence):
    with pytest.raises(SolverError, match=r"2,101 variables.*allows 2,000.*highs"):
        solve_ilp(uniform_problem(5, 20), "gurobi")


def test_a_broken_licence_is_named_and_the_default_does_without(gurobi, tmp_path, monkeypatch):
    (tmp_path / "gurobi.lic").write_text("not a licence\n")
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
    gurobi.has_full_licence.cache_clear()
    with pytest.raises(SolverError, match=r"Gurobi cannot run.*licence"):
        solve_ilp(uniform_problem(2, 4), "gurobi")
    assert ilp.choose_backend("auto", 10) is highs.solve


def test_without_gurobipy_the_error_names_the_extra():
    program = """
import sys
sys.modules["gurobipy"] = None
from opmatsp_allocator.solvers import ilp
assert ilp.choose_backend("auto", 10) is ilp.highs.solve
ilp.choose_backend("gurobi", 10)
"""
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "SolverError" in ran.stderr
    assert "pip install gurobipy" in ran.stderr


def test_a_model_too_large_to_build_is_refused():
    with pytest.raises(SolverError, match=r"12,525,001 variables.*auto"):
        solve_ilp(uniform_problem(50, 500), "highs")


def test_bad_options_are_refused():
    with pytest.raises(InputError, match="backend must be one of auto, highs, gurobi"):
        IlpOptions(backend="cplex")
    with pytest.raises(InputError, match="must be IlpOptions"):
        solve(uniform_problem(2, 4), "ilp", options=GaOptions())
