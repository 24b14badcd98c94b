"""A problem laid onto its roadmap: all that the traffic planners see."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from opmatsp_allocator.errors import InfeasibleError, InputError
from opmatsp_allocator.model import Point, Problem, Routes, costs_of
from opmatsp_allocator.solvers.kernels import Floats, Ints
from opmatsp_allocator.traffic.congestion import tolls_of
from opmatsp_allocator.traffic.distances import SHORTEST, Distances, add_tolls, distances_to
from opmatsp_allocator.traffic.floors import roadmap_of
from opmatsp_allocator.traffic.reservations import Records
from opmatsp_allocator.traffic.schedule import END, POD, STOPS_A_TASK, TARGET

# Without following, a robot on the move takes up two nodes.
_NODES_A_DRIVE = 2


class Timetable(NamedTuple):
    """A whole plan. A robot's first step is its wait at its start, until it is ready."""

    routes: Routes
    paths: list[Records]

    def finishes(self) -> Floats:
        """When each robot has done its last task."""
        return np.array([path["end"][path["edge"] < 0][-1] for path in self.paths])


class Instance:
    def __init__(self, problem: Problem, following: bool, radius: float) -> None:
        if problem.travel is not None:
            raise InputError("traffic needs places, but this problem has a travel matrix")
        self.problem, self.following = problem, following
        self.costs = costs_of(problem)
        starts = _placed([robot.position for robot in problem.robots])
        stops = _placed([at for task in problem.tasks for at in (task.pod, task.target, task.end)])
        self.roadmap = roadmap_of(problem.distance, starts + stops, radius)
        self.speeds = np.array([robot.speed for robot in problem.robots], np.float64)
        self.graph = self.roadmap.graph(self.speeds.max(initial=1e-9) if following else None)
        self.starts = self.roadmap.nodes_at(starts)
        self.stop_nodes = self.roadmap.nodes_at(stops).reshape(-1, STOPS_A_TASK)
        """By task: the nodes of its pod, its target and its end."""
        self.goals, rows = np.unique(self.stop_nodes, return_inverse=True)
        self.stop_goals: Ints = rows.reshape(-1, STOPS_A_TASK).astype(np.int32)
        self._refuse_shared_starts()

    @cached_property
    def distances(self) -> Distances:
        return distances_to(self.roadmap, self.goals, self.speeds.min())

    @cached_property
    def hop_time(self) -> float:
        """The seconds that a usual edge takes the fastest robot."""
        times = np.sort(self.roadmap.drive_times(self.speeds.max()))
        return float(times[len(times) // 2]) if len(times) else 1.0

    @cached_property
    def task_time(self) -> float:
        """The seconds of a usual task's loaded drive."""
        nodes, goals = self.stop_nodes, self.stop_goals
        there = self.distances[goals[:, TARGET], nodes[:, POD], SHORTEST]
        back = self.distances[goals[:, END], nodes[:, TARGET], SHORTEST]
        return max(float(np.mean(there + back) / np.median(self.speeds)), 4 * self.hop_time)

    @cached_property
    def longest_leg(self) -> float:
        """The most seconds from one stop to the next, on an empty roadmap."""
        away = self.distances[:, np.append(self.goals, self.starts), SHORTEST]
        longest = away[np.isfinite(away)].max() / self.speeds.min()
        return float(longest + self.costs.handling.max())

    def levy_tolls(self, routes: Routes, seed: int) -> None:
        """Price the edges by the traffic that these routes would cause."""
        chains = [
            np.append(start, self.stop_nodes[route]).astype(np.int32)
            for start, route in zip(self.starts, routes, strict=True)
        ]
        origins = np.concatenate([chain[:-1] for chain in chains])
        targets = np.concatenate([chain[1:] for chain in chains])
        driving = self.task_time / (self.task_time + self.costs.handling.mean())
        robots = driving * sum(map(bool, routes)) * (1 if self.following else _NODES_A_DRIVE)
        if sum(map(bool, routes)) < 2:
            return
        lengths = self.speeds.min() * self.roadmap.drive_times(self.speeds.min())
        self.graph.toll[:] = tolls_of(self.roadmap, lengths, origins, targets, robots, seed)
        add_tolls(self.distances, self.roadmap, self.goals, lengths + self.graph.toll)

    def place_of(self, node: int) -> str:
        return "({:g}, {:g})".format(*self.roadmap.points[node])

    def _refuse_shared_starts(self) -> None:
        standing: dict[int, str] = {}
        for robot, node in zip(self.problem.robots, self.starts.tolist(), strict=True):
            for near in (node, *self.roadmap.conflicts(node).tolist()):
                if near in standing:
                    raise InfeasibleError(
                        f"robot {robot.id!r} is blocked at its start {self.place_of(node)}: robot "
                        f"{standing[near]!r} stands "
                        + ("there too" if near == node else "within two radii of it")
                    )
            standing[node] = robot.id


def _placed(places: list[Point | None]) -> list[Point]:
    return [place for place in places if place is not None]
