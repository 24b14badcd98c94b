import pytest

from opmatsp_allocator import Plan, Problem, Robot, Task


@pytest.fixture
def crossing():
    """Gives a problem and its plan with traffic, for the ids of two robots and their tasks.

    The first robot drives from (0, 5) to (10, 5). It waits at (4, 5) from 4 s to 7 s while the
    second crosses, which is served for 2 s at (5, 10), and then waits there for 1 s.
    """

    def crossing(first="a", second="b"):
        robots = [Robot(first, (0, 5)), Robot(second, (5, 0))]
        tasks = [
            Task(first, "move", (2, 5), destination=(10, 5)),
            Task(second, "pick", (5, 8), station=(5, 10), handling_time=2),
        ]
        plan = Plan(
            routes={first: [first], second: [second]},
            sum_of_cost=28,
            empty_travel=10,
            makespan=15,
            objective=15,
            lower_bound=14,
            optimal=False,
            solver="search",
            seconds=0,
            robot_costs={first: 13, second: 15},
            task_times={first: (2, 13), second: (8, 15)},
            paths={
                first: [(0, 0, 5), (2, 2, 5), (4, 4, 5), (7, 4, 5), (13, 10, 5)],
                second: [(0, 5, 0), (8, 5, 8), (10, 5, 10), (13, 5, 10), (15, 5, 8)],
            },
        )
        return Problem(robots, tasks), plan

    return crossing
