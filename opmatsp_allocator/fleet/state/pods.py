"""Keeps the open tasks of each pod in a line, and follows the pod through its moves.

Only the first task of a line is ever offered to a robot, so a pod needs no lock of its own.
"""

import math

from opmatsp_allocator.fleet.messages import TaskState
from opmatsp_allocator.fleet.state.task import TrackedTask
from opmatsp_allocator.model.entities import Point


class Pods:
    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._last: dict[str, TrackedTask] = {}
        self._last_move: dict[str, TrackedTask] = {}

    def place_of(self, pod_id: str, named: Point) -> Point:
        """Where a new task finds its pod. A request may still name the place before a move."""
        move = self._last_move.get(pod_id)
        if move and (self._same(named, move.pod) or self._same(named, move.request.pod)):
            return move.target
        return named

    def join(self, task: TrackedTask) -> list[TrackedTask]:
        """Put a task last in its line. Returns the earlier ones that inherit its priority."""
        raised = []
        if pod_id := task.request.pod_id:
            if earlier := self._last.get(pod_id):
                earlier.line.later, task.line.earlier = task, earlier
            self._last[pod_id] = task
            while earlier and earlier.line.priority < task.line.priority:
                earlier.line.priority = task.line.priority
                raised.append(earlier)
                earlier = earlier.line.earlier
        return raised

    def leave(self, task: TrackedTask) -> TrackedTask | None:
        """Take an ended task out of its line. Returns the next one, told where the pod stands."""
        pod_id, earlier, later = task.request.pod_id, task.line.earlier, task.line.later
        if not pod_id:
            return None
        task.line.earlier = task.line.later = None
        if earlier:
            earlier.line.later = later
        self.remember(task)
        if later is None:
            if earlier:
                self._last[pod_id] = earlier
            else:
                del self._last[pod_id]
            return None
        later.line.earlier = earlier
        if task.is_move and task.state == TaskState.DONE:
            later.pod = task.target
        elif task.pod != task.request.pod or self._same(later.pod, task.end):
            later.pod = task.pod
        else:
            later.pod = self.place_of(pod_id, later.pod)
        return later

    def remember(self, task: TrackedTask) -> None:
        if task.request.pod_id and task.is_move and task.state == TaskState.DONE:
            self._last_move[task.request.pod_id] = task

    def forget(self, task: TrackedTask) -> None:
        if self._last_move.get(task.request.pod_id) is task:
            del self._last_move[task.request.pod_id]

    def _same(self, one: Point, other: Point) -> bool:
        return math.dist(one, other) <= self._tolerance
