"""The runs of a what-if study: one for each fleet size, dispatch rule and seed."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from opmatsp_allocator.errors import InfeasibleError
from opmatsp_allocator.fleet.dispatcher import Dispatcher
from opmatsp_allocator.fleet.settings import Settings, Station
from opmatsp_allocator.model import Robot
from opmatsp_allocator.sim.baseline import NearestDispatcher
from opmatsp_allocator.sim.run import Figures, Stream, TaskTimes, simulate
from opmatsp_allocator.sim.streams import fleet_of, random_arrivals
from opmatsp_allocator.sim.tracks import Recorder, Track
from opmatsp_allocator.travel import Distance


@dataclass(frozen=True)
class Workload:
    """What all runs share. It is pickled for the worker processes."""

    robots: Sequence[Robot]
    stream: Stream
    distance: Distance
    stations: Sequence[Station] = ()
    rate: float | None = None
    """Tasks an hour, if they arrive at random and not at the stream's times."""
    keeps_tasks: bool = False
    """Whether an outcome has the times of each task."""
    traffic: bool = False
    """Whether robots block each other, under traffic control."""

    def __str__(self) -> str:
        arrivals = f", arriving at {self.rate:,.0f} an hour" if self.rate else ""
        return f"{len(self.stream):,} tasks{arrivals}"

    def arrivals(self, seed: int) -> Stream:
        """A seed gives every fleet and rule the same arrivals, so that their figures compare."""
        if not self.rate:
            return self.stream
        return random_arrivals([request for _, request in self.stream], self.rate / 3600, seed)

    def arrival_rate(self, seed: int) -> float:
        """In tasks an hour. No fleet's throughput is higher."""
        times = [time for time, _ in self.arrivals(seed)]
        span = max(times) - min(times)
        return 3600 * len(times) / span if span else math.inf


class Rule(NamedTuple):
    """A way to dispatch. Nearest-robot dispatch has no window."""

    dispatch: str
    window: float | None = None


NEAREST = Rule("nearest robot")


@dataclass(frozen=True, eq=False)
class Trial:
    """One run."""

    robots: int
    rule: Rule
    seed: int
    """Of the arrivals."""
    settings: Settings
    recorded: bool = False
    """Whether its outcome has the robots' tracks."""


class Outcome(NamedTuple):
    """A run's figures, or else the reason why its fleet cannot do the work."""

    figures: Figures | None = None
    reason: str | None = None
    tasks: Sequence[TaskTimes] = ()
    tracks: dict[str, Track] | None = None


def trials_of(sizes: Iterable[int], variants: Sequence[Settings], seeds: range) -> list[Trial]:
    """For each size, nearest-robot dispatch and then ours with each variant of the settings."""
    rules = {NEAREST: variants[0]} | {Rule("opmatsp", it.window_time): it for it in variants}
    return [
        Trial(size, rule, seed, replace(settings, seed=(settings.seed + offset) % 2**31))
        for size in sizes
        for rule, settings in rules.items()
        for offset, seed in enumerate(seeds)
    ]


def play(workload: Workload, trial: Trial, on_task_done: Callable[[], object]) -> Outcome:
    tasks: list[TaskTimes] = []
    recorder = Recorder()

    def record(times: TaskTimes) -> None:
        if workload.keeps_tasks:
            tasks.append(times)
        on_task_done()

    robots, floor = fleet_of(workload.robots, trial.robots), None
    try:
        if workload.traffic:
            # Imported here, so that a run without traffic does not wait for it.
            from opmatsp_allocator.sim.shared_floor import SharedFloor

            requests = (request for _, request in workload.stream)
            floor = SharedFloor(workload.distance, robots, requests, seed=trial.seed)
        figures = simulate(
            robots,
            workload.arrivals(trial.seed),
            workload.distance,
            trial.settings,
            stations=workload.stations,
            dispatcher_type=NearestDispatcher if trial.rule == NEAREST else Dispatcher,
            on_task_done=record,
            floor=floor,
            recorder=recorder if trial.recorded else None,
        )
    except InfeasibleError as error:
        return Outcome(reason=str(error), tracks=recorder.tracks())
    tasks.sort(key=lambda times: (times.release, times.lift))
    return Outcome(figures, tasks=tasks, tracks=recorder.tracks())
