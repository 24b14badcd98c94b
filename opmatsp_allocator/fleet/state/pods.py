"""Keeps the open tasks of each pod in a line, and follows the pod through its moves.

Only the first task of a line is ever offered to a robot, so a pod needs no lock of its own.
"""

import math

from opmatsp_allocator.fleet.messages import TaskState
from opmatsp_allocator.fleet.state.entry import Entry
from opmatsp_allocator.model.entities import Point


class Pods:
    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._last: dict[str, Entry] = {}
        self._last_move: dict[str, Entry] = {}

    def place_of(self, pod_id: str, named: Point) -> Point:
        """Where a new task finds its pod. A request may still name the place before a move."""
        move = self._last_move.get(pod_id)
        if move and (self._same(named, move.pod) or self._same(named, move.request.pod)):
            return move.target
        return named

    def join(self, entry: Entry) -> None:
        if pod_id := entry.request.pod_id:
            if earlier := self._last.get(pod_id):
                earlier.later, entry.earlier = entry, earlier
            self._last[pod_id] = entry

    def leave(self, entry: Entry) -> Entry | None:
        """Take an ended task out of its line. Returns the next one, told where the pod stands."""
        pod_id, earlier, later = entry.request.pod_id, entry.earlier, entry.later
        if not pod_id:
            return None
        entry.earlier = entry.later = None
        if earlier:
            earlier.later = later
        self.remember(entry)
        if later is None:
            if earlier:
                self._last[pod_id] = earlier
            else:
                del self._last[pod_id]
            return None
        later.earlier = earlier
        if entry.is_move and entry.state == TaskState.DONE:
            later.pod = entry.target
        elif entry.pod != entry.request.pod or self._same(later.pod, entry.end):
            later.pod = entry.pod
        else:
            later.pod = self.place_of(pod_id, later.pod)
        return later

    def remember(self, entry: Entry) -> None:
        if entry.request.pod_id and entry.is_move and entry.state == TaskState.DONE:
            self._last_move[entry.request.pod_id] = entry

    def forget(self, entry: Entry) -> None:
        if self._last_move.get(entry.request.pod_id) is entry:
            del self._last_move[entry.request.pod_id]

    def _same(self, one: Point, other: Point) -> bool:
        return math.dist(one, other) <= self._tolerance
