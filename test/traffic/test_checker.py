from dataclasses import replace

import pytest

from opmatsp_allocator import Problem, Robot, Task, check_paths, solve
from test.traffic.floor_plans import grid, lanes, moves

ROOM = grid("....", ".#..", "....")


def faults(problem, *paths, claims=None, **rules):
    """The faults of these paths, with the plan that ignores traffic or with other `claims`."""
    plan = replace(solve(problem, "nearest"), **claims or {})
    given = {robot.id: path for robot, path in zip(problem.robots, paths, strict=False)}
    return "\n".join(check_paths(problem, replace(plan, paths=given), **rules))


def drive(floor, *paths, **rules):
    return faults(moves(floor, [path[0][1:] for path in paths]), *paths, **rules)


def test_following_is_a_fault_unless_it_is_allowed():
    paths = [(0, 0, 0), (1, 1, 0)], [(0, 1, 0), (1, 2, 0)]
    assert "'r0' enters (1, 0) at 0 s, before robot 'r1' has cleared it" in drive(ROOM, *paths)
    assert not drive(ROOM, *paths, following=True)
    assert not drive(ROOM, [(0, 0, 0), (1, 0, 0), (2, 1, 0)], paths[1])


@pytest.mark.parametrize(
    ("one", "other", "fault"),
    [
        ([(0, 0, 0), (1, 1, 0)], [(0, 1, 0), (1, 0, 0)], "0 m apart at (0.5, 0) at 0.5 s"),
        ([(0, 0, 0), (1, 1, 0)], [(0, 2, 0), (1, 1, 0)], "enters (1, 0)"),
        ([(0, 0, 0)], [(0, 1, 0), (50, 1, 0), (51, 0, 0)], "enters (0, 0) at 50 s"),
        ([(0, 0, 0), (3, 3, 0)], [(0, 2, 0)], "0 m apart at (2, 0) at 2 s"),
        ([(0, 2, 0), (2, 3, 1)], [(0, 3, 0), (2, 2, 1)], "0 m apart at (2.5, 0.5)"),
    ],
    ids=["swap", "shared place", "into a finished robot", "through a robot", "crossing"],
)
def test_robots_that_meet(one, other, fault):
    assert fault in drive(ROOM, one, other, following=True)


def test_robots_within_two_radii_between_their_entries():
    paths = [(0, 0, 0), (40, 40, 0)], [(0, 40, 1), (40, 0, 1)]
    assert not drive(None, *paths, robot_radius=0.5)
    assert "1 m apart at (20, 1) at 20 s" in drive(None, *paths, robot_radius=0.51)


@pytest.mark.parametrize(
    ("path", "fault"),
    [
        ([(0, 0, 1), (2, 2, 1)], "through a wall"),
        ([(0, 0, 1), (2, 1, 0)], "through a wall"),
        ([(0, 0, 0), (1, -1, 0)], "through a wall"),
        ([(0, 0, 0), (0.9, 1, 0)], "too fast"),
        ([(0, 0, 0), (0, 1, 0)], "do not rise"),
        ([(1, 0, 0)], "from time 0"),
    ],
)
def test_drives_that_no_robot_can_make(path, fault):
    assert fault in drive(ROOM, path)


def test_a_drive_against_a_lane():
    floor = lanes({"a": (0, 0), "b": (4, 0)}, "ab")
    assert not drive(floor, [(0, 0, 0), (4, 4, 0)])
    assert "along no lane" in drive(floor, [(0, 4, 0), (4, 0, 0)])


def test_a_start_at_the_wrong_place_or_time():
    problem = Problem([Robot("r", (0, 0), ready_at=2)], [])
    assert "not at its position" in faults(problem, [(0, 1, 0)])
    assert "before it is ready" in faults(problem, [(0, 0, 0), (1, 1, 0)])
    assert "has no path" in faults(problem)


def test_tasks_that_are_not_done():
    task = Task("t", "pick", (1, 0), station=(2, 0), handling_time=3)
    problem = Problem([Robot("r", (0, 0))], [task])
    path = [(0, 0, 0), (1, 1, 0), (2, 2, 0), (5, 2, 0), (6, 1, 0)]
    assert not faults(problem, path)
    assert "at the target of task 't'" in faults(problem, [*path[:3], (4, 2, 0), path[4]])
    assert "at the end of task 't'" in faults(problem, path[:4])
    assert "at the pod of task 't'" in faults(problem, path[:1])
    assert "task 't' is not done" in faults(problem, path, claims={"routes": {"r": []}})
    assert "done twice" in faults(problem, path, claims={"routes": {"r": ["t", "t"]}})
    assert "the makespan is 6, not 5" in faults(problem, path, claims={"makespan": 5})
