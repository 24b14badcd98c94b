from pathlib import Path

import numpy as np
import pytest

from opmatsp_allocator import Problem, Robot, Task, solve
from opmatsp_allocator.files import load_problem
from opmatsp_allocator.files.problems import load_scenario
from opmatsp_allocator.fleet.settings import Settings
from opmatsp_allocator.sim.run import simulate
from opmatsp_allocator.sim.tracks import Recorder, Track, tracks_of
from opmatsp_allocator.travel.grid import OccupancyMap
from opmatsp_allocator.travel.lanes import Lane, LaneGraph, Node

EXAMPLES = Path(__file__).parents[2] / "examples"


def length(way):
    return np.hypot(*np.diff(way, axis=0).T).sum()


def ring():
    """One way round, with a slow lane and a bend."""
    nodes = [Node("a", 0, 0), Node("b", 8, 0), Node("c", 8, 6)]
    lanes = [
        Lane("", "a", "b", speed_limit=0.5),
        Lane("", "b", "c"),
        Lane("", "c", "a", bends=((0, 6),)),
    ]
    tasks = [
        Task("p", "pick", (8, 0), station=(8, 6), handling_time=3),
        Task("m", "move", (8, 6), destination=(0, 0), handling_time=1),
    ]
    return Problem(
        [Robot("r", (0, 0), speed=2, ready_at=5)], tasks, distance=LaneGraph(nodes, lanes)
    )


@pytest.mark.parametrize("name", ["small.json", "warehouse.yaml", "lanes"])
def test_shortest_ways_keep_to_the_plans_times(name):
    problem = ring() if name == "lanes" else load_problem(EXAMPLES / name)
    plan = solve(problem, "nearest")
    task_of = {task.id: task for task in problem.tasks}
    for robot, track in tracks_of(problem, plan).items():
        assert [carry.task for carry in track.carries] == plan.routes[robot]
        assert track.path[-1, 0] == pytest.approx(plan.robot_costs[robot])
        assert len(track.waits()) == 0
        for task, *times in track.carries:
            assert track.at(times) == pytest.approx(
                np.array([task_of[task].pod, task_of[task].end])
            )


def test_waits_are_the_time_that_traffic_costs():
    robots = [Robot(f"r{y}", (0.5, y + 0.5), ready_at=y) for y in range(3)]
    tasks = [
        Task(it.id, "pick", (1.5, it.position[1]), station=(4.5, 1.5), handling_time=4)
        for it in robots
    ]
    problem = Problem(robots, tasks, distance=OccupancyMap(np.zeros((3, 5), np.int8), 1.0))
    plan = solve(problem, "nearest", traffic=True, iterations=20)
    lost = 0.0
    for robot, track in zip(robots, tracks_of(problem, plan).values(), strict=True):
        end = plan.robot_costs[robot.id]
        idle = end - robot.ready_at - length(track.between(0, end)) - 4 * len(track.carries)
        assert np.diff(track.waits()).sum() == pytest.approx(idle)
        lost += idle
    assert lost > 0


def test_only_stands_with_somewhere_to_go_are_waits():
    path = [(0, 0, 0), (1, 0, 0), (2, 0, 0), (3, 1, 0), (9, 1, 0), (10, 2, 0)]
    assert Track(path).waits().tolist() == [[0, 2], [3, 9]]
    assert Track(path, bound=[(2, 4), (6, np.inf)]).waits().tolist() == [[3, 4], [6, 9]]


def test_a_recording_agrees_with_the_runs_figures():
    problem, timed, _ = load_scenario(EXAMPLES / "warehouse.yaml", None)
    stream = [(100 + time, request) for time, request in timed]
    recorder, done = Recorder(), []
    arguments = problem.robots, stream, problem.distance, Settings(iterations=5)
    figures = simulate(*arguments, recorder=recorder, on_task_done=done.append)
    tracks, pods = recorder.tracks(), {request.id: request.pod for _, request in stream}
    assert figures == simulate(*arguments)
    for times in done:
        assert (times.task, pytest.approx(times.lift), pytest.approx(times.end)) in tracks[
            times.robot
        ].carries
        assert tracks[times.robot].at(times.lift)[0] == pytest.approx(pods[times.task])
    empty = 0.0
    for track in tracks.values():
        assert track.path[[0, -1], 0] == pytest.approx([100, 100 + figures.duration])
        assert len(track.waits()) == 0
        empty += length(track.path[:, 1:]) - sum(
            length(track.between(*it[1:])) for it in track.carries
        )
    assert empty == pytest.approx(figures.empty_travel)
