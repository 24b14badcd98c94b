"""What a simulated robot has really done, kept apart from all that it or the allocator believes."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from opmatsp_allocator.fleet.agent import Action, Step
from opmatsp_allocator.fleet.messages import SequenceTask
from opmatsp_allocator.fleet.record import StorageError
from opmatsp_allocator.model.entities import Point

SUFFIX = ".steps.jsonl"
FLAT = "flat"
"""In place of an action: the battery has run out."""


class StepLog:
    """One robot's finished steps, a JSON object a line. Each is written before anyone is told."""

    def __init__(self, folder: Path, robot_id: str) -> None:
        self._path, self._robot_id = folder / (robot_id + SUFFIX), robot_id

    def last_place(self) -> Point | None:
        place = None
        for step in _steps(self._path) if self._path.exists() else ():
            place = (step["place"][0], step["place"][1])
        return place

    def add(self, step: Step, now: float) -> None:
        task = step.task
        # A cancelled move lowers its pod too, but where it stood.
        delivered = task and task.kind == "move" and step.place == task.waypoints[-1]
        does_the_work = step.action is (Action.LOWER if delivered else Action.SERVE)
        self._write(step.action.value, step.place, now, task, does_the_work)

    def add_flat_battery(self, place: Point, now: float) -> None:
        self._write(FLAT, place, now, None, False)

    def _write(
        self, action: str, place: Point, now: float, task: SequenceTask | None, does_the_work: bool
    ) -> None:
        line = {
            "time": now,
            "robot_id": self._robot_id,
            "action": action,
            "place": place,
            "task_id": task.id if task else "",
            "pod_id": task.pod_id if task else "",
            "ticket": task.ticket if task else 0,
            "does_the_work": does_the_work,
        }
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="utf-8") as file:
                file.write(json.dumps(line) + "\n")
        except OSError as error:
            raise StorageError(f"cannot write {self._path}: {error.strerror}") from error


def read_steps(folder: Path) -> list[dict[str, Any]]:
    """The steps of all the robots that keep their logs in a folder, each robot's in order."""
    return [step for path in sorted(folder.glob("*" + SUFFIX)) for step in _steps(path)]


def executions(folder: Path) -> Counter[str]:
    """How often each task's work was done: a service, or a pod's delivery to its destination.

    A robot that restarts may lower a pod that is already down, which is no new delivery.
    """
    counts: Counter[str] = Counter()
    deliveries = set()
    for step in read_steps(folder):
        delivery = step["robot_id"], step["task_id"], step["ticket"]
        if step["action"] == Action.LIFT.value:
            deliveries.discard(delivery)
        elif step["does_the_work"] and delivery not in deliveries:
            counts[step["task_id"]] += 1
            if step["action"] == Action.LOWER.value:
                deliveries.add(delivery)
    return counts


def _steps(path: Path) -> Iterator[dict[str, Any]]:
    with path.open(encoding="utf-8") as file:
        for line in file:
            # The last line may be half written.
            with suppress(ValueError):
                yield json.loads(line)
