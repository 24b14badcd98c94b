"""Robots that are alike in speed and in what they may do share one layer of legs."""

from typing import NamedTuple

import numpy as np

from opmatsp_allocator.model import Costs
from opmatsp_allocator.solvers.bounds.blend import Blend
from opmatsp_allocator.solvers.exact.program import Indices
from opmatsp_allocator.travel.distance import Floats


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
    def by_kind(cls, costs: Costs, blend: Blend) -> "Layers":
        """For the sum-of-cost, whose blend they make exact."""
        kinds: dict[tuple[float, bytes], int] = {}
        keys = zip(costs.pace.tolist(), map(bytes, np.packbits(costs.allowed, 1)), strict=True)
        of_robot = np.array([kinds.setdefault(key, len(kinds)) for key in keys], np.intp)
        robots = np.unique(of_robot, return_index=True)[1]
        worth = blend.rate / costs.pace.min()
        own = worth * (np.outer(costs.pace[robots], costs.carry) + costs.handling)
        extra = np.where(costs.allowed[robots], (own - blend.own) / blend.rate, np.inf)
        return cls(costs.pace[robots] / costs.pace.min(), extra, of_robot)
