"""What the dispatcher must remember across a restart. `stored_keys.py` has its keys on disk."""

from dataclasses import dataclass, field
from typing import NamedTuple

from opmatsp_allocator.fleet.messages import Phase, TaskRequest, TaskState
from opmatsp_allocator.model.entities import Point

LOST_TICKET = -1
"""As a doubted ticket: any that an old copy of the journal lacks."""


class Progress(NamedTuple):
    """What has become of a task. It is immutable, so that only the task table can change it."""

    phase: Phase = Phase.NOT_STARTED
    robot_id: str = ""
    """The robot that it is committed to, or that ended it."""
    ticket: int = 0
    doubted_ticket: int = 0
    """The ticket that an operator wrote off, in case its robot did finish."""
    cancel: bool = False
    left_station: bool = False
    reason: str = ""
    failed_on: tuple[str, ...] = ()
    """The robot of each failure."""
    waited: float | None = None
    ended: int = 0
    """Rises in the order in which tasks end."""


class StoredTask(NamedTuple):
    number: int
    """Rises in the order of acceptance."""
    request: TaskRequest
    accepted_at: float
    pod: Point
    """Where the pod stands, which an earlier move may have changed."""
    state: TaskState = TaskState.QUEUED
    progress: Progress = Progress()


class StoredRobot(NamedTuple):
    available: bool = True
    charger: Point | None = None
    came_from: Point | None = None


@dataclass
class Stored:
    """All that is remembered, or the changes to it, where None stands for a removal."""

    journal_id: int
    counter: int = 0
    """No number above this has been used, as a revision, as a ticket or in an id."""
    clock: float = 0.0
    """How long the dispatcher has run in all."""
    tasks: dict[int, StoredTask | None] = field(default_factory=dict)
    robots: dict[str, StoredRobot | None] = field(default_factory=dict)

    def add(self, later: "Stored") -> None:
        self.counter, self.clock = later.counter, later.clock
        self.tasks.update(later.tasks)
        self.robots.update(later.robots)
