"""One robot in the dispatcher's books."""

import math
from dataclasses import dataclass, field

from opmatsp_allocator.fleet.messages import Errand, Health, TaskSequence
from opmatsp_allocator.fleet.settings import RobotProfile
from opmatsp_allocator.fleet.state.backlog import Kind
from opmatsp_allocator.fleet.state.entry import Entry
from opmatsp_allocator.fleet.state.stored import StoredRobot
from opmatsp_allocator.model.entities import Point


@dataclass(slots=True, eq=False)
class Member:
    id: str
    configured: RobotProfile | None
    """None for a robot that joined by its heartbeat."""
    heard_at: float

    announced: tuple[float, float, tuple[str, ...]] = (0.0, 0.0, ())
    """Speed, battery range and capabilities, as its heartbeat gives them."""
    speed: float = 1.0
    battery_range: float = 1.0
    capabilities: frozenset[str] = frozenset()
    position: Point | None = None
    battery: float = math.nan
    ready: bool = True
    unready_reason: str = ""
    available: bool = True

    health: Health = Health.UNLOCATED
    reason: str = ""
    kind: Kind | None = None
    """None unless it works, or will once it has charged."""
    silent: bool = False
    anchor: Point | None = None
    """Where it was when it last made progress."""
    progress_at: float = 0.0
    stalled_at: float | None = None
    failures_in_a_row: int = 0
    resting_until: float = -math.inf

    head: list[Entry] = field(default_factory=list)
    """Its own tasks, in order."""
    recalled: list[Entry] = field(default_factory=list)
    tail: list[Entry] = field(default_factory=list)
    idle_since: float = 0.0
    errand: Errand = Errand.NONE
    errand_place: Point | None = None
    came_from: Point | None = None
    """Where it stood before it went to charge."""
    short_of_charge: bool = False
    """There is work that it could take but for its battery."""

    session: int | None = None
    replaced_session: int | None = None
    contested_until: float = -math.inf
    """While two executors use its id, neither gets a lease."""
    heartbeat: int = 0
    acknowledged: int = 0
    sequence: TaskSequence | None = None
    gist: object = None
    """What the sequence says, less its forecasts. None forces a new revision."""
    sent_at: float = 0.0
    stored: StoredRobot = field(default_factory=StoredRobot)

    @property
    def revision(self) -> int:
        return self.sequence.revision if self.sequence else 0

    @property
    def free_place(self) -> Point | None:
        return self.head[-1].end if self.head else self.position
