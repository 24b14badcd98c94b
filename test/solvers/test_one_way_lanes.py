"""Every solver against trying every plan, where the way back is not the way out."""

import itertools
import math
import random

import pytest

from opmatsp_allocator import InfeasibleError, Problem, Robot, Task, solve
from opmatsp_allocator.travel.lanes import Lane, LaneGraph, Node

SIZE = 8


def random_problem(seed, speeds):
    """A one-way ring with one-way chords, whose stated lengths have no geometry."""
    rng = random.Random(seed)
    ends = [(each, (each + 1) % SIZE) for each in range(SIZE)]
    ends += [rng.sample(range(SIZE), 2) for _ in range(3)]
    lanes = [
        Lane("", str(start), str(end), rng.randint(1, 9), rng.choice([0.5, 1.5, math.inf]))
        for start, end in ends
    ]
    graph = LaneGraph([Node(str(each), 5.0 * each, 0.0) for each in range(SIZE)], lanes)

    def place():
        return 5.0 * rng.randrange(SIZE), 0.0

    robots = [Robot(f"r{r}", place(), speed=speed) for r, speed in enumerate(speeds)]
    tasks = [Task(f"p{j}", "pick", place(), station=place(), handling_time=j) for j in range(2)]
    tasks += [Task(f"m{j}", "move", place(), destination=place()) for j in range(3)]
    return Problem(robots, tasks, distance=graph)


def clock_of(problem):
    """The seconds that a robot needs for some tasks, by Floyd and Warshall's times."""
    times = {}
    for robot in problem.robots:
        table = {(a, b): math.inf if a != b else 0 for a in range(SIZE) for b in range(SIZE)}
        for lane in problem.distance.lanes:
            ends = int(lane.start), int(lane.end)
            table[ends] = min(table[ends], lane.length / min(robot.speed, lane.speed_limit))
        for via, a, b in itertools.product(range(SIZE), repeat=3):
            table[a, b] = min(table[a, b], table[a, via] + table[via, b])
        times[robot] = table

    def seconds(robot, tasks):
        stops = [
            robot.position,
            *(it for task in tasks for it in (task.pod, task.target, task.end)),
        ]
        driving = sum(times[robot][a[0] // 5, b[0] // 5] for a, b in itertools.pairwise(stops))
        return driving + sum(task.handling_time for task in tasks)

    return seconds


def check(problem, solver, objective):
    """The plan, whose times and bound are true, and the optimum."""
    seconds, total = clock_of(problem), sum if objective == "soc" else max
    first, second = problem.robots
    best = min(
        total([seconds(first, order[:cut]), seconds(second, order[cut:])])
        for order in itertools.permutations(problem.tasks)
        for cut in range(len(order) + 1)
    )
    limit = {"time_limit": 60} if solver in ("ilp", "exact") else {"iterations": 3000}
    plan = solve(
        problem, solver, objective=objective, **limit | {"ga": {"iterations": 5}}.get(solver, {})
    )
    by_id = {task.id: task for task in problem.tasks}
    for robot in problem.robots:
        route = [by_id[name] for name in plan.routes[robot.id]]
        assert plan.robot_costs[robot.id] == pytest.approx(seconds(robot, route))
    assert plan.lower_bound <= best + 1e-9
    return plan, best


@pytest.mark.parametrize("objective", ["makespan", "soc"])
@pytest.mark.parametrize("solver", ["auto", "exact", "search", "ilp", "ga", "nearest"])
def test_one_speed_under_limits(solver, objective):
    for seed in range(4):
        plan, best = check(random_problem(seed, (2.0, 2.0)), solver, objective)
        if solver not in ("ga", "nearest"):
            assert plan.objective == pytest.approx(best)
        assert plan.optimal or solver not in ("exact", "ilp")


@pytest.mark.parametrize("objective", ["makespan", "soc"])
@pytest.mark.parametrize("solver", ["auto", "exact", "ilp", "nearest"])
def test_a_limit_that_slows_one_robot_and_not_the_other(solver, objective):
    for seed in range(8):
        plan, best = check(random_problem(seed, (0.5, 2.0)), solver, objective)
        if solver in ("auto", "exact"):
            assert (plan.objective, plan.optimal) == (pytest.approx(best), True)


@pytest.mark.parametrize("objective", ["makespan", "soc"])
def test_no_single_task_is_better_elsewhere_by_the_true_times(objective):
    for seed in range(8):
        problem = random_problem(seed, (0.5, 2.0))
        plan, _ = check(problem, "search", objective)
        seconds, total = clock_of(problem), sum if objective == "soc" else max
        by_id = {task.id: task for task in problem.tasks}
        for task, robot, at in itertools.product(problem.tasks, range(2), range(5)):
            routes = [
                [by_id[it] for it in route if it != task.id] for route in plan.routes.values()
            ]
            routes[robot].insert(at, task)
            assert total(map(seconds, problem.robots, routes)) >= plan.objective - 1e-3


def dead_ends(*tasks):
    nodes = [Node(name, 10.0 * number, 0.0) for number, name in enumerate("abcd")]
    lanes = [Lane(ends, *ends) for ends in ("ab", "ba", "bc", "bd")]
    return Problem([Robot("r", (0, 0))], tasks, distance=LaneGraph(nodes, lanes))


@pytest.mark.parametrize("solver", ["auto", "exact", "search", "ilp"])
def test_a_move_into_a_dead_end_comes_last(solver):
    problem = dead_ends(
        Task("last", "move", (0, 0), destination=(20, 0)),
        Task("first", "pick", (10, 0), station=(0, 0)),
    )
    plan = solve(problem, solver, time_limit=0.1 if solver == "search" else 60)
    assert (plan.routes, plan.makespan, plan.empty_travel) == ({"r": ["first", "last"]}, 60, 20)


def test_a_place_that_cannot_be_left_is_named():
    with pytest.raises(InfeasibleError, match="'t': there is no way back from its station"):
        solve(dead_ends(Task("t", "pick", (0, 0), station=(20, 0))))
    moves = [Task(f"to {x}", "move", (0, 0), destination=(x, 0)) for x in (20, 30)]
    with pytest.raises(InfeasibleError, match=r"its destination \([23]0, 0\) cannot be left"):
        solve(dead_ends(*moves))
