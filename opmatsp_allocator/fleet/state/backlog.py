"""The backlog: the tasks that could start now, filed by level and by task class.

A level is a priority, raised by age. A task class holds the tasks that the same robots can take at
the same moments, so the matcher passes over a full station's tasks without looking at each. A task
that no working robot can do is set aside as blocked, with the reason.
"""

import heapq
import math
from bisect import bisect_left, insort
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from operator import attrgetter
from typing import NamedTuple

from opmatsp_allocator.fleet.settings import Settings, Station
from opmatsp_allocator.fleet.state.eligibility import Candidate, RobotClass
from opmatsp_allocator.fleet.state.layout import NOWHERE, Layout
from opmatsp_allocator.fleet.state.task import Haul, TrackedTask

_NUMBER = attrgetter("number")


class TaskClass(NamedTuple):
    """Tasks that the same robots can take at the same moments."""

    capability: str
    region: int
    station: Station | None

    def suits(self, robot_class: RobotClass) -> bool:
        capable = not self.capability or self.capability in robot_class.capabilities
        return capable and robot_class.region == self.region


class Backlog:
    def __init__(self) -> None:
        self.blocked: dict[TrackedTask, None] = {}
        self._new: dict[TrackedTask, None] = {}
        self._levels: dict[int, dict[TaskClass, list[TrackedTask]]] = {}
        """Each list has the oldest first."""
        self._postponed: dict[TrackedTask, float] = {}
        self._classes: dict[TrackedTask, TaskClass] = {}
        self._basis: object = None

    def __len__(self) -> int:
        """The tasks that some robot can do."""
        return len(self._classes)

    @property
    def has_news(self) -> bool:
        return bool(self._new)

    def add(self, task: TrackedTask) -> None:
        self._new[task] = None

    def postpone(self, task: TrackedTask, until: float) -> None:
        """Keep a task that has just been added out of the backlog for a while."""
        del self._new[task]
        self._postponed[task] = until

    def remove(self, task: TrackedTask) -> None:
        self._postponed.pop(task, None)
        self._new.pop(task, None)
        self._unfile(task)
        task.queue.candidate, task.queue.block_reason = None, ""

    def reconsider(self, task: TrackedTask) -> None:
        """Measure and file the task again, if it is here."""
        if task in self._classes or task in self.blocked:
            self._unfile(task)
            self._new[task] = None
            task.queue.candidate = None

    def reconsider_all(self) -> None:
        for task in [*self._classes, *self.blocked]:
            self.reconsider(task)

    def update(
        self,
        now: float,
        robot_classes: frozenset[RobotClass],
        layout: Layout,
        settings: Settings,
        most: int | None,
    ) -> list[TrackedTask]:
        """File the `most` first new tasks, and the rest anew if they have aged or robots differ.

        Returns the tasks that are new, or whose level or block reason has changed.
        """
        epoch = int(now // settings.ageing_time)
        for task in [task for task, until in self._postponed.items() if until <= now]:
            del self._postponed[task]
            self.add(task)
        tasks = list(islice(self._new, most))
        changed = dict.fromkeys(tasks)
        for task in tasks:
            del self._new[task]
        _measure(tasks, layout, settings)
        if self._basis != (epoch, settings.ageing_time, robot_classes):
            self._basis = (epoch, settings.ageing_time, robot_classes)
            tasks = sorted([*self._classes, *self.blocked, *tasks], key=_NUMBER)
            self.blocked, self._levels, self._classes = {}, {}, {}
        for task in tasks:
            # All the tasks of one period age at once. If they aged one by one, a long backlog
            # would be served strictly in order, and the empty drives would make it longer still.
            age = epoch - int(task.accepted_at // settings.ageing_time)
            queue, level = task.queue, task.line.priority + max(0, age - 1)
            group = TaskClass(task.request.capability, layout.region(task.pod), task.haul.station)
            reason = _block_reason(task, group, robot_classes, layout)
            if (level, reason) != (queue.level, queue.block_reason):
                queue.level, queue.block_reason, changed[task] = level, reason, None
            if reason:
                self.blocked[task] = None
            else:
                filed = self._levels.setdefault(level, {}).setdefault(group, [])
                if filed and filed[-1].number > task.number:
                    insort(filed, task, key=_NUMBER)
                else:
                    filed.append(task)
                self._classes[task] = group
        return list(changed)

    def levels(self) -> list[int]:
        return sorted(self._levels, reverse=True)

    def class_of(self, task: TrackedTask) -> TaskClass | None:
        return self._classes.get(task)

    def at(
        self, level: int, wanted: Callable[[TaskClass], bool] | None = None
    ) -> Iterator[TrackedTask]:
        """The level's tasks, oldest first."""
        classes = self._levels.get(level, {}).items()
        chosen = [tasks for task_class, tasks in classes if wanted is None or wanted(task_class)]
        return iter(heapq.merge(*chosen, key=_NUMBER))

    def stations(self) -> list[Station]:
        """Those of limited capacity that tasks are waiting for."""
        classes = (each for level in self._levels.values() for each in level)
        return list(dict.fromkeys(each.station for each in classes if each.station))

    def older_twins(self, task: TrackedTask) -> Iterator[TrackedTask]:
        """The older tasks of its level that are the same work, oldest first."""
        pod, work = task.pod, _work(task)
        for other in self._levels[task.queue.level][self._classes[task]]:
            if other is task:
                return
            if other.pod == pod and _work(other) == work:
                yield other

    def _unfile(self, task: TrackedTask) -> None:
        self.blocked.pop(task, None)
        if task_class := self._classes.pop(task, None):
            classes = self._levels[task.queue.level]
            del classes[task_class][bisect_left(classes[task_class], task.number, key=_NUMBER)]
            if not classes[task_class]:
                del classes[task_class]
            if not classes:
                del self._levels[task.queue.level]


def _work(task: TrackedTask) -> object:
    return task.waypoints, task.request.service_time, task.progress.failed_on


def measure_hauls(tasks: Sequence[TrackedTask], layout: Layout) -> None:
    lengths = layout.lengths([each.pod for each in tasks], [each.target for each in tasks])
    for task, length in zip(tasks, lengths, strict=True):
        task.haul = Haul(length)
    tasks = [task for task in tasks if not task.is_move]
    lengths = layout.lengths([each.target for each in tasks], [each.pod for each in tasks])
    for task, length in zip(tasks, lengths, strict=True):
        home = round(100 * task.pod[0]) / 100, round(100 * task.pod[1]) / 100
        task.haul = Haul(task.haul.one_way, layout.station_at(task.target), length, home)


def _measure(tasks: Sequence[TrackedTask], layout: Layout, settings: Settings) -> None:
    measure_hauls(tasks, layout)
    before = layout.from_charger([task.pod for task in tasks])
    after = layout.to_charger([task.end for task in tasks])
    for task, from_charger, to_charger in zip(tasks, before, after, strict=True):
        request = task.request
        task.queue.candidate = Candidate(
            request.id,
            request.kind,
            task.pod,
            task.target,
            sum(task.handling(settings)),
            request.capability,
            task.carry + to_charger,
            from_charger,
            task.accepted_at,
        )


def _block_reason(
    task: TrackedTask, task_class: TaskClass, robot_classes: frozenset[RobotClass], layout: Layout
) -> str:
    if not layout.known:
        return "there is no map yet"
    if task_class.region == NOWHERE:
        return f"its pod {layout.fault(task.pod)}"
    if not math.isfinite(task.haul.one_way):
        return "there is no way from its pod to where the pod must go"
    if layout.on_lanes and layout.region(task.target) != task_class.region:
        name = "destination" if task.is_move else "station"
        return f"its {name} cannot be left: there is no way back to where its pod stands"
    assert task.queue.candidate is not None
    needed = task.queue.candidate.from_charger + task.queue.candidate.range_needed
    ranges = [each.full_range for each in robot_classes if task_class.suits(each)]
    if ranges:
        return "" if max(ranges) >= needed else f"no robot's battery lasts for its {needed:.0f} m"
    if not robot_classes:
        return "no robot is working"
    if any(each.region == task_class.region for each in robot_classes):
        return f"no working robot that can reach it has the capability {task_class.capability!r}"
    return "no working robot can reach its pod" + (" and leave again" if layout.on_lanes else "")
