"""The one function that scores a plan."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.errors import SolverError
from opmatsp_allocator.model.costs import Costs, Routes
from opmatsp_allocator.travel.distance import Floats


class Weights(NamedTuple):
    """The objective is sum_of_cost * the sum-of-cost + makespan * the makespan."""

    sum_of_cost: float
    makespan: float


@dataclass(frozen=True, eq=False)
class Score:
    """What a set of routes costs."""

    robot_costs: Floats
    sum_of_cost: float
    makespan: float
    empty_travel: float
    starts: Floats
    """For each task, when its robot reaches the pod."""
    ends: Floats
    """For each task, when it is done."""

    def objective(self, weights: Weights) -> float:
        return weights.sum_of_cost * self.sum_of_cost + weights.makespan * self.makespan

    def rank(self, weights: Weights) -> tuple[float, float, float]:
        """Orders plans from the best: by objective, with ties broken by the other measure."""
        return (self.objective(weights), self.sum_of_cost, self.makespan)


Numbers = NDArray[np.int64]
Drives = Callable[[Numbers, Numbers, Numbers], tuple[Floats, Floats, Floats]]
"""From robots, nodes and tasks to each leg's metres and seconds, and the seconds with the pod."""


def score(costs: Costs, routes: Routes, drives: Drives | None = None) -> Score:
    """Score the routes, which must do each task once, on a robot that may do it.

    `drives` replaces the costs' own lengths and paces, where those are not the whole truth.
    """
    n, m = costs.task_count, costs.robot_count
    tasks = np.fromiter(chain.from_iterable(routes), np.int64)
    if len(routes) != m or not np.array_equal(np.sort(tasks), np.arange(n)):
        raise SolverError("the routes do not do each task exactly once")
    sizes = np.fromiter(map(len, routes), np.int64, m)
    robots = np.repeat(np.arange(m), sizes)
    if not costs.allowed[robots, tasks].all():
        raise SolverError("the routes give a task to a robot that may not do it")

    working = np.flatnonzero(sizes)
    firsts = (np.cumsum(sizes) - sizes)[working]
    nodes = np.roll(tasks, 1)
    nodes[firsts] = n + working
    if drives is None:
        legs = costs.legs.between(nodes, tasks)
        empty, loaded = costs.pace[robots] * legs, costs.pace[robots] * costs.carry[tasks]
    else:
        legs, empty, loaded = drives(robots, nodes, tasks)
    own = loaded + costs.handling[tasks]
    steps = empty + own

    robot_costs = costs.ready.copy()
    starts, ends = np.empty(n), np.empty(n)
    for robot, first in zip(working.tolist(), firsts.tolist(), strict=True):
        span = slice(first, first + len(routes[robot]))
        finished = costs.ready[robot] + steps[span].cumsum()
        ends[tasks[span]] = finished
        robot_costs[robot] = finished[-1]
    starts[tasks] = ends[tasks] - own
    return Score(
        robot_costs=robot_costs,
        sum_of_cost=float(robot_costs.sum()),
        makespan=float(robot_costs.max(initial=0.0)),
        empty_travel=float(legs.sum()),
        starts=starts,
        ends=ends,
    )
