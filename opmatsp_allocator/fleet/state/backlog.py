"""The tasks that could start now, by urgency. Those that no robot can do are set aside."""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

from opmatsp_allocator.fleet.settings import Settings, Station
from opmatsp_allocator.fleet.state.eligibility import Candidate
from opmatsp_allocator.fleet.state.entry import Entry
from opmatsp_allocator.fleet.state.floor import NOWHERE, Floor


class Kind(NamedTuple):
    """What sets robots apart when it comes to which tasks they can ever do."""

    capabilities: frozenset[str]
    region: int
    full_range: float


class Group(NamedTuple):
    """Tasks that the same robots can take at the same moments."""

    capability: str
    region: int
    station: Station | None

    def suits(self, kind: Kind) -> bool:
        capable = not self.capability or self.capability in kind.capabilities
        return capable and kind.region == self.region


class Backlog:
    def __init__(self) -> None:
        self.blocked: dict[Entry, None] = {}
        self._new: dict[Entry, None] = {}
        self._levels: dict[int, dict[Group, dict[Entry, None]]] = {}
        self._groups: dict[Entry, Group] = {}
        self._basis: object = None

    def __len__(self) -> int:
        """The tasks that some robot can do."""
        return len(self._groups)

    @property
    def has_news(self) -> bool:
        return bool(self._new)

    def add(self, entry: Entry) -> None:
        self._new[entry] = None

    def remove(self, entry: Entry) -> None:
        self._new.pop(entry, None)
        self._unfile(entry)
        entry.candidate, entry.obstacle = None, ""

    def reconsider(self, entry: Entry) -> None:
        """Measure and file the task again, if it is here."""
        if entry in self._groups or entry in self.blocked:
            self._unfile(entry)
            self._new[entry] = None
            entry.candidate = None

    def reconsider_all(self) -> None:
        for entry in [*self._groups, *self.blocked]:
            self.reconsider(entry)

    def update(
        self, now: float, kinds: frozenset[Kind], floor: Floor, settings: Settings
    ) -> list[Entry]:
        """File what is new, or everything if it has aged or the robots differ.

        Returns the tasks that are new, or whose level or obstacle has changed.
        """
        epoch = int(now // settings.ageing_time)
        changed, self._new = self._new, {}
        entries = list(changed)
        _measure(entries, floor, settings)
        if self._basis != (epoch, settings.ageing_time, kinds):
            self._basis = (epoch, settings.ageing_time, kinds)
            entries = sorted([*self._groups, *self.blocked, *entries], key=attrgetter("number"))
            self.blocked, self._levels, self._groups = {}, {}, {}
        for entry in entries:
            # All the tasks of one period age at once. If they aged one by one, a long backlog
            # would be served strictly in order, and the empty drives would make it longer still.
            age = epoch - int(entry.accepted_at // settings.ageing_time)
            before = (entry.level, entry.obstacle)
            entry.level = entry.priority + max(0, age - 1)
            group = Group(entry.request.capability, floor.region(entry.pod), entry.station)
            entry.obstacle = _obstacle(entry, group, kinds, floor)
            if before != (entry.level, entry.obstacle):
                changed[entry] = None
            if entry.obstacle:
                self.blocked[entry] = None
            else:
                self._levels.setdefault(entry.level, {}).setdefault(group, {})[entry] = None
                self._groups[entry] = group
        return list(changed)

    def levels(self) -> list[int]:
        return sorted(self._levels, reverse=True)

    def group_of(self, entry: Entry) -> Group | None:
        return self._groups.get(entry)

    def at(self, level: int, wanted: Callable[[Group], bool] | None = None) -> Iterator[Entry]:
        """The level's tasks, oldest first."""
        groups = self._levels.get(level, {}).items()
        chosen = [entries for group, entries in groups if wanted is None or wanted(group)]
        return iter(heapq.merge(*chosen, key=attrgetter("number")))

    def _unfile(self, entry: Entry) -> None:
        self.blocked.pop(entry, None)
        if group := self._groups.pop(entry, None):
            groups = self._levels[entry.level]
            del groups[group][entry]
            if not groups[group]:
                del groups[group]
            if not groups:
                del self._levels[entry.level]


def measure_carry(entries: Sequence[Entry], floor: Floor) -> None:
    lengths = floor.lengths([each.pod for each in entries], [each.target for each in entries])
    for entry, length in zip(entries, lengths, strict=True):
        entry.one_way, entry.approach_from = length, None
        entry.station = None if entry.is_move else floor.station_at(entry.target)


def _measure(entries: Sequence[Entry], floor: Floor, settings: Settings) -> None:
    measure_carry(entries, floor)
    before = floor.to_charger([entry.pod for entry in entries])
    after = floor.to_charger([entry.end for entry in entries])
    for entry, from_charger, to_charger in zip(entries, before, after, strict=True):
        request = entry.request
        entry.candidate = Candidate(
            request.id,
            request.kind,
            entry.pod,
            entry.target,
            settings.lift_time + request.service_time + settings.lower_time,
            request.capability,
            entry.carry + to_charger,
            from_charger,
            entry.accepted_at,
        )


def _obstacle(entry: Entry, group: Group, kinds: frozenset[Kind], floor: Floor) -> str:
    if not floor.known:
        return "there is no map yet"
    if group.region == NOWHERE:
        return f"its pod {floor.fault(entry.pod)}"
    if not math.isfinite(entry.one_way):
        return "there is no way from its pod to where the pod must go"
    assert entry.candidate is not None
    needed = entry.candidate.from_charger + entry.candidate.range_needed
    ranges = [kind.full_range for kind in kinds if group.suits(kind)]
    if ranges:
        return "" if max(ranges) >= needed else f"no robot's battery lasts for its {needed:.0f} m"
    if not kinds:
        return "no robot is working"
    if any(kind.region == group.region for kind in kinds):
        return f"no working robot that can reach it has the capability {group.capability!r}"
    return "no working robot can reach its pod"
