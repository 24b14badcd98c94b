"""A task as the dispatcher tracks it, in parts that are each written by one module.

part       holds                                      written by
state      where it stands; see transitions.py        state/task_table.py
progress   its robot, ticket, phase and outcome       state/task_table.py
pod, line  its pod's place, and that pod's tasks      state/pods.py
haul       the loaded way                             state/backlog.py
queue      its rank in the backlog                    state/backlog.py
plan       the robot that has it as a tentative task  planning/tentative.py
estimate   the empty drive, and when it should end    planning/forecast.py

The state, the progress and the pod's place are stored. The rest is worked out anew after a restart.
"""

from dataclasses import dataclass
from typing import NamedTuple

from opmatsp_allocator.fleet.messages import TaskStatus
from opmatsp_allocator.fleet.settings import Settings, Station
from opmatsp_allocator.fleet.state.eligibility import Candidate
from opmatsp_allocator.fleet.state.stored import LOST_TICKET, StoredTask
from opmatsp_allocator.model.entities import Point


@dataclass(slots=True)
class PodLine:
    priority: int
    """The highest among this task and the later ones of its pod."""
    earlier: "TrackedTask | None" = None
    later: "TrackedTask | None" = None


class Haul(NamedTuple):
    one_way: float = 0.0
    """Metres from the pod to the station or the destination."""
    station: Station | None = None
    """Only a station that takes a limited number of robots."""
    way_back: float = 0.0
    """Metres from the station to the pod's place, which one-way lanes make differ."""
    home: Point | None = None
    """Where a pod that is brought back stands, to the centimetre."""


class Handling(NamedTuple):
    """The seconds that a robot stands still."""

    lift: float
    service: float
    lower: float


@dataclass(slots=True)
class QueuePlace:
    level: int = 0
    """The priority, raised by age."""
    block_reason: str = ""
    """Why no robot can do it."""
    candidate: Candidate | None = None
    """Replaced whenever the task comes back to the backlog, which outdates plans made with it."""


@dataclass(slots=True)
class TentativeRobot:
    robot_id: str = ""
    passed_over: bool = False
    """A window's plan had no robot for it, so it need not wait for another window."""


@dataclass(slots=True)
class Estimate:
    approach: float = 0.0
    """Metres to the pod. They hold from `origin`, until the task's haul is measured anew."""
    origin: Point | None = None
    for_haul: Haul | None = None
    ends_at: float = 0.0


class TrackedTask:
    def __init__(self, stored: StoredTask) -> None:
        self.number, self.request, self.accepted_at, self.pod, self.state, self.progress = stored
        self.id, self.is_move = self.request.id, self.request.kind == "move"
        self.line = PodLine(self.request.priority)
        self.haul = Haul()
        self.queue = QueuePlace()
        self.plan = TentativeRobot()
        self.estimate = Estimate()

    @property
    def target(self) -> Point:
        target = self.request.destination or self.request.station
        assert target is not None
        return target

    @property
    def end(self) -> Point:
        return self.target if self.is_move else self.pod

    @property
    def carry(self) -> float:
        return self.haul.one_way + self.haul.way_back

    @property
    def waypoints(self) -> tuple[Point, ...]:
        return (self.pod, self.target) if self.is_move else (self.pod, self.target, self.pod)

    def handling(self, settings: Settings) -> Handling:
        """A move visits no station, so its service time is part of setting the pod down. Robots
        thus need to know nothing of it."""
        service = self.request.service_time
        if not self.is_move:
            return Handling(settings.lift_time, service, settings.lower_time)
        return Handling(settings.lift_time, 0.0, settings.lower_time + service)

    @property
    def in_doubt(self) -> bool:
        """Whether it comes from an old copy of the journal, and may have been done since."""
        return self.progress.doubted_ticket == LOST_TICKET and not self.state.final

    def status(self, now: float) -> TaskStatus:
        progress = self.progress
        reason = self.queue.block_reason or progress.reason
        if self.line.earlier:
            reason = f"an earlier task has its pod {self.request.pod_id!r}"
        if self.in_doubt:
            reason = "the journal is old, and it may be done: `opmatsp resolve` says whether"
        return TaskStatus(
            task_id=self.id,
            state=self.state,
            phase=progress.phase,
            robot_id=progress.robot_id or self.plan.robot_id,
            reason=reason,
            failures=len(progress.failed_on),
            waited=now - self.accepted_at if progress.waited is None else progress.waited,
        )
