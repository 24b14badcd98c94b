"""`opmatsp simulate --animate`."""

import logging
from collections.abc import Mapping
from dataclasses import replace

from opmatsp_allocator.sim.sweep import NEAREST, Outcome, Trial, Workload

log = logging.getLogger(__name__)


def with_one_recorded(trials: list[Trial]) -> list[Trial]:
    """The run to show is our first with the largest fleet, which is the likeliest to succeed."""
    shown = max((it for it in trials if it.rule != NEAREST), key=lambda trial: trial.robots)
    return [replace(trial, recorded=True) if trial is shown else trial for trial in trials]


def save_recorded(workload: Workload, outcomes: Mapping[Trial, Outcome], path: str) -> None:
    """A run that got stuck is shown up to there."""
    from opmatsp_allocator.plots import animate_paths, save_animation

    for trial, outcome in outcomes.items():
        if outcome.tracks:
            title = (
                f"{trial.robots:,} robot{'s' * (trial.robots != 1)}, {workload} "
                f"({trial.rule.dispatch}, window {trial.rule.window:g} s, seed {trial.seed})"
            )
            tasks = workload.arrivals(trial.seed)
            save_animation(animate_paths(outcome.tracks, workload.distance, tasks, title), path)
            return
    log.warning("%s is not written, as the run that it would show was not played", path)
