"""Keeps the open tasks of each pod in a line, and follows the pod through its moves.

Only the first task of a line is ever offered to a robot, so a pod needs no lock of its own.
"""

import math
from bisect import insort
from operator import attrgetter

from opmatsp_allocator.fleet.messages import TaskState
from opmatsp_allocator.fleet.settings import MAX_PRIORITY
from opmatsp_allocator.fleet.state.task import TrackedTask
from opmatsp_allocator.model.entities import Point


class Pods:
    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._last: dict[str, TrackedTask] = {}
        self._moves: dict[str, list[TrackedTask]] = {}
        """Each pod's moves that are done and still kept, in order."""

    def place_of(self, pod_id: str, named: Point) -> Point:
        """Where a new task finds its pod. A request may still name a place that it has left."""
        moves = self._moves.get(pod_id, [])
        for move in reversed(moves):
            if self._same(named, move.pod) or self._same(named, move.request.pod):
                return moves[-1].target
            if move is moves[-1] and self._same(named, move.target):
                break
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

    def take_back_priority(self, task: TrackedTask) -> list[TrackedTask]:
        """Call this before `leave`. Returns the earlier tasks that had their priority from it."""
        lowered, earlier = [], task.line.earlier
        lent = task.line.later.line.priority if task.line.later else -MAX_PRIORITY
        while earlier and earlier.line.priority > (lent := max(lent, earlier.request.priority)):
            earlier.line.priority = lent
            lowered.append(earlier)
            earlier = earlier.line.earlier
        return lowered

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
        # An old journal is caught up in any order, so a later move may be done already.
        if (moves := self._moves.get(pod_id)) and moves[-1].number >= task.number:
            later.pod = moves[-1].target
        elif task.pod != task.request.pod or self._same(later.pod, task.end):
            later.pod = task.pod
        else:
            later.pod = self.place_of(pod_id, later.pod)
        return later

    def remember(self, task: TrackedTask) -> None:
        if task.request.pod_id and task.is_move and task.state == TaskState.DONE:
            insort(self._moves.setdefault(task.request.pod_id, []), task, key=attrgetter("number"))

    def forget(self, task: TrackedTask) -> None:
        if task.is_move and task in (moves := self._moves.get(task.request.pod_id, [])):
            moves.remove(task)
            if not moves:
                del self._moves[task.request.pod_id]

    def _same(self, one: Point, other: Point) -> bool:
        return math.dist(one, other) <= self._tolerance
