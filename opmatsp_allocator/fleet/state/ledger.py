"""Every task's state. All changes go through here, so that none is left unstored or untold."""

from collections import Counter, deque
from collections.abc import Iterable
from operator import attrgetter

from opmatsp_allocator.fleet.messages import TaskState, TaskStatus
from opmatsp_allocator.fleet.settings import Station
from opmatsp_allocator.fleet.state.backlog import Backlog
from opmatsp_allocator.fleet.state.entry import Entry
from opmatsp_allocator.fleet.state.pods import Pods
from opmatsp_allocator.fleet.state.stored import StoredTask
from opmatsp_allocator.fleet.state.transitions import HELD, WAITING, check_move


class Ledger:
    def __init__(self, tolerance: float, stored: Iterable[StoredTask]) -> None:
        self.entries: dict[str, Entry] = {}
        self.open: dict[Entry, None] = {}
        """In the order of acceptance."""
        self.counts: Counter[TaskState] = Counter()
        self.backlog = Backlog()
        self.pods = Pods(tolerance)
        self._finished: deque[Entry] = deque()
        self._station_holders: dict[Station, set[Entry]] = {}
        self._unstored: dict[int, Entry | None] = {}
        self._untold: dict[Entry, None] = {}
        for task in sorted(stored, key=attrgetter("ended", "number")):
            self._enter(Entry.of(task))

    def accept(self, task: StoredTask) -> None:
        entry = Entry.of(task)
        self._enter(entry)
        self.changed(entry)

    def withdraw(self, entry: Entry) -> None:
        """Undo `accept`, for a task that nothing has happened to since."""
        self.backlog.remove(entry)
        self.pods.leave(entry)
        del self.open[entry], self._untold[entry]
        self._drop(entry)

    def move(self, entry: Entry, state: TaskState) -> None:
        old = entry.state
        check_move(old, state)
        entry.state = state
        self.counts[old] -= 1
        self.counts[state] += 1
        self._untold[entry] = None
        if old in WAITING and state in WAITING:
            return  # Plans are not stored: a restart makes new ones.
        self.changed(entry)
        self.update_hold(entry)
        if old in WAITING:
            self.backlog.remove(entry)
        elif state in WAITING:
            self.backlog.add(entry)
        if state.final:
            del self.open[entry]
            self._finished.append(entry)
            if later := self.pods.leave(entry):
                self.changed(later)
                if later.earlier is None:
                    self.backlog.add(later)

    def changed(self, entry: Entry) -> None:
        self._unstored[entry.number] = entry
        self._untold[entry] = None

    def tell(self, entry: Entry, *, again: bool = False) -> None:
        self._untold[entry] = None
        if again:
            entry.told = None

    def update_hold(self, entry: Entry) -> None:
        """A hold follows from the task's state alone, so it cannot outlive the task."""
        if entry.station:
            holders = self._station_holders.setdefault(entry.station, set())
            holders.discard(entry)
            if entry.state in HELD and not entry.left_station:
                holders.add(entry)
            if not holders:
                del self._station_holders[entry.station]

    def room_at(self, station: Station) -> int:
        return station.capacity - len(self._station_holders.get(station, ()))

    def prune(self, keep: int) -> None:
        while len(self._finished) > keep:
            entry = self._finished.popleft()
            self.pods.forget(entry)
            self._drop(entry)

    def take_unstored(self) -> dict[int, StoredTask | None]:
        unstored, self._unstored = self._unstored, {}
        return {number: _stored_form(entry) for number, entry in unstored.items()}

    def take_statuses(self, now: float) -> list[TaskStatus]:
        statuses = []
        for entry in self._untold:
            status = entry.status(now)
            # A task may be planned for one robot after another; only the sequences say so.
            gist = (status.state, status.phase, status.reason, entry.ticket, status.failures)
            if gist != entry.told:
                entry.told = gist
                statuses.append(status)
        self._untold = {}
        return statuses

    def _enter(self, entry: Entry) -> None:
        self.entries[entry.id] = entry
        self.counts[entry.state] += 1
        if entry.state.final:
            self._finished.append(entry)
            self.pods.remember(entry)
            return
        self.open[entry] = None
        self.pods.join(entry)
        earlier = entry.earlier
        if earlier is None and entry.state in WAITING:
            self.backlog.add(entry)
        while earlier and earlier.priority < entry.priority:
            earlier.priority = entry.priority
            self.backlog.reconsider(earlier)
            earlier = earlier.earlier

    def _drop(self, entry: Entry) -> None:
        del self.entries[entry.id]
        self.counts[entry.state] -= 1
        self._unstored[entry.number] = None


def _stored_form(entry: Entry | None) -> StoredTask | None:
    if entry is None:
        return None
    stored = entry.stored()
    if stored.state == TaskState.PLANNED:
        stored.state, stored.robot_id = TaskState.QUEUED, ""
    return stored
