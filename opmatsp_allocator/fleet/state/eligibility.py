"""Robots and tasks frozen for planning, and which robot may take which task."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model.entities import Point, Task, TaskKind
from opmatsp_allocator.travel.distance import Distance, Floats, approaches


class RobotClass(NamedTuple):
    """What sets robots apart when it comes to which tasks they can ever do."""

    capabilities: frozenset[str]
    region: int
    full_range: float


class RobotForecast(NamedTuple):
    """A robot as it will be once its committed tasks are done."""

    id: str
    place: Point
    free_in: float
    speed: float
    range_left: float
    """Metres above the battery's reserve."""
    capabilities: frozenset[str]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A task that could start now."""

    id: str
    kind: str
    pod: Point
    target: Point
    handling_time: float
    capability: str
    range_needed: float
    """Metres with the pod, and on to the nearest charger."""
    from_charger: float
    accepted_at: float

    @cached_property
    def task(self) -> Task:
        move = self.kind == "move"
        return Task(
            self.id,
            cast(TaskKind, self.kind),
            self.pod,
            station=None if move else self.target,
            destination=self.target if move else None,
            handling_time=self.handling_time,
            capability=self.capability,
        )


class Eligibility(NamedTuple):
    """Each array has a row for each robot and a column for each task."""

    approach: Floats
    suited: NDArray[np.bool_]
    """The robot can reach the task and has its capability."""
    charged: NDArray[np.bool_]
    able: NDArray[np.bool_]
    """Suited, charged, and not to be avoided."""


def eligibility(
    distance: Distance,
    robots: Sequence[RobotForecast],
    tasks: Sequence[Candidate],
    avoided: Mapping[str, frozenset[str]],
) -> Eligibility:
    """`avoided` has, by task id, the robots that should leave a retry to others."""
    approach = approaches(
        distance, np.array([each.place for each in robots]), np.array([each.pod for each in tasks])
    )
    suited = np.isfinite(approach)
    for name in {task.capability for task in tasks} - {""}:
        lacking = [name not in robot.capabilities for robot in robots]
        suited[np.ix_(lacking, [task.capability == name for task in tasks])] = False
    range_left = np.array([robot.range_left for robot in robots])
    charged = approach + [task.range_needed for task in tasks] <= range_left[:, None]
    able = suited & charged
    if avoided:
        for column, task in enumerate(tasks):
            if task.id in avoided:
                able[[robot.id in avoided[task.id] for robot in robots], column] = False
    return Eligibility(approach, suited, charged, able)
