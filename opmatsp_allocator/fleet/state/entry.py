"""One task in the dispatcher's books."""

from dataclasses import dataclass, fields
from operator import attrgetter

from opmatsp_allocator.fleet.messages import TaskStatus
from opmatsp_allocator.fleet.settings import Station
from opmatsp_allocator.fleet.state.eligibility import Candidate
from opmatsp_allocator.fleet.state.stored import StoredTask
from opmatsp_allocator.model.entities import Point

_stored_fields = attrgetter(*(each.name for each in fields(StoredTask)))


@dataclass(slots=True, eq=False)
class Entry(StoredTask):
    """The stored fields, and what is worked out anew after a restart."""

    priority: int = 0
    """The highest among this task and the later ones of its pod."""
    level: int = 0
    """The priority, raised by age."""
    earlier: "Entry | None" = None
    later: "Entry | None" = None
    """The open tasks of the same pod, before and after this one."""
    obstacle: str = ""
    """Why no robot can do it."""
    station: Station | None = None
    """Only a station that takes a limited number of robots."""
    one_way: float = 0.0
    """Metres from the pod to the station or the destination."""
    candidate: Candidate | None = None
    """Replaced whenever the task comes back to the backlog, which outdates plans made with it."""
    passed_over: bool = False
    """A window's plan had no robot for it, so it need not wait for another window."""
    approach: float = 0.0
    approach_from: Point | None = None
    """The metres to the pod, and the place that they were measured from."""
    ends_at: float = 0.0
    recalled_in: int = 0
    """The first revision that no longer lists it."""
    told: object = None
    """The gist of the last status that went out."""

    @classmethod
    def of(cls, stored: StoredTask) -> "Entry":
        entry = cls(*_stored_fields(stored))
        entry.priority = stored.request.priority
        return entry

    def stored(self) -> StoredTask:
        return StoredTask(*_stored_fields(self))

    @property
    def id(self) -> str:
        return self.request.id

    @property
    def is_move(self) -> bool:
        return self.request.kind == "move"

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
        return self.one_way if self.is_move else 2 * self.one_way

    @property
    def waypoints(self) -> tuple[Point, ...]:
        return (self.pod, self.target) if self.is_move else (self.pod, self.target, self.pod)

    def status(self, now: float) -> TaskStatus:
        reason = self.obstacle or self.reason
        if self.earlier:
            reason = f"an earlier task has its pod {self.request.pod_id!r}"
        return TaskStatus(
            task_id=self.id,
            state=self.state,
            phase=self.phase,
            robot_id=self.robot_id,
            reason=reason,
            failures=len(self.failed_on),
            waited=now - self.accepted_at if self.waited is None else self.waited,
        )
