"""The exact solver on problems of real size, and how it keeps to a run's limits."""

import csv
import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from opmatsp_allocator import Problem, Robot, Task, solve
from opmatsp_allocator.files import load_problem
from opmatsp_allocator.model import Weights, costs_of
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers import exact
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.exact.routes import route_enumeration
from opmatsp_allocator.solvers.incumbent import Incumbent
from opmatsp_allocator.solvers.nearest import nearest_routes
from opmatsp_allocator.travel.grid import OccupancyMap
from test.solvers.awkward_problems import crowded_problem, from_matrix, matrix_problem

SUM, MAKESPAN = Weights(1.0, 0.0), Weights(0.0, 1.0)


def improved(problem, weights, stream=0, **limits):
    costs = costs_of(problem)
    incumbent = Incumbent(costs, weights, nearest_routes(costs))
    exact.improve(costs, Run(weights=weights, **limits), incumbent, stream)
    return incumbent


def test_the_papers_sizes_are_proved_without_the_search(public_data):
    folder = public_data / "paper_sizes"
    rows = list(csv.DictReader((folder / "optima.csv").read_text().splitlines()))
    assert rows
    for row in rows:
        problem = load_problem(folder / row["instance"])
        for weights, column in ((SUM, "optimal_sum_of_cost"), (MAKESPAN, "optimal_makespan")):
            found = improved(problem, weights, iterations=1_000_000)
            assert found.objective == found.lower_bound == float(row[column])


def test_a_kiva_sum_of_cost_is_proved(public_data):
    problem = load_problem(public_data / "kiva" / "kiva-180x2000.json")
    assert improved(problem, SUM, iterations=1_000_000).proved


@pytest.mark.parametrize(
    "problem",
    [
        uniform_problem(20, 200, 200, 100, seed=1),
        uniform_problem(20, 200, 200, 100, seed=2),
        crowded_problem(10, 1000, seed=0, places=40),
        matrix_problem("ties", 1, 200, seed=0),
        matrix_problem("huge", 1, 150, seed=0),
        matrix_problem("blocked fractions", 1, 150, seed=0),
    ],
)
def test_larger_sums_of_cost_are_proved(problem):
    assert solve(problem, "exact", objective="soc", iterations=2_000_000).optimal


def test_many_robots_that_all_differ_are_proved():
    base, random = uniform_problem(150, 20, 100, 100), np.random.default_rng(0)
    pairs = itertools.product(base.robots, base.tasks)
    forbidden = [(robot.id, task.id) for robot, task in pairs if random.random() < 0.5]
    problem = Problem(base.robots, base.tasks, forbidden=forbidden)
    found = improved(problem, SUM, iterations=2_000_000)
    assert found.proved
    assert found.objective > improved(base, SUM).objective


def test_a_task_stays_apart_from_its_twin_if_it_is_a_shortcut():
    """Fourteen places far apart, and a hub near all of them, with a task for each visit."""
    places = np.array([*range(1, 15), *[0] * 14, 1])
    distances = np.full((15, 15), 100.0)
    distances[0] = distances[:, 0] = 1
    np.fill_diagonal(distances, 0)
    found = improved(from_matrix(distances[np.ix_(places, places[:-1])]), SUM, iterations=10**6)
    assert found.proved
    assert found.objective == 26


def test_parts_of_a_map_that_are_not_connected():
    cells = np.zeros((10, 21), np.int8)
    cells[:, 10] = 100
    spots = np.random.default_rng(0).integers(0, 10, (20, 2)) + 0.5
    spots[::2, 0] += 11
    robots = [Robot(f"r{r}", spot) for r, spot in enumerate(spots[:4].tolist())]
    tasks = [Task(f"t{j}", "pick", at, station=at) for j, at in enumerate(spots[4:].tolist())]

    def optima(part):
        problem = Problem(robots[part], tasks[part], distance=OccupancyMap(cells, 1.0))
        found = [improved(problem, weights, iterations=10**7) for weights in (SUM, MAKESPAN)]
        assert all(incumbent.proved for incumbent in found)
        return [incumbent.objective for incumbent in found]

    left, right = optima(slice(1, None, 2)), optima(slice(0, None, 2))
    assert optima(slice(None)) == [left[0] + right[0], max(left[1], right[1])]


@pytest.mark.parametrize(
    ("problem", "weights"),
    [(uniform_problem(4, 120, 200, 100, seed=3), SUM), (uniform_problem(4, 16), MAKESPAN)],
)
def test_a_run_stopped_anywhere_has_a_valid_bound(problem, weights):
    best = improved(problem, weights, iterations=10**7)
    assert best.proved
    for checks in (0, 1, 2, 4, 8, 16, 32, 64, 128, 256):
        asked = itertools.count()
        stopped = improved(problem, weights, interrupt=lambda a=asked, c=checks: next(a) >= c)
        assert stopped.lower_bound <= best.objective <= stopped.objective
        assert next(asked) <= checks + 1


def test_a_limit_on_iterations_ends_the_run_and_repeats_it():
    problem = uniform_problem(30, 500, 300, 200)
    first, again = (improved(problem, SUM, iterations=80_000, seed=5) for _ in range(2))
    assert not first.proved
    assert (first.routes, first.lower_bound) == (again.routes, again.lower_bound)


def test_too_many_routes_leave_a_bound_and_no_proof(monkeypatch):
    problem = uniform_problem(4, 16)
    best = improved(problem, MAKESPAN).objective
    monkeypatch.setattr(route_enumeration, "_MAX_LABELS", 500)
    found = improved(problem, MAKESPAN)
    assert 0.85 * best < found.lower_bound < best


def test_a_large_makespan_problem_is_left_to_the_search_after_its_bound():
    found = improved(uniform_problem(50, 500, 300, 200), MAKESPAN)
    assert 0.6 * found.objective < found.lower_bound < found.objective


def test_a_second_stream_helps_with_the_sum_of_cost_only():
    problem = uniform_problem(10, 150, 200, 100)
    best = improved(problem, SUM)
    helper = improved(problem, SUM, stream=1, iterations=150_000)
    assert helper.score.empty_travel <= 1.005 * best.score.empty_travel
    assert improved(problem, MAKESPAN, stream=1).lower_bound == 0


def test_warm_up_loads_every_kernel():
    program = """
import sys
from opmatsp_allocator.solvers import exact
exact.warm_up()
for name, module in list(sys.modules.items()):
    if ".solvers.exact." in name or ".solvers.bounds." in name:
        for value in vars(module).values():
            if getattr(value, "targetoptions", {}).get("nogil") and value.__module__ == name:
                print(value.__name__, len(value.signatures))
"""
    root = Path(exact.__file__).parents[3]
    lines = subprocess.check_output([sys.executable, "-c", program], cwd=root, text=True)
    loaded = dict(line.split() for line in lines.splitlines())
    assert len(loaded) > 10
    assert set(loaded.values()) == {"1"}, loaded


@pytest.mark.parametrize("huge", [1e12, 1e13, 9e14])
@pytest.mark.parametrize("tasks", [8, 25])
def test_a_huge_leg_that_every_plan_needs_hides_no_unit(huge, tasks):
    travel = np.random.default_rng(tasks).integers(0, 50, (tasks + 1, tasks)).astype(float)
    least = improved(from_matrix(travel), SUM).objective
    travel[:, 0] += huge
    found = improved(from_matrix(travel), SUM, iterations=300_000)
    assert found.lower_bound <= found.objective == huge + least
    assert found.proved or huge > 1e13
