"""The cooling schedule for given weights. Its temperatures are multiples of a typical leg."""

import math

import numpy as np

from opmatsp_allocator.model import Costs, Routes, Weights
from opmatsp_allocator.model.successors import successors_of
from opmatsp_allocator.solvers.bounds.pricing import Duals
from opmatsp_allocator.solvers.search.anneal import Schedule
from opmatsp_allocator.solvers.search.energy import makespan_share
from opmatsp_allocator.solvers.search.linked_plan import NONE
from opmatsp_allocator.travel.distance import Floats

_TEMPERATURE_FOR_MAKESPAN = (0.8, 0.11)
_TEMPERATURE_FOR_SUM = (0.3, 0.03)
_SOFTNESS = (30.0, 0.05)
# Slack in one route is time that another could use, so the sum keeps a say even for the makespan.
_MAX_BALANCE = (0.35, 0.7)
_PRICE_ABOVE_CAP = (0.2, 20.0)
_FOCUS = 0.15
_OUTLIER = 30.0


def typical_leg(costs: Costs, routes: Routes, duals: Duals | None) -> float:
    """The size of the choices to be made, in time: about the mean leg of a greedy plan.

    Where most of a leg cannot be avoided, as from a station on the wall, its reduced cost counts.
    """
    successors = successors_of(routes, costs.task_count)
    nodes = np.flatnonzero(successors != NONE)
    tasks = successors[nodes]
    legs = costs.legs.between(nodes, tasks)
    length = _trimmed_mean(legs) or 0.01 * _trimmed_mean(costs.carry + costs.handling) or 1.0
    if duals is not None:
        avoidable = _trimmed_mean(np.maximum(legs - duals.nodes[nodes] - duals.tasks[tasks], 0.0))
        length = min(length, max(2.0 * avoidable, 0.2 * length))
    return length * float(np.median(costs.pace))


def _trimmed_mean(lengths: Floats) -> float:
    """Huge entries, which users write for "never", are cut down first."""
    positive = np.sort(lengths[lengths > 0])
    if not len(positive):
        return 0.0
    return float(np.minimum(lengths, _OUTLIER * positive[2 * len(positive) // 5]).mean())


def schedule_for(costs: Costs, weights: Weights, cap: float, scale: float) -> Schedule:
    share = makespan_share(costs, weights) if cap == math.inf else 0.0
    ends = zip(_TEMPERATURE_FOR_MAKESPAN, _TEMPERATURE_FOR_SUM, strict=True)
    hot, cold = (scale * (share * one + (1.0 - share) * other) for one, other in ends)
    balance = (min(share, _MAX_BALANCE[0]), min(share, _MAX_BALANCE[1]))
    speeds = 1.0 / costs.pace
    return Schedule(
        temperature=(hot, cold),
        softness=(scale * _SOFTNESS[0], scale * _SOFTNESS[1]),
        balance=balance if cap == math.inf else _PRICE_ABOVE_CAP,
        robot_weights=1.0 - share + share * speeds / speeds.mean(),
        # Kernels add up a route in another order than the scoring does.
        cap=cap * (1.0 + 1e-13),
        focus=_FOCUS * share if cap == math.inf else _FOCUS,
    )
