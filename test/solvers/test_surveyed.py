"""Solving without a table of all pairs, checked against that table."""

import numpy as np
import pytest
from numba import njit

from opmatsp_allocator import Problem, Robot, Task, pareto_front, solve
from opmatsp_allocator.model import costs_of, own_costs_of, score, survey
from opmatsp_allocator.model import problem as problems
from opmatsp_allocator.model.problem import survey_of
from opmatsp_allocator.solvers.kernels import leg
from opmatsp_allocator.travel.grid import OccupancyMap


def racks(seed, robots=5, tasks=90, split=False):
    """Long racks and specks, so that many bounds are too hopeful; shared pods; a mixed fleet."""
    random = np.random.default_rng(seed)
    blocked = random.random((40, 60)) < 0.02
    blocked[3::4, 4:27] = blocked[3::4, 31:56] = True
    blocked[:, 29] |= split
    grid = OccupancyMap(blocked * 100, 0.1, connectivity=8 if seed % 2 else 4)
    places = random.permutation(np.argwhere(grid.free)[:, ::-1] + 0.5) * 0.1
    regions = np.array([grid.region(place) for place in places])
    halves = [places[regions == it] for it in np.argsort(-np.bincount(regions))[: 1 + split]]

    def place(number):
        return halves[number % len(halves)][random.integers(3 * tasks)]

    mixed = seed % 3 == 2
    fleet = [
        Robot(f"r{n}", place(n), speed=1 + mixed * n / 4, capabilities=["heavy"] * (n < 2))
        for n in range(robots)
    ]
    work = [
        Task(f"t{n}", "move", place(n), destination=place(n))
        if n % 3
        else Task(f"t{n}", "pick", place(n), station=place(n), capability="heavy" * mixed)
        for n in range(tasks)
    ]
    return Problem(fleet, work, distance=grid)


def twin(problem):
    return Problem(problem.robots, problem.tasks, distance=problem.distance)


def exact_score(problem, plan):
    routes = [[int(task[1:]) for task in route] for route in plan.routes.values()]
    return score(costs_of(twin(problem)), routes)


@pytest.fixture(params=["sparse", "written out"])
def surveyed(request, monkeypatch):
    """Makes small problems count as large ones, until `undo`."""
    monkeypatch.setattr(problems, "MAX_TABLE_ENTRIES", 0)
    monkeypatch.setattr(survey, "NEAREST_PODS", 3)
    if request.param == "sparse":
        monkeypatch.setattr(survey, "_MAX_ENTRIES_WRITTEN_OUT", 0)
    return monkeypatch


@njit
def read_all(legs, out):
    for node in range(len(legs.row)):
        for task in range(len(legs.column)):
            out[node, task] = leg(legs, node, task)


def test_no_leg_is_overstated_and_measured_ones_are_exact(surveyed):
    for seed in range(4):
        problem = racks(seed, split=seed > 1)
        known, truth = survey_of(problem, 0, lambda *_: None), costs_of(twin(problem)).travel
        before = known.costs()
        nodes, tasks = np.random.default_rng(seed).integers(90, size=(2, 200))
        assert (known.measure(nodes, tasks) == truth[nodes, tasks]).all()
        after, compiled = known.costs(), np.empty_like(truth)
        read_all(after.legs, compiled)
        assert (compiled == after.travel).all()
        assert (before.travel <= after.travel).all() and (after.travel <= truth).all()
        assert (after.travel[nodes, tasks] == truth[nodes, tasks]).all()
        assert (before.travel[nodes, tasks] < truth[nodes, tasks] - 0.1).any()


def test_the_nearest_rule_gives_the_same_plan_as_with_the_table(surveyed):
    cases = [racks(seed, split=seed > 3) for seed in range(8)]
    plans = [solve(problem, "nearest") for problem in cases]
    surveyed.undo()
    for problem, plan in zip(cases, plans, strict=True):
        assert "_costs" not in vars(problem)
        expected = solve(problem, "nearest", iterations=1)
        assert (plan.routes, plan.task_times) == (expected.routes, expected.task_times)


@pytest.mark.parametrize("objective", ["makespan", "soc"])
def test_bounds_and_proofs_hold_for_the_true_distances(surveyed, objective):
    cases = [racks(seed, 3, 9, split=seed > 5) for seed in range(9)]
    plans = [solve(problem, objective=objective, iterations=10**6) for problem in cases]
    surveyed.undo()
    for problem, plan in zip(cases, plans, strict=True):
        best = solve(problem, objective=objective, iterations=10**6)
        assert best.optimal
        assert plan.lower_bound <= best.objective + 1e-9 <= plan.objective + 2e-9
    assert sum(plan.optimal for plan in plans) > 4


@pytest.mark.parametrize("solver", ["auto", "exact", "search", "ga", "ilp"])
def test_every_solvers_plan_is_scored_on_exact_distances(surveyed, solver):
    if solver == "ga":
        pytest.importorskip("geatpy")
    for seed, objective in enumerate(["makespan", "soc", "makespan"]):
        problem = racks(seed, 3, 6 if solver == "ilp" else 90, split=seed == 2)
        work = {"ga": 20, "ilp": 5}.get(solver, 60_000)
        plan = solve(problem, solver, objective=objective, iterations=work, require_all_robots=True)
        truth = exact_score(problem, plan)
        assert (plan.makespan, plan.empty_travel) == (truth.makespan, truth.empty_travel)
        nearest = solve(problem, "nearest", objective=objective, require_all_robots=True)
        assert plan.objective <= nearest.objective
        assert solver in ("ga", "ilp") or plan.objective < nearest.objective
        assert "_costs" not in vars(problem)


def test_a_front_and_a_warm_start_are_scored_on_exact_distances(surveyed):
    problem = racks(0)
    front = pareto_front(problem, iterations=100_000)
    given = {"r0": [f"t{number}" for number in range(80)]}
    kept = solve(problem, warm_start=given, iterations=0)
    assert [task for task in kept.routes["r0"] if task in given["r0"]] == given["r0"]
    for plan in (*front, kept):
        assert plan.sum_of_cost == exact_score(problem, plan).sum_of_cost
    assert len(front) > 1 and (np.diff([plan.makespan for plan in front]) < 0).all()


def test_a_large_problem_searches_few_fields_and_measures_few_legs(monkeypatch):
    grid = OccupancyMap((np.random.default_rng(0).random((150, 150)) < 0.01) * 100, 1.0)
    places = np.random.default_rng(1).permutation(np.argwhere(grid.free)[:, ::-1] + 0.5).tolist()
    tasks = [Task(f"t{n}", "move", places[n], destination=places[-n]) for n in range(1, 4001)]
    problem = Problem([Robot(f"r{n}", places[n]) for n in range(20)], tasks, distance=grid)
    asked, pairs = [], grid.pairs
    monkeypatch.setattr(grid, "pairs", lambda a, b: asked.append(len(a)) or pairs(a, b))
    assert own_costs_of(problem).carry.min() > 0
    assert (grid._router.searches, sum(asked)) == (0, 4000)
    plan = solve(problem, "search", iterations=200_000)
    assert grid._router.searches < 30 and sum(asked) < 3 * 4000
    assert plan.makespan < solve(problem, "nearest").makespan


def test_a_plan_says_so_if_its_solver_had_no_time_and_progress_is_told(surveyed):
    told = []
    plan = solve(racks(0), time_limit=0, progress=lambda *news: told.append(news))
    assert plan.routes == solve(racks(0), "nearest").routes
    assert "the time limit is 0 s: this is the nearest rule's plan, as auto had no" in plan.note
    stages = ["the tasks' own distances", "distances between tasks", "a first plan"]
    assert list(dict(told)) == stages and told[-1] == ("a first plan", 1)
    assert solve(racks(0), "nearest", time_limit=0).note.endswith("the time limit is 0 s")
    better = solve(racks(0), iterations=20_000)
    assert not better.note
    assert "the warm start" in solve(racks(0), warm_start=better, time_limit=0).note
