"""A robot as the dispatcher tracks it, in parts that are each written by one module.

part     holds                                           written by
spec     speed, battery range and capabilities           state/fleet.py
link     its session, and what its heartbeats say        protocol/heartbeats.py
motion   where it is, and whether it makes progress      protocol/watchdog.py
health   whether it may get tasks, and why not           protocol/health.py
work     its committed tasks                             protocol/lifecycle.py
plan     its tentative tasks                             planning/tentative.py
errand   its trip to a charger or a parking place        protocol/errands.py
charge   whether its charger is of any use               protocol/charging.py
outbox   the last sequence that it was sent              protocol/sequences.py

Assigning to a field marks the robot as dirty, so the next poll reviews its health and its sequence,
and stores what must be stored. Lists of tasks are tuples, so that no change gets past this.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

from opmatsp_allocator.fleet.messages import Errand, Health, TaskSequence
from opmatsp_allocator.fleet.settings import RobotProfile
from opmatsp_allocator.fleet.state.eligibility import RobotClass
from opmatsp_allocator.fleet.state.task import TrackedTask
from opmatsp_allocator.model.entities import Point


class Part:
    QUIET: ClassVar[tuple[str, ...]] = ()
    """Fields that leave the robot clean: they change all the time, and are read on a timer."""

    def __init__(self, mark_dirty: Callable[[], None], **fields: object) -> None:
        self._mark_dirty: Callable[[], None]
        for name, value in {"_mark_dirty": mark_dirty, **fields}.items():
            object.__setattr__(self, name, value)

    def __setattr__(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)
        if name not in self.QUIET:
            self._mark_dirty()


class Spec(Part):
    configured: RobotProfile | None
    """None for a robot that joined by its heartbeat."""
    announced: tuple[float, float, tuple[str, ...]] = (0.0, 0.0, ())
    """The next three, as its heartbeat gives them."""
    speed: float
    battery_range: float
    capabilities: frozenset[str]


class Link(Part):
    QUIET = (
        "heard_at",
        "heartbeat",
        "acknowledged",
        "battery",
        "reason",
        "contested_until",
        "in_step_at",
    )
    session: int | None = None
    replaced_session: int | None = None
    contested_until = -math.inf
    """While two executors use its id, neither gets a lease."""
    resyncs = 0
    """Counts the times that it turned out to need a new revision, whatever the last one said."""
    heard_at: float
    heartbeat = acknowledged = 0
    silent = False
    deaf = False
    """It is heard, but acknowledges nothing."""
    in_step_at = 0.0
    """When it last acknowledged something new, or had no chance to."""
    battery = math.nan
    battery_scale = 1.0
    """What it reports for a full battery; NaN if that is past guessing."""
    ready = True
    reason = ""


class Motion(Part):
    QUIET = ("position", "anchor", "progress_at")
    located = False
    position: Point | None = None
    anchor: Point | None = None
    """Where it was when it last made progress."""
    progress_at: float
    stalled_at: float | None = None
    failures_in_a_row = 0
    resting_until = -math.inf


class Diagnosis(Part):
    QUIET = ("reason", "robot_class")
    status = Health.UNLOCATED
    reason = ""
    robot_class: RobotClass | None = None
    """None unless it works, or will once it has charged."""
    available = True
    """False if an operator took it out of service."""


class Commitments(Part):
    committed: tuple[TrackedTask, ...] = ()
    """The tasks that were released to it, in order."""
    recalled: tuple[TrackedTask, ...] = ()
    """Recalled, and still its own until it acknowledges that."""
    idle_since: float


class TentativePlan(Part):
    tentative: tuple[TrackedTask, ...] = ()
    """What it should do after its committed tasks, the most urgent first."""


class ErrandState(Part):
    QUIET = ("short_of_charge",)
    kind = Errand.NONE
    place: Point | None = None
    came_from: Point | None = None
    """Where it stood before it went to charge."""
    must_charge = False
    """It takes no work until it has charged. Otherwise it only tops up."""
    short_of_charge = False
    """There is work that it could take but for its battery."""


class Charge(Part):
    QUIET = ("level", "since")
    rising = False
    level = math.nan
    since = 0.0
    """When it was first seen at that level, on its charger."""
    useless: frozenset[Point] = frozenset()
    """The chargers that have failed it."""
    verdicts = 0


@dataclass
class Outbox:
    """What follows from the other parts, so it never makes the robot dirty."""

    sequence: TaskSequence | None = None
    revision: int = 0
    content: object = None
    """What the sequence says, less its forecasts."""
    sent_at: float = 0.0
    asked_at: float = 0.0
    """When it last got a new revision while it had acknowledged the one before."""
    recalled_in: dict[int, tuple[int, float]] = field(default_factory=dict)
    """For each recalled ticket, the first revision that no longer lists it, and when that was."""


class TrackedRobot:
    def __init__(
        self,
        robot_id: str,
        configured: RobotProfile | None,
        now: float,
        on_change: Callable[[str], None],
    ) -> None:
        self.id = robot_id
        mark_dirty = partial(on_change, robot_id)
        self.spec = Spec(mark_dirty, configured=configured)
        self.link = Link(mark_dirty, heard_at=now)
        self.motion = Motion(mark_dirty, progress_at=now)
        self.health = Diagnosis(mark_dirty)
        self.work = Commitments(mark_dirty, idle_since=now)
        self.plan = TentativePlan(mark_dirty)
        self.errand = ErrandState(mark_dirty)
        self.charge = Charge(mark_dirty)
        self.outbox = Outbox()

    @property
    def free_place(self) -> Point | None:
        """Where it will be once its committed tasks are done."""
        return self.work.committed[-1].end if self.work.committed else self.motion.position
