"""Names the places of a problem between which its lanes have no way."""

from typing import TYPE_CHECKING

import numpy as np

from opmatsp_allocator.files.parsing.record import InputRecord, short_repr
from opmatsp_allocator.model import Point, Robot, Task

if TYPE_CHECKING:
    from opmatsp_allocator.travel.lanes import LaneGraph


def check_ways(
    lanes: "LaneGraph",
    robots: list[Robot | None],
    rows: list[InputRecord],
    tasks: list[Task | None],
) -> None:
    """Report to its row each task that no robot can reach, or whose pod cannot make its trip."""
    # Within a region every way exists, so one place stands for all of its region.
    starts = {lanes.region(it.position): it.position for it in robots if it and it.position}
    names: dict[Point, list[str]] = {}
    for name, place in lanes.locations.items():
        names.setdefault(place, []).append(short_repr(name))

    def called(place: Point) -> str:
        return f"{' or '.join(names.get(lanes.snap(place), ()))} at ({place[0]:g}, {place[1]:g})"

    def joined(origins: list[Point], target: Point) -> bool:
        if lanes.region(target) in map(lanes.region, origins):
            return True
        return bool(np.isfinite(lanes.table(np.array(origins), np.array([target]))).any())

    # While a robot is misplaced, the fault is not that of the tasks that it would serve.
    all_placed = bool(robots) and all(robots)
    for row, task in zip(rows, tasks, strict=True):
        if not (task and task.pod and task.target):
            continue
        pod, target = task.pod, task.target
        role = "destination" if task.kind == "move" else "station"
        if all_placed and not joined(list(starts.values()), pod):
            row.error(f"pod {called(pod)} cannot be reached: no lane leads there from a robot")
        elif not joined([pod], target):
            row.error(f"{role} {called(target)} cannot be reached from the pod {called(pod)}")
        elif task.kind != "move" and not joined([target], pod):
            row.error(f"station {called(target)} cannot be left: no lane leads back to the pod")
