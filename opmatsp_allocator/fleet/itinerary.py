"""Where a robot's work leads it, as goals for traffic control."""

import math

from opmatsp_allocator.fleet.messages import Errand, Phase, SequenceTask, TaskSequence
from opmatsp_allocator.fleet.record import Work
from opmatsp_allocator.traffic.control.messages import Goal


def goals_left(work: Work) -> list[Goal]:
    """Of the task in hand. A place stays the first goal until the work there is done."""
    if work.phase is Phase.STRANDED:
        return []
    goals = _goals_of(work.task)
    if work.outcome is not Phase.DONE:
        return [Goal(work.task.waypoints[0], work.task.lower_time)]
    if work.phase <= Phase.LIFTING:
        return goals
    return goals[1:] if work.phase <= Phase.SERVING else goals[-1:]


def next_goals(work: Work, sequence: TaskSequence) -> list[Goal]:
    """Of the task after it. That may yet change, but routes are better for knowing it."""
    ids = [task.id for task in sequence.tasks]
    later = sequence.tasks[ids.index(work.task.id) + 1 :] if work.task.id in ids else ()
    return _goals_of(later[0]) if later else []


def errand_goals(sequence: TaskSequence) -> list[Goal]:
    if sequence.errand is Errand.NONE or sequence.errand_place is None:
        return []
    return [Goal(sequence.errand_place, math.inf if sequence.errand is Errand.CHARGE else 0.0)]


def _goals_of(task: SequenceTask) -> list[Goal]:
    pod, end = Goal(task.waypoints[0], task.lift_time), Goal(task.waypoints[-1], task.lower_time)
    return [pod, *(Goal(station, task.service_time) for station in task.waypoints[1:-1]), end]
