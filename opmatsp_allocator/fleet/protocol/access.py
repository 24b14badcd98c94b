"""Says whether a task's station and its pod's place are free for a robot, and if not, why.

A station's room is taken by the tasks that hold it, and by robots that stand in it without work.
Picks from one place are taken to mean one pod, unless both name theirs. They take turns in any
order, and one robot may hold several, as it does them one by one.
"""

import math

from opmatsp_allocator.fleet.settings import Station
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot, TrackedTask


class Access:
    """Make a new one whenever robots may have moved."""

    def __init__(self, fleet: FleetState) -> None:
        self._fleet = fleet
        self._promised: dict[Station, int] = {}
        self._standing: dict[Station, list[TrackedRobot]] = {}

    def promise(self, station: Station, level: int) -> None:
        """Keep the station's last place from tasks below this level, lest an urgent one starve."""
        self._promised.setdefault(station, level)

    def occupants(self, station: Station | None) -> list[TrackedRobot]:
        """The robots that stand in it without work. A silent one may have been towed away."""
        if station is None:
            return []
        if station not in self._standing:
            self._standing[station] = self._fleet.standing_at(station.position)
        return [it for it in self._standing[station] if not (it.work.committed or it.link.silent)]

    def has_room(
        self, station: Station | None, level: int, robot: TrackedRobot | None = None
    ) -> bool:
        """For this robot, or else for one that comes from outside."""
        if station is None:
            return True
        room = self._fleet.tasks.room_at(station) - (self._promised.get(station, -math.inf) > level)
        if room <= 0:
            return False
        occupants = self.occupants(station)
        return robot in occupants or room > len(occupants)

    def allows(self, robot: TrackedRobot, task: TrackedTask) -> bool:
        holder = self._fleet.tasks.holder_of_place(task)
        if holder and holder.progress.robot_id != robot.id:
            return False
        return self.has_room(task.haul.station, task.queue.level, robot)

    def is_open(self, task: TrackedTask) -> bool:
        """Whether it allows every robot."""
        station = task.haul.station
        if station and not self.has_room(station, task.queue.level):
            return False
        return not self._fleet.tasks.holder_of_place(task)

    def obstacle(self, task: TrackedTask) -> str:
        """What a task of the backlog is waiting for, if it is one of these."""
        tasks, station = self._fleet.tasks, task.haul.station
        if holder := tasks.holder_of_place(task):
            return f"task {holder.id!r} has the pod at its place"
        if station is None or self.has_room(station, task.queue.level):
            return ""
        if tasks.room_at(station) > 0:
            return f"robot {self.occupants(station)[0].id!r} stands in its station; move it out"
        return f"task {next(iter(tasks.holders_of(station))).id!r} has its station"
