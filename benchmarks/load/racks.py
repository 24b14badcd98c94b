"""A large batch on a large map, and a restart with it: how long do robots go without a lease?"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import report
from benchmarks.load.figures import LEASE_GAP_TARGET
from benchmarks.load.traffic import Load
from benchmarks.load.trial import Trial
from opmatsp_allocator.fleet.settings import MAX_BATCH

WIDTH, DEPTH = 160, 100
_CELLS_PER_METRE = 20
_SECONDS = 25.0
_SECONDS_AFTER_RESTART = 12.0


def write_map(folder: Path) -> Path:
    """Double rows of racks, 3 m apart, with a leg of 10 cm every 2 m, as a lidar sees them."""
    up, across = np.ogrid[: DEPTH * _CELLS_PER_METRE, : WIDTH * _CELLS_PER_METRE]
    legs = np.isin(up % 80, (10, 11, 30, 31)) & np.isin(across % 40, (10, 11))
    image = np.where(legs, 0, 254).astype(np.uint8)[::-1]
    header = f"P5 {image.shape[1]} {image.shape[0]} 255\n"
    (folder / "racks.pgm").write_bytes(header.encode() + image.tobytes())
    path = folder / "racks.yaml"
    path.write_text(
        f"image: racks.pgm\nresolution: {1 / _CELLS_PER_METRE}\norigin: [0, 0, 0]\nnegate: 0\n"
        "occupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    return path


def measure(robots: int, seed: int, folder: Path) -> dict[str, bool | None]:
    """Prints the figures, and returns whether each target holds."""
    report.heading(
        "Leases on a large map",
        f"{robots} robots, {MAX_BATCH:,} tasks in one call, {WIDTH} x {DEPTH} m of rack legs at "
        f"5 cm. Seed {seed}. {report.hardware('rclpy')}",
    )
    folder.mkdir()
    path = write_map(folder)
    load = Load(robots, 0.0, MAX_BATCH, _SECONDS, seed, (WIDTH - 1, DEPTH - 1))
    batch = Trial(load, folder, map_file=path, drains=False).measure(lambda _: None)
    load = replace(load, burst=0, duration=_SECONDS_AFTER_RESTART)
    restart = Trial(load, folder, map_file=path, drains=False).measure(lambda _: None)
    runs = {"the batch": batch, "a restart with it": restart}
    report.table("", "longest time between a robot's leases", "first task done after", "tasks done")
    for name, figures in runs.items():
        first = next((f"{it.seconds:.0f} s" for it in figures.samples if it.done), "none")
        gap, last = figures.longest_without_lease, figures.samples[-1]
        report.row(name, f"{gap:.2f} s", first, f"{last.done:,} in {last.seconds:.0f} s")
    return {
        "the batch on the large map accepted whole, and work begun": bool(
            batch.burst_seconds and batch.samples[-1].done
        ),
        **{
            f"at most {LEASE_GAP_TARGET:g} s between leases during {name}": figures.leases_kept_up
            for name, figures in runs.items()
        },
    }
