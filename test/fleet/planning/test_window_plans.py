"""What a window's plan and its report are, under each solver and the paper's all-robots rule."""

import random
from dataclasses import replace

import numpy as np
import pytest

from opmatsp_allocator import GaOptions, IlpOptions, Problem, Robot, Task, solvers
from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet.planning import planner
from opmatsp_allocator.fleet.planning.all_robots import can_employ_all, shared_out
from opmatsp_allocator.fleet.settings import Settings
from opmatsp_allocator.model import Weights, costs_of
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.waiting_times import reordered
from test.fleet.support import Warehouse, pick

NEAR_AND_FAR = {"near": (0, 0), "far": (200, 0), "farther": (300, 0)}


def scattered(count, seed=0, **more):
    dice = random.Random(seed)
    places = dice.sample([(x, y) for x in range(25) for y in range(1, 16)], count)
    return [
        pick(f"t{seed}-{n}", pod, (dice.randrange(25), 0), **more) for n, pod in enumerate(places)
    ]


def job_for(robots, requests, **settings):
    warehouse = Warehouse(robots, dispatch_idle=False, **settings)
    assert all(reply.ok for reply in warehouse.submit(*requests))
    warehouse.until(lambda: warehouse.job)
    return warehouse.job


def assert_describes_its_routes(result):
    """Manhattan distances, worked out here and not by the code under test."""
    tasks = {each.id: each.task for tier in result.job.tiers for each in tier}
    costs, empty = [], 0
    for robot in result.job.robots:
        place, cost = robot.place, robot.free_in
        for task in map(tasks.get, result.routes[robot.id]):
            leg = np.abs(np.subtract(place, task.pod)).sum()
            cost += leg + 2 * np.abs(np.subtract(task.pod, task.station)).sum()
            place, empty = task.pod, empty + leg
        costs.append(cost)
    report = result.report
    assert not report.fallback_reason
    assert (report.sum_of_cost, report.makespan, report.empty_travel, report.objective) == (
        pytest.approx((sum(costs), max(costs), empty, sum(costs) + max(costs)))
    )
    assert report.gap == pytest.approx(1 - report.lower_bound / report.objective)
    assert report.optimal == (report.gap == 0)


def test_a_plan_that_was_rearranged_to_shorten_waits_is_not_called_optimal():
    job = job_for({"a": (0, 0), "b": (20, 9)}, scattered(8), solver="auto", iterations=100_000)
    plain, impatient = (
        planner.plan(replace(job, settings=replace(job.settings, weight_waiting=weight)))
        for weight in (0.0, 1000.0)
    )
    assert_describes_its_routes(plain)
    assert_describes_its_routes(impatient)
    assert plain.report.optimal and not impatient.report.optimal
    assert impatient.report.lower_bound == plain.report.objective < impatient.report.objective


def test_a_standing_plan_that_is_kept_is_the_one_reported():
    requests = scattered(8)
    job = job_for({"a": (0, 0), "b": (20, 9)}, requests, replan_gain=1.0, weight_waiting=0.0)
    ids = [request.id for request in requests]
    result = planner.plan(replace(job, standing={"a": ids[:4], "b": ids[4:]}))
    assert not result.report.adopted and result.routes == {"a": ids[:4], "b": ids[4:]}
    assert_describes_its_routes(result)


@pytest.mark.parametrize("seed", range(3))
def test_the_report_covers_every_level_of_urgency(seed):
    requests = [*scattered(12, seed, priority=5), *scattered(3, seed + 10)]
    job = job_for({"a": (0, 0), "b": (20, 9)}, requests, weight_waiting=100.0)
    assert len(job.tiers) == 2
    assert_describes_its_routes(planner.plan(job))


@pytest.mark.parametrize("solver", solvers.SOLVER_NAMES)
@pytest.mark.parametrize("count", [1, 2, 3, 6])
def test_all_robots_work_as_far_as_the_tasks_go(solver, count):
    if solver == "ga":
        pytest.importorskip("geatpy")
    job = job_for(NEAR_AND_FAR, scattered(count), solver=solver, iterations=30)
    bound = replace(job, settings=replace(job.settings, require_all_robots=True))
    # The second window starts from a standing plan that leaves two robots idle.
    for standing in ({}, {"near": [each.id for each in job.tiers[0]]}):
        result = planner.plan(replace(bound, standing=standing))
        assert_describes_its_routes(result)
        assert [name for name, route in result.routes.items() if route] == [*NEAR_AND_FAR][:count]
    if solver != "nearest":
        assert len(planner.plan(job).routes["near"]) == count


def test_tasks_of_several_levels_together_employ_all_robots():
    requests = [*scattered(2, priority=5), *scattered(2, seed=1)]
    result = planner.plan(job_for(NEAR_AND_FAR, requests, require_all_robots=True))
    assert all(result.routes.values())
    assert_describes_its_routes(result)


def test_a_robot_that_can_do_nothing_leaves_the_rule_to_the_others():
    robots = [Robot(name, (0, 0), capabilities=["lift"][: name != "c"]) for name in "abc"]
    tasks = [Task(f"t{x}", "pick", (x, 0), station=(x, 1), capability="lift") for x in (1, 5, 3)]
    costs = costs_of(Problem(robots, tasks))
    assert not can_employ_all(costs)
    assert shared_out(costs, [[0, 1, 2], [], []]) == [[0, 1], [2], []]


@pytest.mark.parametrize(("rule", "sizes"), [(False, [3, 0]), (True, [2, 1])])
def test_the_pass_that_shortens_waits_keeps_the_rule(rule, sizes):
    tasks = [Task(f"t{x}", "pick", (x, 0), station=(x, 1)) for x in (1, 2, 3)]
    costs = costs_of(Problem([Robot("a", (0, 0)), Robot("b", (90, 0))], tasks))
    run = Run(weights=Weights(1.0, 1.0), require_all_robots=rule)
    assert list(map(len, reordered(costs, [[0, 1], [2]], np.ones(3), run))) == sizes


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({"solver": "ilp"}, IlpOptions()),
        ({"solver": "ilp", "ilp_backend": "highs"}, IlpOptions(backend="highs")),
        ({"solver": "ga"}, GaOptions()),
        (
            {"solver": "ga", "ga_template": "nsga3", "ga_population": 8, "ga_seeding": False},
            GaOptions(template="nsga3", population=8, seeding=False),
        ),
        (
            {"solver": "ga", "ga_crossover_rate": 0, "ga_mutation_rate": 0.25},
            GaOptions(crossover_rate=0.0, mutation_rate=0.25),
        ),
        ({"solver": "search", "ga_template": "sga", "ilp_backend": "highs"}, None),
    ],
)
def test_the_settings_reach_the_solver(monkeypatch, settings, options):
    if settings["solver"] == "ga":
        pytest.importorskip("geatpy")
    job, real, given = job_for(NEAR_AND_FAR, scattered(4), **settings), solvers.solve, []

    def solve(*arguments, **keywords):
        given.append(keywords["options"])
        return real(*arguments, **keywords)

    monkeypatch.setattr(solvers, "solve", solve)
    assert_describes_its_routes(planner.plan(job))
    assert given == [options]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ilp_backend", "cplex"),
        ("ga_template", "best"),
        ("ga_population", 3),
        ("ga_population", 10_001),
        ("ga_seeding", "no"),
        ("ga_crossover_rate", 1.1),
        ("ga_crossover_rate", -0.5),
        ("ga_mutation_rate", -0.5),
        ("ga_mutation_rate", float("nan")),
    ],
)
def test_what_the_command_line_refuses_is_refused(name, value):
    with pytest.raises(InputError, match=name):
        Settings(**{name: value})


def test_highs_solves_a_window_that_gurobis_licence_is_too_small_for():
    pytest.importorskip("gurobipy")
    from opmatsp_allocator.solvers.ilp import gurobi

    if gurobi.has_full_licence():
        pytest.skip("this Gurobi licence has no size limit")
    settings = {"solver": "ilp", "ilp_backend": "gurobi", "iterations": 1, "weight_makespan": 0.0}
    warehouse = Warehouse({"a": (0, 0), "b": (20, 9)}, dispatch_idle=False, **settings)
    warehouse.submit(*scattered(32))
    warehouse.until(lambda: warehouse.allocations)
    [report] = warehouse.allocations
    [warning] = [text for text in warehouse.warnings if "left out" not in text]
    assert (report.solver, report.fallback_reason) == ("ilp", "")
    assert "HiGHS stood in" in warning and "2,113 variables" in warning
