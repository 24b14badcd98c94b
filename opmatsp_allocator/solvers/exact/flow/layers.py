"""A heterogeneous fleet as a multi-commodity flow, with a layer of arcs for each class of robots.

Robots of one speed that may do the same tasks are a class. A task is entered once, and left in the
layer in which it was entered, so the integer solutions without cycles are exactly the plans. With k
layers, `stretch` has shape (k,), `extra` (k, n) and `of_robot` (m,).
"""

from typing import NamedTuple

import numpy as np

from opmatsp_allocator.model import Costs
from opmatsp_allocator.solvers.bounds.surrogate import Surrogate
from opmatsp_allocator.solvers.kernels import Floats, Indices


class Layers(NamedTuple):
    """In layer k, a leg to task j counts as `stretch[k] * leg + extra[k, j]` of travel."""

    stretch: Floats
    extra: Floats
    """Infinite where the layer's robots may not do the task."""
    of_robot: Indices

    @classmethod
    def single(cls, tasks: int, robots: int) -> "Layers":
        """Every robot as good as the best: exact if all are alike, and otherwise a relaxation."""
        return cls(np.ones(1), np.zeros((1, tasks)), np.zeros(robots, np.intp))

    @classmethod
    def by_class(cls, costs: Costs, surrogate: Surrogate) -> "Layers":
        """For the sum-of-cost, whose surrogate they make exact."""
        classes: dict[tuple[float, bytes], int] = {}
        keys = zip(costs.pace.tolist(), map(bytes, np.packbits(costs.allowed, 1)), strict=True)
        of_robot = np.array([classes.setdefault(key, len(classes)) for key in keys], np.intp)
        robots = np.unique(of_robot, return_index=True)[1]
        robot_weights = surrogate.rate / costs.pace.min()
        own = robot_weights * (np.outer(costs.pace[robots], costs.carry) + costs.handling)
        extra = np.where(costs.allowed[robots], (own - surrogate.own) / surrogate.rate, np.inf)
        return cls(costs.pace[robots] / costs.pace.min(), extra, of_robot)
