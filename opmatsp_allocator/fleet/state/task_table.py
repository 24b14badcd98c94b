"""Every task that is open or kept. A task's state and progress change only through this table.

So each change is checked, stored and published, and the backlog, the pods' lines and the stations'
holds always agree with the states.
"""

from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator
from operator import attrgetter
from typing import Any

from opmatsp_allocator.fleet.messages import Phase, TaskState, TaskStatus
from opmatsp_allocator.fleet.settings import Station
from opmatsp_allocator.fleet.state.backlog import Backlog, measure_hauls
from opmatsp_allocator.fleet.state.layout import Layout
from opmatsp_allocator.fleet.state.pods import Pods
from opmatsp_allocator.fleet.state.stored import StoredTask
from opmatsp_allocator.fleet.state.task import TrackedTask
from opmatsp_allocator.fleet.state.transitions import HELD, TRANSITIONS, WAITING
from opmatsp_allocator.model.entities import Point


class TaskTable:
    """`on_change` is called with the id of each robot whose committed task has changed."""

    def __init__(
        self, layout: Layout, stored: Iterable[StoredTask], on_change: Callable[[str], None]
    ) -> None:
        self.by_id: dict[str, TrackedTask] = {}
        self.open: dict[TrackedTask, None] = {}
        """In the order of acceptance."""
        self.counts: Counter[TaskState] = Counter()
        self.backlog = Backlog()
        self.pods = Pods(layout.tolerance)
        self._on_change = on_change
        self._finished: deque[TrackedTask] = deque()
        self._station_holders: dict[Station, dict[TrackedTask, None]] = {}
        self._home_holders: dict[Point, dict[TrackedTask, None]] = {}
        self._unstored: dict[int, TrackedTask | None] = {}
        self._unpublished: dict[TrackedTask, None] = {}
        self._published: dict[TrackedTask, object] = {}
        for task in sorted(stored, key=attrgetter("progress.ended", "number")):
            self._add(task)
        held = [each for each in self.open if each.state in HELD]
        measure_hauls(held, layout)
        for each in held:
            self._update_hold(each)

    def accept(self, task: StoredTask) -> None:
        self.update(self._add(task))

    def withdraw(self, task: TrackedTask) -> None:
        """Undo `accept`, for a task that nothing has happened to since."""
        self.backlog.remove(task)
        self._leave_line(task)
        del self.open[task], self._unpublished[task]
        self._drop(task)

    def move(self, task: TrackedTask, state: TaskState, **progress: Any) -> None:
        """Change the task's state, and with it these fields of its progress."""
        old = task.state
        if state not in TRANSITIONS[old]:
            raise AssertionError(f"a task cannot go from {old.name} to {state.name}")
        task.state = state
        self.counts[old] -= 1
        self.counts[state] += 1
        self.publish(task)
        if old in WAITING and state in WAITING:
            return  # Plans are not stored: a restart makes new ones.
        self.update(task, **progress)
        if old in WAITING:
            self.backlog.remove(task)
        elif state in WAITING:
            self.backlog.add(task)
        if state.final:
            del self.open[task]
            self._finished.append(task)
            if later := self._leave_line(task):
                self.update(later)
                if later.line.earlier is None:
                    self.backlog.add(later)

    def update(self, task: TrackedTask, **progress: Any) -> None:
        """Change these fields of the task's progress, and store and publish the task."""
        if progress:
            task.progress = task.progress._replace(**progress)
        self._unstored[task.number] = task
        self.publish(task)
        self._update_hold(task)
        self._on_change(task.progress.robot_id)

    def note_phase(self, task: TrackedTask, phase: Phase) -> None:
        """Publish a phase without a write to the disk, for a robot that will repeat its report."""
        task.progress = task.progress._replace(phase=phase)
        self.publish(task)

    def publish(self, task: TrackedTask, *, again: bool = False) -> None:
        """The task's status goes out with the next poll, if it has changed or if `again`."""
        self._unpublished[task] = None
        if again:
            self._published.pop(task, None)

    def waiting(self) -> Iterator[TrackedTask]:
        """The tasks that no robot may start, oldest first."""
        return (task for task in self.open if task.state in WAITING)

    def holders_of(self, station: Station) -> Collection[TrackedTask]:
        return self._station_holders.get(station, ())

    def room_at(self, station: Station) -> int:
        return station.capacity - len(self._station_holders.get(station, ()))

    def holder_of_place(self, task: TrackedTask) -> TrackedTask | None:
        """A robot's pick from the place of this pick's pod, unless both name their pods."""
        if task.haul.home:
            for holder in self._home_holders.get(task.haul.home, ()):
                if not (holder.request.pod_id and task.request.pod_id):
                    return holder
        return None

    def prune(self, keep: int) -> None:
        while len(self._finished) > keep:
            task = self._finished.popleft()
            self.pods.forget(task)
            self._drop(task)

    def take_unstored(self) -> dict[int, StoredTask | None]:
        unstored, self._unstored = self._unstored, {}
        return {number: _stored_form(task) if task else None for number, task in unstored.items()}

    def take_statuses(self, now: float) -> list[TaskStatus]:
        statuses = []
        for task in self._unpublished:
            status = task.status(now)
            # A task may be planned for one robot after another; only the sequences say so.
            news = status.state, status.phase, status.reason, task.progress.ticket, status.failures
            if news != self._published.get(task):
                self._published[task] = news
                statuses.append(status)
        self._unpublished = {}
        return statuses

    def _add(self, stored: StoredTask) -> TrackedTask:
        task = self.by_id[stored.request.id] = TrackedTask(stored)
        self.counts[task.state] += 1
        if task.state.final:
            self._finished.append(task)
            self.pods.remember(task)
            return task
        self.open[task] = None
        for raised in self.pods.join(task):
            self.backlog.reconsider(raised)
        if task.line.earlier is None and task.state in WAITING:
            self.backlog.add(task)
        return task

    def _leave_line(self, task: TrackedTask) -> TrackedTask | None:
        for lowered in self.pods.take_back_priority(task):
            self.backlog.reconsider(lowered)
        return self.pods.leave(task)

    def _drop(self, task: TrackedTask) -> None:
        del self.by_id[task.id]
        self._published.pop(task, None)
        self.counts[task.state] -= 1
        self._unstored[task.number] = None

    def _update_hold(self, task: TrackedTask) -> None:
        """A hold follows from the task's state alone, so it cannot outlive the task."""
        held = task.state in HELD
        if station := task.haul.station:
            _set_hold(self._station_holders, station, task, held and not task.progress.left_station)
        if home := task.haul.home:
            _set_hold(self._home_holders, home, task, held)


def _set_hold(
    holders: dict[Any, dict[TrackedTask, None]], place: object, task: TrackedTask, held: bool
) -> None:
    if held:
        holders.setdefault(place, {})[task] = None
    elif task in holders.get(place, ()):
        del holders[place][task]
        if not holders[place]:
            del holders[place]


def _stored_form(task: TrackedTask) -> StoredTask:
    state = TaskState.QUEUED if task.state is TaskState.PLANNED else task.state
    return StoredTask(task.number, task.request, task.accepted_at, task.pod, state, task.progress)
