"""Speed limits in a problem's costs.

Solvers take a drive's time to be the robot's pace times a length that is the same for all robots.
With one speed in the fleet, the lengths of `LaneGraph.at_speed` make that exact. With several, a
limit slows some robots and not others. Solvers then get the lengths at the median speed, and for
each robot a pace that is fitted to this problem's drives. Their plan is scored with each robot's
true times, and their bound is scaled by the least ratio of a true time to a fitted one on any lane.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model.scoring import Numbers
from opmatsp_allocator.travel.distance import Distance, Floats

_SAMPLE = 32


class Trips(NamedTuple):
    """A problem's places: a row for each node in `origins`, and for each task in the others."""

    origins: Floats
    pods: Floats
    targets: Floats
    returns: NDArray[np.bool_]

    def carry(self, distance: Distance, tasks: Numbers) -> Floats:
        """The loaded distances. On one-way lanes, a pod's way back is not its way out."""
        pods, targets, returns = self.pods[tasks], self.targets[tasks], self.returns[tasks]
        carry = np.array(distance.pairs(pods, targets), np.float64)
        if returns.any():
            carry[returns] += distance.pairs(targets[returns], pods[returns])
        return carry


class Fit(NamedTuple):
    """No robot's true driving time is below `least_ratio` times its pace times the distance."""

    distance: Distance
    pace: Floats
    least_ratio: float = 1.0
    exact: bool = True


def fit(lanes: Any, speeds: Floats, trips: Trips) -> Fit:
    """The lengths and paces for robots with these speeds on a lane graph."""
    median = float(np.sort(speeds)[(len(speeds) - 1) // 2])
    if np.ptp(speeds) == 0 or lanes.at_speed(float(speeds.max())) is lanes:
        return Fit(lanes.at_speed(median), 1.0 / speeds)
    n = len(trips.pods)
    tasks = np.unique(np.linspace(0, n - 1, _SAMPLE).astype(np.int64))
    starts = n + np.arange(len(tasks)) % len(speeds)

    def driven(speed: float) -> float:
        graph, pods = lanes.at_speed(speed), trips.pods[tasks]
        legs = [graph.pairs(trips.origins[nodes], pods) for nodes in (np.roll(tasks, 1), starts)]
        lengths = np.concatenate([*legs, trips.carry(graph, tasks)])
        return float(lengths[np.isfinite(lengths)].sum())

    pace, least_ratio, usual = 1.0 / speeds, 1.0, driven(median)
    lengths = median * lanes.seconds(median)
    for speed in set(speeds.tolist()) - {median}:
        fitted = (driven(speed) / usual if usual else 1.0) / speed
        pace[speeds == speed] = fitted
        ratios = lanes.seconds(speed)[lengths > 0] / (fitted * lengths[lengths > 0])
        least_ratio = float(ratios.min(initial=least_ratio))
    return Fit(lanes.at_speed(median), pace, least_ratio, exact=False)


def drives(
    lanes: Any, speeds: Floats, trips: Trips, nodes: Numbers, tasks: Numbers
) -> tuple[Floats, Floats, Floats]:
    """At each speed, from each node to each task: the leg's metres and seconds, and the loaded
    seconds."""
    metres, empty, loaded = np.empty((3, len(tasks)))
    for speed in set(speeds.tolist()):
        graph, own = lanes.at_speed(speed), speeds == speed
        ends = trips.origins[nodes[own]], trips.pods[tasks[own]]
        metres[own], empty[own] = graph.metres(*ends), graph.pairs(*ends) / speed
        loaded[own] = trips.carry(graph, tasks[own]) / speed
    return metres, empty, loaded
