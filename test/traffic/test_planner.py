import math
import random
from dataclasses import replace
from inspect import signature
from itertools import pairwise, product

import numpy as np
import pytest

from opmatsp_allocator import (
    InfeasibleError,
    InputError,
    Problem,
    Robot,
    Task,
    check_paths,
    load_map,
    load_problem,
    solve,
    solvers,
)
from opmatsp_allocator.files import load_lanes
from opmatsp_allocator.travel.lanes import Lane, LaneGraph, Node
from test.traffic.floor_plans import grid, lanes, least_makespan, moves, planned

either_rule = pytest.mark.parametrize("following", [False, True])
SQUARE = {"a": (0, 0), "b": (4, 0), "c": (4, 4), "d": (0, 4)}


def tiny_problem(seed):
    draw = random.Random(seed)
    width, height = draw.choice([(3, 2), (4, 2), (3, 3), (5, 1)])
    while True:
        rows = ["".join(draw.choices(".#", (3, 1), k=width)) for _ in range(height)]
        floor = grid(*rows)
        cells = [(x, y) for y, x in product(range(height), range(width)) if rows[y][x] == "."]
        if len(cells) >= 4 and len(set(map(floor.region, cells))) == 1:
            starts = draw.sample(cells, draw.choice([2, 2, 3]))
            return moves(floor, starts, *(draw.sample(cells, 2) for _ in range(2)))


def mixed_problem(floor, places, seed, robots=4, tasks=12):
    """All kinds of task, with handling, on robots that differ in speed and readiness."""
    draw = random.Random(seed)
    fleet = [
        Robot(f"r{number}", start, speed=draw.choice([0.6, 1, 1.7]), ready_at=draw.choice([0, 5.5]))
        for number, start in enumerate(draw.sample(places, robots))
    ]
    stations, work = draw.sample(places, 2), []
    for number in range(tasks):
        kind = ("pick", "replenish", "move")[number % 3]
        to = {"destination": draw.choice(places)} if number % 3 == 2 else {}
        to = to or {"station": draw.choice(stations)}
        handling = draw.choice([0, 0.7, 9])
        work.append(Task(f"t{number}", kind, draw.choice(places), handling_time=handling, **to))
    return Problem(fleet, work, distance=floor)


@either_rule
def test_tiny_floors_against_brute_force(following):
    best = possible = 0
    for seed in range(24):
        problem = tiny_problem(seed)
        least = least_makespan(problem, following)
        if least is None:
            with pytest.raises(InfeasibleError, match=r"robot 'r\d' is blocked at \(\d, \d\)"):
                planned(problem, following=following)
            continue
        plan = planned(problem, following=following)
        assert plan.lower_bound <= least <= plan.makespan, seed
        possible, best = possible + 1, best + (plan.makespan == least)
    assert 15 <= possible < 24
    assert best >= 0.9 * possible


@pytest.mark.parametrize(("following", "makespan"), [(False, 4), (True, 3)])
def test_a_robot_follows_at_once_only_if_that_is_allowed(following, makespan):
    problem = moves(grid("....."), [(0, 0), (1, 0)], [(0, 0), (3, 0)], [(1, 0), (4, 0)])
    assert planned(problem, following=following).makespan == makespan


def test_wide_robots_do_not_follow_round_a_corner():
    problem = moves(grid("..", "#."), [(0, 0), (1, 0)], [(0, 0), (1, 0)], [(1, 0), (1, 1)])
    spans = [planned(problem, following=True, robot_radius=r).makespan for r in (0.35, 0.36)]
    assert spans == [1, 2]


@either_rule
def test_robots_pass_in_a_corridor_with_one_bay(following):
    floor = grid("." * 21, "###.#################")
    problem = moves(floor, [(0, 0), (20, 0)], [(0, 0), (20, 0)], [(20, 0), (0, 0)])
    plan = planned(problem, "nearest", following=following)
    assert plan.routes == {"r0": ["t0"], "r1": ["t1"]}
    assert any(y == 1 for path in plan.paths.values() for _, _, y in path)


def test_a_corridor_without_a_bay_names_who_is_blocked_where():
    with pytest.raises(InfeasibleError, match=r"'r0' is blocked at \(0, 0\).*'t0'.*'r1' at \(2, 0"):
        planned(moves(grid("....."), [(0, 0), (2, 0)], [(0, 0), (4, 0)]))


def test_a_task_goes_to_the_robot_that_can_get_through():
    problem = moves(grid("......"), [(1, 0), (5, 0)], [(2, 0), (5, 0)])
    assert planned(problem).routes == {"r0": [], "r1": ["t0"]}


@either_rule
def test_idle_robots_leave_a_dead_end(following):
    floor = grid("...######", ".........", "...######")
    problem = moves(floor, [(0, 0), (8, 1), (7, 1), (5, 1)], [(0, 0), (8, 1)])
    plan = planned(problem, "nearest", following=following)
    assert plan.paths["r0"][-1][1:] == (8, 1)
    # Within twice the best under the default rule: 8 s to clear the way, and 7 s to drive it.
    assert plan.makespan <= 2 * 15


@either_rule
def test_robots_queue_for_a_station_in_a_dead_end(following):
    floor = grid("....#####", ".........", "....#####", "....#####")
    starts = [(0, 0), (0, 2), (2, 0), (2, 3), (0, 3)]
    tasks = [Task(f"t{at}", "pick", at, station=(8, 1), handling_time=6) for at in starts]
    problem = Problem([Robot(f"r{at}", at) for at in starts], tasks, distance=floor)
    plan = planned(problem, following=following)
    served = sorted(
        (since, until)
        for path in plan.paths.values()
        for (since, *here), (until, *there) in pairwise(path)
        if here == there == [8, 1]
    )
    assert len(served) == 5
    assert all(until - since >= 6 for since, until in served)
    assert all(one[1] < other[0] for one, other in pairwise(served))
    assert plan.makespan <= 110


def test_an_idle_robot_drives_on_round_a_one_way_ring():
    problem = moves(lanes(SQUARE, "ab", "bc", "cd", "da"), [(0, 0), (4, 0)], [(0, 0), (0, 4)])
    plan = planned(problem)
    assert plan.makespan == 16
    assert [entry[1:] for entry in plan.paths["r1"]][:4] == [(4, 0), (4, 4), (0, 4), (0, 0)]


def test_a_full_ring_turns_only_with_following():
    problem = moves(lanes(SQUARE, "ab", "bc", "cd", "da"), SQUARE.values(), [(0, 0), (4, 4)])
    assert planned(problem, following=True).makespan == 8
    with pytest.raises(InfeasibleError, match="'r0' is blocked"):
        planned(problem)


@either_rule
@pytest.mark.parametrize(("side", "holes"), [(3, 1), (5, 1), (6, 6)])
def test_a_full_floor(side, holes, following):
    cells, far = list(product(range(side), repeat=2)), side - 1
    trips = [(0, 0), (far, far)], [(far, 0), (0, far)], [(1, 1), (0, 0)]
    plan = planned(moves(grid(*["." * side] * side), cells[:-holes], *trips), following=following)
    assert len(plan.task_times) == 3


def test_robots_take_turns_where_lanes_cross_without_a_node():
    problem = moves(lanes(SQUARE, "ac", "ca", "bd", "db"), [(0, 0), (4, 0)], *[
        [(0, 0), (4, 4)], [(4, 0), (0, 4)],
    ])  # fmt: skip
    assert planned(problem).makespan == pytest.approx(2 * math.hypot(4, 4))


def test_robots_on_different_levels_do_not_meet():
    nodes = [Node(name + level, x, 0, level=level) for level in "12" for name, x in ("a0", "b9")]
    nodes = [node._replace(x=float(node.x)) for node in nodes]
    floor = LaneGraph(nodes, [Lane("", "a1", "b1"), Lane("", "b2", "a2")], robot_radius=0.5)
    trips = [[floor.place_of(name) for name in ends] for ends in (("a1", "b1"), ("b2", "a2"))]
    assert planned(moves(floor, [trip[0] for trip in trips], *trips)).makespan == pytest.approx(9)


def test_limits_curves_and_a_start_between_nodes_take_their_time():
    floor = lanes(
        SQUARE,
        Lane("", "a", "b", speed_limit=0.5),
        Lane("", "b", "c", bends=((7, 0), (7, 4)), speed_share=0.5),
        Lane("", "c", "d", length=1.0),
        "da",
    )
    problem = moves(floor, [(2, 0)], [(4, 0), (0, 4)])
    assert planned(problem).makespan == pytest.approx(2 / 0.5 + 10 / 0.5 + 1)
    assert solve(problem).makespan == pytest.approx(25)


@either_rule
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["open", "cells", "diagonals", "fine"])
def test_mixed_fleets_and_tasks(kind, seed, following):
    rows = ["........", ".##.##..", "........", ".##.##..", "........"]
    places = [(x, y) for y, x in product(range(5), range(8)) if rows[y][x] == "."]
    fine = ["".join(cell * 10 for cell in row) for row in rows for _ in range(10)]
    floor, radius = {
        "open": (None, 0.3),
        "cells": (grid(*rows), None),
        "diagonals": (grid(*rows, connectivity=8), 0.4),
        "fine": (grid(*fine, resolution=0.1, robot_radius=0.35), None),
    }[kind]
    if kind in ("open", "fine"):
        places = [(x + 0.45 + y % 2 * 0.03, y + 0.5) for x, y in places]
    plan = planned(mixed_problem(floor, places, seed), following=following, robot_radius=radius)
    assert plan.makespan < 2 * plan.lower_bound


@pytest.mark.parametrize(
    "name", ["nav2/warehouse_graph.geojson", "opentcs/Demo-01.xml", "rmf/office_nav.yaml"]
)
def test_sites_own_lanes(public_data, name):
    floor = load_lanes(public_data / f"lanes/{name}")
    problem = mixed_problem(floor, list(map(tuple, floor.places.tolist())), 1, robots=5, tasks=20)
    assert planned(problem, robot_radius=0.2).makespan < 3 * solve(problem, "nearest").makespan


def test_a_nav2_map(public_data):
    floor = load_map(public_data / "nav2_maps/depot.yaml", robot_radius=0.3)
    left, right, bottom, top = floor.extent
    spots = product(np.arange(left + 2, right - 2, 3.3), np.arange(bottom + 2, top - 2, 3.3))
    places = [at for at in spots if floor.region(at) and not floor.in_pocket(at)]
    plan = planned(mixed_problem(floor, places, 0, robots=6, tasks=18))
    assert plan.makespan < 1.5 * plan.lower_bound


def test_kiva_beats_the_published_plan_in_whole_steps(public_data):
    problem = load_problem(public_data / "kiva/kiva-50x500.json")
    plan = planned(problem, iterations=20_000, following=True)
    assert plan.makespan < 231
    assert all(time.is_integer() for path in plan.paths.values() for time, _, _ in path)


def test_nearest_keeps_its_routes_and_a_seed_its_plan():
    problem = mixed_problem(None, list(product(range(6), repeat=2)), 0)
    assert planned(problem, "nearest").routes == solve(problem, "nearest").routes
    assert planned(problem, seed=3).paths == planned(problem, seed=3).paths


def test_tasks_stay_with_robots_that_may_do_them_and_all_robots_work():
    base = mixed_problem(None, list(product(range(5), repeat=2)), 1)
    robots = [replace(base.robots[0], capabilities=["lift"], speed=0.2), *base.robots[1:]]
    tasks = [replace(base.tasks[0], capability="lift"), *base.tasks[1:]]
    problem = Problem(robots, tasks, forbidden=[("r1", task.id) for task in tasks[2:]])
    plan = planned(problem, require_all_robots=True, objective="soc")
    assert "t0" in plan.routes["r0"]
    assert plan.routes["r1"] == ["t1"]
    assert plan.objective == plan.sum_of_cost == pytest.approx(sum(plan.robot_costs.values()))


def test_long_waits_cost_no_work():
    robots = [Robot("late", (1, 0), ready_at=1e7), Robot("early", (0, 0))]
    task = Task("t", "pick", (0, 0), station=(2, 0), handling_time=1e6)
    plan = planned(Problem(robots, [task], distance=grid("...."), forbidden=[("late", "t")]))
    assert plan.makespan == 1e7 + 1e6 + 5


def test_an_interrupted_run_still_gives_a_whole_plan():
    problem = mixed_problem(None, list(product(range(6), repeat=2)), 2)
    plan = solve(problem, traffic=True, time_limit=math.inf, interrupt=lambda: True)
    assert check_paths(problem, plan) == []


def test_without_tasks_robots_stay():
    assert planned(moves(None, [(0, 0), (0.5, 3)])).paths == {
        "r0": [(0, 0, 0)],
        "r1": [(0, 0.5, 3)],
    }
    assert planned(moves(None, [])).paths == {}


def test_what_cannot_be_planned_is_named():
    with pytest.raises(InfeasibleError, match=r"'r1' is blocked at its start \(1, 1\).*'r0'"):
        planned(moves(None, [(1, 1), (1, 1)], [(0, 0), (1, 0)]))
    with pytest.raises(InfeasibleError, match="within two radii"):
        planned(moves(None, [(1, 1), (1, 2)], [(0, 0), (1, 0)]), robot_radius=0.6)
    with pytest.raises(InputError, match="travel matrix"):
        planned(Problem([Robot("r")], [Task("t", cost=1)], travel=[[0], [1]]))
    with pytest.raises(InputError, match="robot_radius must be between"):
        planned(moves(None, [(1, 1)]), robot_radius=-1)
    with pytest.raises(InputError, match="following needs traffic"):
        solve(moves(None, [(1, 1)]), following=True)


def test_solve_takes_all_that_the_solvers_take():
    theirs = list(signature(solvers.solve).parameters.values())
    assert list(signature(solve).parameters.values())[: len(theirs)] == theirs
