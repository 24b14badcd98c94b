import itertools
import math
import subprocess
import sys

import pytest

from opmatsp_allocator import InfeasibleError, InputError, Problem, Robot, Task, solve
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers import SOLVER_NAMES
from opmatsp_allocator.solvers.options import GaOptions

OWN_SOLVERS = ["auto", "exact", "search"]
PICK = Task("t", "pick", (3, 0), station=(3, 4))


@pytest.fixture(params=SOLVER_NAMES)
def solver(request):
    if request.param == "ga":
        pytest.importorskip("geatpy")
    return request.param


def test_no_tasks_is_an_optimal_plan_of_empty_routes(solver):
    plan = solve(Problem([Robot("r", (0, 0), ready_at=4)], []), solver)
    assert (plan.routes, plan.makespan, plan.lower_bound, plan.optimal) == ({"r": []}, 4, 4, True)
    assert solve(Problem([], []), solver).routes == {}


def test_no_robots_is_refused_by_its_cause(solver):
    with pytest.raises(InfeasibleError, match="no robots"):
        solve(Problem([], [PICK]), solver)


def test_with_fewer_tasks_than_robots_some_stay_idle(solver):
    problem = Problem([Robot("near", (2, 0)), Robot("far", (20, 0))], [PICK])
    plan = solve(problem, solver, iterations=20)
    assert plan.routes == {"near": ["t"], "far": []}
    assert (plan.sum_of_cost, plan.empty_travel, plan.makespan) == (9, 1, 9)
    assert plan.task_times == {"t": (1, 9)}
    for tasks in ([PICK], []):
        with pytest.raises(InfeasibleError, match="a task for each of the 2 robots"):
            solve(Problem(problem.robots, tasks), solver, require_all_robots=True)


@pytest.mark.parametrize("solver", OWN_SOLVERS)
@pytest.mark.parametrize("objective", ["makespan", "soc"])
def test_no_time_at_all_still_gives_a_plan_as_good_as_the_nearest_rules(solver, objective):
    problem = uniform_problem(10, 300, 100, 100)
    plan = solve(problem, solver, objective=objective, time_limit=0)
    assert sorted(itertools.chain(*plan.routes.values())) == sorted(t.id for t in problem.tasks)
    assert 0 < plan.lower_bound < plan.objective
    assert plan.objective <= solve(problem, "nearest", objective=objective).objective


@pytest.mark.parametrize("solver", OWN_SOLVERS)
@pytest.mark.parametrize("objective", ["makespan", "soc"])
def test_a_seed_with_an_iteration_limit_repeats_on_any_number_of_workers(solver, objective):
    problem = uniform_problem(6, 90, 100, 100)
    first, second = (
        solve(problem, solver, objective=objective, iterations=50_000, seed=7, workers=workers)
        for workers in (1, 3)
    )
    assert (first.routes, first.lower_bound) == (second.routes, second.lower_bound)


def test_another_seed_gives_another_plan():
    problem = uniform_problem(6, 90, 100, 100)
    first, second = (solve(problem, iterations=20_000, seed=seed) for seed in (1, 2))
    assert first.routes != second.routes


@pytest.mark.parametrize("solver", OWN_SOLVERS)
def test_an_interrupt_that_says_yes_once_ends_a_run_without_a_limit(solver):
    asked = itertools.count()
    problem = uniform_problem(20, 300, 200, 100)
    plan = solve(
        problem, solver, time_limit=math.inf, workers=2, interrupt=lambda: next(asked) == 40
    )
    assert not plan.optimal
    assert sum(map(len, plan.routes.values())) == 300


def test_an_error_in_one_thread_stops_the_others_and_reaches_the_caller():
    asked = itertools.count()

    def interrupt():
        if next(asked) == 30:
            raise KeyboardInterrupt
        return False

    with pytest.raises(KeyboardInterrupt):
        solve(
            uniform_problem(20, 300, 200, 100), time_limit=math.inf, workers=3, interrupt=interrupt
        )


def test_a_warm_start_keeps_what_still_fits_and_takes_in_new_tasks():
    whole = uniform_problem(3, 8)
    problem = Problem(whole.robots, whole.tasks, forbidden=[("r1", "t4")])
    earlier = {"r0": ["t3", "done", "t0", "t5"], "r1": ["t4", "t0", "t1"], "gone": ["t2"]}
    routes = solve(problem, warm_start=earlier, iterations=0).routes
    assert [task for task in routes["r0"] if task in earlier["r0"]] == ["t3", "t0", "t5"]
    assert "t1" in routes["r1"]
    assert "t4" not in routes["r1"]
    assert sum(map(len, routes.values())) == 8


def test_replanning_from_the_last_plan_beats_the_same_work_from_cold():
    problem = uniform_problem(20, 205, 200, 100)
    earlier = solve(Problem(problem.robots, problem.tasks[:200]), "search", iterations=500_000)
    warm = solve(problem, "search", warm_start=earlier, iterations=3000)
    assert warm.makespan < solve(problem, "search", iterations=3000).makespan


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"solver": "best"}, "solver must be one of"),
        ({"objective": "time"}, "objective must be makespan or soc"),
        ({"objective": "soc", "weights": (1, 1)}, "not both"),
        ({"weights": (1,)}, "weights must be a pair"),
        ({"weights": (0, 0)}, "above 0"),
        ({"weights": (1, math.nan)}, "weight of the makespan"),
        ({"time_limit": -1}, "time_limit"),
        ({"time_limit": "1"}, "time_limit must be a number"),
        ({"iterations": 1.5}, "iterations must be a whole number"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"interrupt": True}, "interrupt must be a function"),
        ({"warm_start": {"r0": "t0"}}, "warm_start"),
        ({"warm_start": [["t0"]]}, "warm_start"),
        ({"options": GaOptions()}, "options are for"),
        ({"problem": "problem.json"}, "must be a Problem"),
    ],
)
def test_a_bad_argument_is_refused_by_name(arguments, cause):
    with pytest.raises(InputError, match=cause):
        solve(**{"problem": uniform_problem(2, 3), **arguments})


def test_importing_the_library_does_not_load_numba():
    program = (
        "import sys; from opmatsp_allocator import solve, Problem; print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
