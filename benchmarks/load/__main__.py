import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click

from benchmarks import report
from benchmarks.load import racks
from benchmarks.load.figures import Figures, Sample, percentile
from benchmarks.load.traffic import Load
from benchmarks.load.trial import Trial
from benchmarks.programs import own_domain
from opmatsp_allocator.errors import AllocatorError
from opmatsp_allocator.fleet.settings import MAX_BATCH, MAX_ROBOTS

_PEER_SECONDS = 20.0
_VERDICTS = {True: "holds", False: "MISSED", None: "the run is too short or too light to tell"}


@click.command(context_settings={"show_default": True})
@click.option("--duration", type=click.FloatRange(1), default=100.0, help="The stream's seconds.")
@click.option("--robots", type=click.IntRange(1, MAX_ROBOTS), default=200)
@click.option("--rate", type=click.FloatRange(0, 10_000), default=100.0, help="Tasks a second.")
@click.option("--burst", type=click.IntRange(0, MAX_BATCH), default=5000, help="Tasks in one call.")
@click.option("--seed", type=click.IntRange(0), default=1, help="Chooses the tasks.")
@click.option("--peer/--no-peer", default=True, help="Also try rclpy's default executor.")
@click.option("--only", type=click.Choice(["stream", "racks"]), help="Run one of the scenarios.")
@click.option(
    "--keep",
    type=click.Path(file_okay=False, path_type=Path),
    help="A new folder that keeps the allocator's log and journal.",
)
def main(
    duration: float,
    robots: int,
    rate: float,
    burst: int,
    seed: int,
    peer: bool,
    only: str | None,
    keep: Path | None,
) -> None:
    """Load the allocator, with its default settings and its journal. A missed target fails."""
    targets: dict[str, bool | None] = {}
    try:
        with own_domain(keep) as folder:
            if only != "racks":
                targets |= _stream(Load(robots, rate, burst, duration, seed), peer, folder)
            if only != "stream":
                targets |= racks.measure(robots, seed, folder / "racks")
    except AllocatorError as error:
        raise click.ClickException(str(error)) from None
    report.table("target", "verdict")
    for target, holds in targets.items():
        report.row(target, _VERDICTS[holds])
    sys.exit(False in targets.values())


def _stream(load: Load, peer: bool, folder: Path) -> dict[str, bool | None]:
    short = replace(load, duration=min(load.duration, _PEER_SECONDS))
    report.heading(
        "Load",
        f"{load.robots} robots at 10 Hz, {load.rate:g} tasks a second for {load.duration:g} s, "
        f"bursts of {load.burst:,}. Seed {load.seed}. {report.hardware('rclpy')}",
    )
    ours = Trial(load, folder).measure(_progress)
    theirs = Trial(short, folder, peer=True).measure(_progress) if peer else None
    _compare(ours, theirs, short.duration)
    _memory(ours.samples)
    return ours.targets()


def _progress(sample: Sample) -> None:
    if sys.stderr.isatty():
        text = f"{sample.seconds:.0f} s: {sample.done:,} of {sample.sent:,} tasks done"
        print(text.ljust(50), end="\r", file=sys.stderr)


def _compare(ours: Figures, theirs: Figures | None, shared_seconds: float) -> None:
    columns = {"events executor": _column(ours, shared_seconds)}
    if theirs:
        column = _column(theirs, shared_seconds) | {"lost": "not waited for"}
        columns[f"default executor, {shared_seconds:g} s"] = column
    report.table("", *columns)
    for label in columns["events executor"]:
        report.row(label, *(column[label] for column in columns.values()))


def _column(figures: Figures, shared_seconds: float) -> dict[str, str]:
    last, latencies = figures.samples[-1], figures.latencies
    return {
        "tasks sent": f"{last.sent:,}",
        "tasks done": f"{last.done:,} in {last.seconds:.0f} s",
        f"tasks done in the first {shared_seconds:g} s": f"{figures.done_by(shared_seconds):,}",
        "lost": f"{figures.lost:,}",
        "done twice": f"{figures.executed_twice:,}",
        "slowest answer to a burst": _seconds(max(figures.burst_seconds, default=math.nan)),
        "windows; those left to the nearest rule": f"{len(latencies)}; {figures.fallbacks}",
        "window's close to sequences: median, 99th percentile, most": _spread(latencies),
        "sequence's stamp to its robot: the same": _spread(figures.deliveries),
        "longest time between a robot's leases": _seconds(figures.longest_without_lease),
        "poses a second from each robot": f"{figures.pose_rate:.1f}",
        "cores busy: allocator; generator": (
            f"{figures.node_cores:.2f}; {figures.generator_cores:.2f}"
        ),
    }


def _memory(samples: Sequence[Sample]) -> None:
    report.table("seconds", "tasks done", "backlog", "allocator's memory, MiB")
    for index in sorted({round(tenth * (len(samples) - 1) / 10) for tenth in range(11)}):
        seconds, sent, done, memory = samples[index]
        report.row(f"{seconds:.0f}", f"{done:,}", f"{sent - done:,}", f"{memory:.1f}")


def _spread(values: Sequence[float]) -> str:
    return ", ".join(_seconds(percentile(values, percent)) for percent in (50, 99, 100))


def _seconds(value: float) -> str:
    return "none" if math.isnan(value) else f"{value:.3f} s"


if __name__ == "__main__":
    main()
