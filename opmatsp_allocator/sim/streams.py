"""Varies a problem for what-if runs: when its tasks arrive, and how many robots there are."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from opmatsp_allocator.fleet.messages import TaskRequest
from opmatsp_allocator.model import Problem, Robot, own_costs_of

# Leaves room for a copy's number in an id.
_MAX_STEM = 50


def random_arrivals(
    requests: Sequence[TaskRequest], rate: float, seed: int
) -> list[tuple[float, TaskRequest]]:
    """The requests in order, as a Poisson stream of `rate` tasks a second."""
    gaps = np.random.default_rng(seed).exponential(1 / rate, len(requests))
    return list(zip(gaps.cumsum().tolist(), requests, strict=True))


def with_permits(
    problem: Problem, stream: Sequence[tuple[float, TaskRequest]]
) -> tuple[list[Robot], list[tuple[float, TaskRequest]]]:
    """The robots and the stream, with the problem's forbidden pairs turned into capabilities.

    A dispatcher knows no such pairs. So a task that has any needs a permit, which the robots that
    may do it hold. A copy of a robot then has the same restrictions.
    """
    barred: dict[str, set[str]] = {}
    for robot_id, task_id in problem.forbidden:
        barred.setdefault(task_id, set()).add(robot_id)
    permits: dict[tuple[str, frozenset[str]], str] = {}
    requests = []
    for time, request in stream:
        if request.id in barred:
            need = request.capability, frozenset(barred[request.id])
            name = f"permit {len(permits) + 1}, as for task {request.id[:80]} (see forbidden)"
            request = replace(request, capability=permits.setdefault(need, name))
        requests.append((time, request))

    def permits_of(robot: Robot) -> list[str]:
        return [
            name
            for (capability, others), name in permits.items()
            if robot.id not in others and (not capability or capability in robot.capabilities)
        ]

    robots = [
        replace(it, capabilities=[*it.capabilities, *permits_of(it)]) for it in problem.robots
    ]
    return robots, requests


def full_rate(problem: Problem, lift_and_lower: float = 0.0) -> float:
    """The tasks a second that the robots could do if they never drove empty."""
    costs = own_costs_of(problem)
    own = costs.pace * costs.carry.mean() + costs.handling.mean() + lift_and_lower
    return float((1 / np.maximum(own, 1e-3)).sum())


def fleet_of(robots: Sequence[Robot], size: int) -> list[Robot]:
    """The first robots; beyond their number, copies of them in turn, named as in `agv1_2`."""
    fleet, taken = list(robots[:size]), {robot.id for robot in robots}
    for number in range(len(robots), size):
        round_, index = divmod(number, len(robots))
        names = (f"{robots[index].id[:_MAX_STEM]}_{copy}" for copy in count(round_ + 1))
        fleet.append(replace(robots[index], id=next(it for it in names if it not in taken)))
        taken.add(fleet[-1].id)
    return fleet


def shortfall(problem: Problem, size: int) -> str | None:
    """Why the fleet of this size cannot do every task, if it cannot."""
    undone = np.flatnonzero(~own_costs_of(problem).allowed[:size].any(axis=0))
    if not len(undone):
        return None
    task, robots = problem.tasks[undone[0]], problem.robots[:size]
    able = [it for it in robots if not task.capability or task.capability in it.capabilities]
    if not able:
        cause = f"{'lacks' if size == 1 else 'lack'} {task.capability!r} for"
    elif all((robot.id, task.id) in problem.forbidden for robot in able):
        cause = "may not take"
    else:
        cause = "cannot reach"
    others = f"; {len(undone):,} tasks have no robot" if len(undone) > 1 else ""
    return f"{size} robot{'s' * (size != 1)} {cause} task {task.id!r}{others}"
