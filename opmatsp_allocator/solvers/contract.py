"""The signature that every solver has: `solve(costs, run) -> Outcome`."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import TypeVar

from opmatsp_allocator.model import Routes, Weights

MAX_EXACT = 2.0**51
"""Below this, floats add whole numbers exactly and still hold quarters."""


_Item = TypeVar("_Item")


def _never() -> bool:
    return False


@dataclass(frozen=True, kw_only=True)
class Run:
    """What one call of a solver aims for, and when it must stop."""

    weights: Weights
    deadline: float = math.inf
    """On the clock of `time.perf_counter`."""
    seed: int = 0
    iterations: int | None = None
    """A limit on work. With it, no choice may depend on the clock, so that runs repeat."""
    start: Routes | None = None
    """A whole, feasible plan to start from."""
    interrupt: Callable[[], bool] = _never
    require_all_robots: bool = False
    workers: int = 1
    options: object = None
    """The solver's own settings, if it has any."""

    def seconds_left(self) -> float:
        return max(0.0, self.deadline - time.perf_counter())

    def should_stop(self) -> bool:
        return time.perf_counter() >= self.deadline or self.interrupt()

    def share(self, fraction: float) -> "Run":
        """The same run, cut to a fraction of the time and the work that are left."""
        if self.iterations is not None:
            return replace(self, iterations=math.ceil(fraction * self.iterations))
        return self.within(fraction * self.seconds_left())

    def within(self, seconds: float) -> "Run":
        """The same run, to end in so many seconds at the latest."""
        return replace(self, deadline=min(self.deadline, time.perf_counter() + seconds))

    def after(self, iterations: int) -> "Run":
        """The same run, once that much of its work is done."""
        if self.iterations is None:
            return self
        return replace(self, iterations=max(0, self.iterations - iterations))


@dataclass(frozen=True)
class Outcome:
    """A solver's best routes, and what it proved."""

    routes: Routes
    lower_bound: float = 0.0
    """On the objective's scale. A proof of optimality is a bound that meets the objective."""
    front: list[Routes] = field(default_factory=list)
    """Plans that trade one objective against the other, from a multi-objective solver."""


def is_proof(lower_bound: float, objective: float) -> bool:
    """Whether the bound meets the objective, to within the rounding of sums of floats.

    Sums of whole numbers are not rounded, so a whole objective is never let off by a whole unit.
    """
    gap = objective - lower_bound
    if gap >= 1 and objective < MAX_EXACT and float(objective).is_integer():
        return False
    return gap <= 1e-12 * objective + 1e-9 * min(objective, 1.0)


def nondominated(
    items: Iterable[_Item], measures: Callable[[_Item], tuple[float, float]]
) -> list[_Item]:
    """The Pareto front, by rising first measure. Of equal items the first is kept.

    Measures that differ only by the rounding of sums count as equal.
    """
    front: list[_Item] = []
    for item in sorted(items, key=measures):
        first, second = measures(item)
        if not front or not is_proof(second, measures(front[-1])[1]):
            while front and is_proof(measures(front[-1])[0], first):
                front.pop()
            front.append(item)
    return front
