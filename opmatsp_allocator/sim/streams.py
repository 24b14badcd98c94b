"""Varies a problem for what-if runs: when its tasks arrive, and how many robots there are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opmatsp_allocator.fleet.messages import TaskRequest
from opmatsp_allocator.model import Problem, Robot, costs_of


def random_arrivals(
    requests: Sequence[TaskRequest], rate: float, seed: int
) -> list[tuple[float, TaskRequest]]:
    """The requests in order, as a Poisson stream of `rate` tasks a second."""
    gaps = np.random.default_rng(seed).exponential(1 / rate, len(requests))
    return list(zip(gaps.cumsum().tolist(), requests, strict=True))


def full_rate(problem: Problem, lift_and_lower: float = 0.0) -> float:
    """The tasks a second that the robots could do if they never drove empty."""
    costs = costs_of(problem)
    own = costs.pace * costs.carry.mean() + costs.handling.mean() + lift_and_lower
    return float((1 / np.maximum(own, 1e-3)).sum())


def fleet_of(robots: Sequence[Robot], size: int) -> list[Robot]:
    """The first robots; beyond their number, copies of them in turn."""
    return [replace(robots[number % len(robots)], id=f"robot_{number}") for number in range(size)]
