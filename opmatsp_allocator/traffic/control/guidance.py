"""Distances to the goals, with tolls that are learnt from the trips so far."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from opmatsp_allocator.solvers.kernels import Floats
from opmatsp_allocator.traffic.congestion import tolls_of
from opmatsp_allocator.traffic.distances import SHORTEST, Distances, add_tolls, distances_to
from opmatsp_allocator.traffic.roadmap import Roadmap

_MAX_BYTES = 128 << 20
_MIN_ROWS = 16
_REMEMBERED_TRIPS = 4000
_MIN_TRIPS = 30
# Without following, a robot on the move takes up two nodes.
_NODES_A_DRIVE = 2


class Guidance:
    """A cache, which no guarantee rests on. It writes the edges' `tolls`."""

    def __init__(self, roadmap: Roadmap, tolls: Floats) -> None:
        self._roadmap, self._tolls = roadmap, tolls
        self._speed = np.inf
        self._rows: dict[int, int] = {}
        self._trips: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_TRIPS)
        self._trip_count = self._learnt_at = 0
        count = max(_MIN_ROWS, min(roadmap.node_count, _MAX_BYTES // (8 * roadmap.node_count)))
        self.distances: Distances = np.zeros((count, roadmap.node_count, 2), np.float32)

    def note_speed(self, speed: float) -> None:
        """Distances are those of the slowest robot, so that they bound every robot's times."""
        if speed < self._speed:
            self._speed, self._lengths = speed, speed * self._roadmap.drive_times(speed)
            self._rows.clear()

    def note_trip(self, origin: int, goal: int) -> None:
        if origin != goal:
            self._trips.append((origin, goal))
            self._trip_count += 1

    def learn(self, driving: int) -> None:
        """Price the edges anew, ever more seldom, since each change upsets the flow."""
        fresh = self._trip_count - self._learnt_at
        if driving > 1 and fresh >= np.clip(3 * self._learnt_at, _MIN_TRIPS, _REMEMBERED_TRIPS):
            self._learnt_at = self._trip_count
            origins, goals = np.array(self._trips, np.int32).T.copy()
            robots = _NODES_A_DRIVE * driving
            self._tolls[:] = tolls_of(self._roadmap, self._lengths, origins, goals, robots, 0)
            self._rows.clear()

    def rows(self, goals: Sequence[int]) -> list[int]:
        """The goals' rows in `distances`, which hold until the next call."""
        if len(self._rows) + len(goals) > len(self.distances) + len(self._rows.keys() & goals):
            self._rows.clear()
        for goal in goals:
            if goal not in self._rows:
                nodes = np.array([goal], np.int32)
                row = distances_to(self._roadmap, nodes, self._speed)
                add_tolls(row, self._roadmap, nodes, self._lengths + self._tolls)
                self.distances[self._rows.setdefault(goal, len(self._rows))] = row[0]
        return [self._rows[goal] for goal in goals]

    def away_from(self, goal: int) -> Floats:
        """Each node's distance to the goal."""
        return self.distances[self.rows([goal])[0], :, SHORTEST].astype(np.float64)
