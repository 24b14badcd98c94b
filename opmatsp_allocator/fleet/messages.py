"""What the allocator, its robots and its clients say to each other. ROS messages mirror these.

Times are durations in seconds, never readings of a clock, so no two clocks have to agree.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

from opmatsp_allocator.model.entities import Point


class Code(IntEnum):
    """How a call ended. OK and DUPLICATE are successes."""

    OK = 0
    DUPLICATE = 1
    INVALID = 2
    ID_CONFLICT = 3
    LIMIT_EXCEEDED = 4
    UNKNOWN_TASK = 5
    UNKNOWN_ROBOT = 6
    WRONG_STATE = 7
    STORAGE_FAILED = 8
    NOT_ACTIVE = 9


class TaskState(IntEnum):
    """Where a task stands. `state/transitions.py` has the transitions between these."""

    QUEUED = 0
    PLANNED = 1
    RELEASED = 2
    RECALLING = 3
    EXECUTING = 4
    CANCELLING = 5
    NEEDS_OPERATOR = 6
    DONE = 7
    FAILED = 8
    CANCELLED = 9
    REJECTED = 10

    @property
    def final(self) -> bool:
        return self in _FINAL


_FINAL = frozenset({TaskState.DONE, TaskState.FAILED, TaskState.CANCELLED, TaskState.REJECTED})


class Phase(IntEnum):
    """How far a robot is with a task. Under one ticket it only ever rises."""

    NOT_STARTED = 0
    TO_POD = 1
    AT_POD = 2
    """It waits for the lift permission, `may_lift`."""
    LIFTING = 3
    TO_TARGET = 4
    SERVING = 5
    RETURNING = 6
    LOWERING = 7
    DONE = 8
    CANCELLED = 9
    """The work was not done, and the pod stands where it stood."""
    FAILED = 10
    """As CANCELLED, but the robot gave up."""
    STRANDED = 11
    """The robot cannot go on, and the pod may be anywhere."""


class Decision(IntEnum):
    """An operator's word on a task. It also says that the robot no longer carries the pod."""

    RETRY = 1
    """The pod is back in its place; do the task again."""
    DONE = 2
    """The work is done, and the pod is where the task should leave it."""
    FAIL = 3
    """The pod is back in its place; give the task up."""


class Errand(IntEnum):
    """What a robot does once it has no committed task."""

    NONE = 0
    PARK = 1
    CHARGE = 2


TO_A_CHARGER = "it is on its way to charge"
"""The one reason for LOW_BATTERY that needs nobody's attention."""


class Health(IntEnum):
    """Whether a robot may get tasks (OK), or why not."""

    OK = 0
    UNLOCATED = 1
    NOT_READY = 2
    UNAVAILABLE = 3
    CHARGING = 4
    LOW_BATTERY = 5
    STALLED = 6
    STRANDED = 7
    SILENT = 8


@dataclass(frozen=True, slots=True, kw_only=True)
class Reply:
    code: Code = Code.OK
    reason: str = ""
    task_id: str = ""

    @property
    def ok(self) -> bool:
        return self.code in (Code.OK, Code.DUPLICATE)


@dataclass(frozen=True, slots=True, kw_only=True)
class TaskRequest:
    """A task as a client asks for it. The dispatcher checks it, and refuses it with a reason."""

    id: str = ""
    """Left empty, the allocator makes one up, and cannot tell a repeat from a new task."""
    kind: str
    """pick, replenish or move."""
    pod: Point
    station: Point | None = None
    destination: Point | None = None
    pod_id: str = ""
    priority: int = 0
    """From -100 to 100; higher goes first."""
    capability: str = ""
    service_time: float = 0.0
    """Spent at the station, or by a move in setting its pod down."""


@dataclass(frozen=True, slots=True, kw_only=True)
class TaskStatus:
    task_id: str
    state: TaskState
    phase: Phase = Phase.NOT_STARTED
    robot_id: str = ""
    reason: str = ""
    failures: int = 0
    waited: float = 0.0
    """From the request until the pod was lifted, or until now."""


@dataclass(frozen=True, slots=True, kw_only=True)
class SequenceTask:
    """One task in a robot's sequence."""

    id: str
    kind: str
    waypoints: tuple[Point, ...]
    """Pod, station, pod; or pod, destination. Only the pod's place once `cancel` is set."""
    pod_id: str = ""
    ticket: int = 0
    """Above 0 once the task is released to this robot. No two releases share a ticket."""
    may_lift: bool = False
    """The lift permission: the allocator has stored that this robot has the pod."""
    cancel: bool = False
    """Put the pod back, unless the work is already done."""
    lift_time: float = 0.0
    service_time: float = 0.0
    lower_time: float = 0.0
    expected_start: float = 0.0
    """From this revision until the robot reaches the pod."""
    expected_cost: float = 0.0
    """The drive to the pod and the task's own work."""


@dataclass(frozen=True, slots=True, kw_only=True)
class TaskSequence:
    """All that a robot should do. It replaces every lower revision."""

    robot_id: str
    journal_id: int
    """Changes only when the allocator has lost its memory."""
    revision: int
    tasks: tuple[SequenceTask, ...] = ()
    """The committed tasks, which have tickets, then the tentative ones, which are a forecast."""
    waypoints: tuple[Point, ...] = ()
    """The places still to visit, the errand's included."""
    errand: Errand = Errand.NONE
    errand_place: Point | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Lease:
    """The right to start committed tasks, for `duration` from when that heartbeat was sent."""

    robot_id: str
    session: int
    heartbeat: int
    revision: int
    """The lease counts only once the robot holds this revision or a later one."""
    duration: float


@dataclass(frozen=True, slots=True, kw_only=True)
class RobotState:
    """A robot's heartbeat."""

    robot_id: str
    session: int
    """A random number, drawn anew whenever the robot's executor starts."""
    heartbeat: int
    """Counts up within a session."""
    revision: int = 0
    """The sequence that the robot follows: its acknowledgement."""
    position: Point | None = None
    battery: float = math.nan
    """From 0 to 1, or NaN if unknown."""
    ready: bool = True
    reason: str = ""
    """Why it is not ready."""
    speed: float = 0.0
    """This and the next two, when 0 or empty, leave what the allocator was configured with."""
    battery_range: float = 0.0
    capabilities: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class TaskReport:
    """A robot's progress. It repeats its last word on a ticket until its sequence drops it."""

    robot_id: str
    task_id: str
    ticket: int
    phase: Phase
    reason: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class AllocationReport:
    """What one window's planning gave. Costs and gap are those of the published plan."""

    window: int
    solver: str
    task_count: int
    robot_count: int
    sum_of_cost: float = 0.0
    empty_travel: float = 0.0
    makespan: float = 0.0
    objective: float = 0.0
    lower_bound: float = 0.0
    gap: float = 0.0
    optimal: bool = False
    seconds: float = 0.0
    adopted: bool = True
    """False if the plan gained too little over the standing one."""
    fallback_reason: str = ""
    """Why the nearest rule stood in for the solver, if it did."""


@dataclass(frozen=True, slots=True, kw_only=True)
class RobotStatus:
    robot_id: str
    health: Health
    reason: str = ""
    position: Point | None = None
    battery: float = math.nan
    task_id: str = ""
    """The task that it is working on."""
    task_count: int = 0
    revision: int = 0
    acknowledged_revision: int = 0
    silent_for: float = 0.0


@dataclass(frozen=True, slots=True)
class Alert:
    """Something that an operator should know. docs/troubleshooting.md has a row for each cause."""

    cause: str
    text: str
    """What is wrong, and what ends it."""
    error: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class FleetStatus:
    """The figures for diagnostics."""

    backlog: int
    """Accepted tasks that no robot has been released to start."""
    oldest_wait: float
    blocked: int
    """Tasks of the backlog that no robot can do."""
    counts: dict[TaskState, int]
    """Open tasks, and the finished ones that are still kept."""
    robots: tuple[RobotStatus, ...]
    last_allocation: AllocationReport | None
    storage_error: str
    alerts: tuple[Alert, ...] = ()
