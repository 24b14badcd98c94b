"""A window's planning problem and its answer. Both are frozen, so any thread may read them."""

from collections.abc import Mapping
from dataclasses import dataclass

from opmatsp_allocator.fleet.messages import AllocationReport
from opmatsp_allocator.fleet.settings import Settings
from opmatsp_allocator.fleet.state.eligibility import Candidate, RobotForecast
from opmatsp_allocator.travel import Distance


@dataclass(frozen=True, eq=False)
class Job:
    window: int
    now: float
    settings: Settings
    distance: Distance
    robots: tuple[RobotForecast, ...]
    tiers: tuple[tuple[Candidate, ...], ...]
    """The tasks by falling urgency. Each tier is planned after the one before."""
    standing: Mapping[str, list[str]]
    """The plan so far: task ids by robot id."""
    avoided: Mapping[str, frozenset[str]]

    @property
    def task_count(self) -> int:
        return sum(map(len, self.tiers))


@dataclass(frozen=True, eq=False)
class Result:
    job: Job
    routes: Mapping[str, list[str]]
    """It leaves out the tasks that no robot can take just now."""
    report: AllocationReport
    warning: str = ""
    """What an operator should know of how it was solved, besides the report."""
