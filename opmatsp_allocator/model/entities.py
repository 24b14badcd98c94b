"""Robots and tasks, checked when they are made."""

import unicodedata
from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Literal, get_args

from opmatsp_allocator.errors import InputError

Point = tuple[float, float]
TaskKind = Literal["pick", "replenish", "move"]
PLACE_NAMES = ("pod", "station", "destination")

# Sums of costs up to this size still tell whole numbers apart well enough to compare plans.
LARGEST_NUMBER = 1e15
SLOWEST_SPEED = 1e-6


def folded(name: str) -> str:
    """What a name shares with itself in another letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class Capabilities(frozenset[str]):
    """A robot's, as they were spelt. `in` is the one rule by which a task's is matched."""

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or (isinstance(name, str) and folded(name) in self._keys)

    @cached_property
    def _keys(self) -> frozenset[str]:
        return frozenset(map(folded, self))


def checked_number(value: Any, what: str, least: float = 0.0) -> float:
    """`value` as a float, or an InputError that starts with `what`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{what} must be a number, not {value!r}")
    if not least <= value <= LARGEST_NUMBER:  # type: ignore[operator]
        raise InputError(f"{what} must be between {least:g} and {LARGEST_NUMBER:g}, not {value}")
    return float(value)


def checked_point(value: Any, what: str) -> Point:
    """`value` as (x, y), or an InputError that starts with `what`."""
    try:
        x, y = value
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a pair (x, y), not {value!r}") from None
    return (
        checked_number(x, f"{what} x", -LARGEST_NUMBER),
        checked_number(y, f"{what} y", -LARGEST_NUMBER),
    )


def needed_places(kind: str) -> tuple[str, str]:
    """The names of the places that a task of this kind has: its pod, and where that is taken."""
    return "pod", "destination" if kind == "move" else "station"


def checked_places(task: Any, prefix: str = "", *, has_cost: bool = False) -> dict[str, Any]:
    """The places of a task or a request, by name, or an InputError that starts with `prefix`."""
    if task.kind not in get_args(TaskKind) and (task.kind is not None or not has_cost):
        raise InputError(f"{prefix}kind must be pick, replenish or move, not {task.kind!r}")
    needed = () if has_cost else needed_places(task.kind)
    for name in PLACE_NAMES:
        if (getattr(task, name) is None) == (name in needed):
            sort = "a task with a cost" if has_cost else f"a {task.kind} task"
            raise InputError(f"{prefix}{sort} {'needs a' if name in needed else 'takes no'} {name}")
    return {name: checked_point(getattr(task, name), prefix + name) for name in needed}


def _label(noun: str, identifier: Any) -> str:
    if not isinstance(identifier, str) or not identifier:
        raise InputError(f"a {noun}'s id must be non-empty text, not {identifier!r}")
    return f"{noun} {identifier!r}"


@dataclass(frozen=True)
class Robot:
    """A robot, at the place and time from which it is free.

    Its costs are times: distance over `speed`, plus handling. At the default speed of 1 they
    equal metres. `ready_at` is the time it still needs for earlier work, and `position` is where
    that work ends; `position` is left out when the problem has a travel matrix.
    """

    id: str
    position: Point | None = None
    _: KW_ONLY
    speed: float = 1.0
    ready_at: float = 0.0
    capabilities: Collection[str] = frozenset()

    def __post_init__(self) -> None:
        label = _label("robot", self.id)
        fields = vars(self)
        if self.position is not None:
            fields["position"] = checked_point(self.position, f"{label}: position")
        fields["speed"] = checked_number(self.speed, f"{label}: speed", SLOWEST_SPEED)
        fields["ready_at"] = checked_number(self.ready_at, f"{label}: ready_at")
        names = self.capabilities
        if (
            isinstance(names, str)
            or not isinstance(names, Collection)
            or not all(isinstance(name, str) for name in names)
        ):
            raise InputError(f"{label}: capabilities must be a list of names, not {names!r}")
        fields["capabilities"] = Capabilities(names)


@dataclass(frozen=True)
class Task:
    """One job with one pod.

    A pick or replenish task carries the pod to `station` and back; a move task leaves it at
    `destination`. With a travel matrix a task has only a `cost`: its own loaded distance.
    `handling_time` is spent lifting, lowering and serving, whatever the robot's speed. Only a
    robot that has `capability`, in any letter case and spacing, may take the task.
    """

    id: str
    kind: TaskKind | None = None
    pod: Point | None = None
    _: KW_ONLY
    station: Point | None = None
    destination: Point | None = None
    cost: float | None = None
    handling_time: float = 0.0
    capability: str | None = None

    def __post_init__(self) -> None:
        label = _label("task", self.id)
        fields = vars(self)
        fields["handling_time"] = checked_number(self.handling_time, f"{label}: handling_time")
        if not isinstance(self.capability, str | None):
            raise InputError(f"{label}: capability must be a name, not {self.capability!r}")
        fields["capability"] = self.capability or None
        if self.cost is not None:
            fields["cost"] = checked_number(self.cost, f"{label}: cost")
        fields.update(checked_places(self, f"{label}: ", has_cost=self.cost is not None))

    @property
    def target(self) -> Point | None:
        """Where the pod is carried to: the station or the destination."""
        return self.destination if self.kind == "move" else self.station

    @property
    def end(self) -> Point | None:
        """Where the robot and the pod stand afterwards."""
        return self.destination if self.kind == "move" else self.pod
