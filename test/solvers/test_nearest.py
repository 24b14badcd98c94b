import math

import pytest

from opmatsp_allocator import InfeasibleError, Problem, Robot, Task, solve
from opmatsp_allocator.files import load_problem
from test.solvers.brute_force import optimum, random_problem


def test_the_robot_that_is_free_first_takes_the_nearest_task():
    robots = [Robot("late", (0, 0), ready_at=3), Robot("early", (10, 0))]
    tasks = [
        Task("long", "move", (2, 0), destination=(2, 50)),
        Task("far", "pick", (0, 9), station=(0, 10)),
        Task("near", "pick", (0, 1), station=(0, 2)),
    ]
    plan = solve(Problem(robots, tasks), "nearest")
    assert plan.routes == {"late": ["near", "far"], "early": ["long"]}
    assert plan.robot_costs == {"late": 3 + 1 + 2 + 8 + 2, "early": 8 + 50}


@pytest.mark.parametrize("seed", range(40))
def test_employs_every_robot_whenever_that_is_possible(seed):
    problem = random_problem(seed, most_robots=4, most_tasks=5)
    if optimum(problem, (1, 1), require_all_robots=True) == math.inf:
        with pytest.raises(InfeasibleError, match="require_all_robots"):
            solve(problem, "nearest", require_all_robots=True)
    else:
        assert all(solve(problem, "nearest", require_all_robots=True).routes.values())


@pytest.mark.parametrize(("size", "makespan"), [("10x500", 1062), ("50x500", 256)])
def test_gives_the_known_makespans_on_kiva(public_data, size, makespan):
    problem = load_problem(public_data / "kiva" / f"kiva-{size}.json")
    assert solve(problem, "nearest").makespan == makespan
