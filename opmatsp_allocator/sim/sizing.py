"""From the runs of a sweep to a row for each fleet and rule, and the smallest adequate fleet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from opmatsp_allocator.sim.run import Figures
from opmatsp_allocator.sim.sweep import Outcome, Rule, Trial


class Spread(NamedTuple):
    """Of one figure over the seeds."""

    mean: float
    least: float
    most: float


@dataclass(frozen=True)
class Row:
    """A fleet under a rule, with a run for each seed, or else why it cannot do the work."""

    robots: int
    rule: Rule
    runs: Sequence[Figures] = ()
    reason: str | None = None

    def spread(self, figure: str) -> Spread:
        values = [getattr(run, figure) for run in self.runs]
        return Spread(fmean(values), min(values), max(values))


class Targets(NamedTuple):
    """The least throughput and the longest waits that will do, by the names of `Figures`."""

    throughput: float | None = None
    mean_wait: float | None = None
    p95_wait: float | None = None

    def given(self) -> dict[str, float]:
        return {name: limit for name, limit in self._asdict().items() if limit is not None}

    def met_by(self, row: Row) -> bool:
        """Whether every seed's run meets them all: a mean would pass a fleet that often fails."""
        return bool(row.runs) and all(
            row.spread(name).least >= limit
            if name == "throughput"
            else row.spread(name).most <= limit
            for name, limit in self.given().items()
        )


def summarise(trials: Sequence[Trial], outcomes: Mapping[Trial, Outcome]) -> list[Row]:
    """The rows whose runs have all ended, in the order of the trials."""
    groups: dict[tuple[int, Rule], list[Trial]] = {}
    for trial in trials:
        groups.setdefault((trial.robots, trial.rule), []).append(trial)
    rows = []
    for (robots, rule), group in groups.items():
        ended = [outcomes[trial] for trial in group if trial in outcomes]
        if reason := next((it.reason for it in ended if it.reason), None):
            rows.append(Row(robots, rule, reason=reason))
        elif len(ended) == len(group):
            rows.append(Row(robots, rule, [it.figures for it in ended if it.figures]))
    return rows


def smallest_fleets(rows: Sequence[Row], targets: Targets) -> dict[Rule, int | None]:
    """Under each rule, the smallest of the rows' fleets that meets the targets, if any does."""
    return {
        rule: min(
            (it.robots for it in rows if it.rule == rule and targets.met_by(it)), default=None
        )
        for rule in dict.fromkeys(row.rule for row in rows)
    }


def rule_names(rows: Sequence[Row]) -> dict[Rule, str]:
    """A rule's window is named only where several were tried."""
    rules = dict.fromkeys(row.rule for row in rows)
    several = sum(rule.window is not None for rule in rules) > 1
    return {
        rule: f"{rule.dispatch}, window {rule.window:g} s"
        if several and rule.window is not None
        else rule.dispatch
        for rule in rules
    }
