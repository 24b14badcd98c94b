"""The interface of the two ways to work with robots: `handover.HandOver` and `simple.SimpleMode`.

The dispatcher picks one when it starts, and no other code asks which it is. Both are built from the
same steps in `lifecycle`, `health` and `watchdog`. A hook that a mode has no use for does nothing.
"""

# ruff: noqa: B027

from abc import ABC, abstractmethod

from opmatsp_allocator.fleet.messages import Lease, Phase, TaskReport
from opmatsp_allocator.fleet.protocol.matcher import Matcher
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot, TrackedTask
from opmatsp_allocator.model.entities import Point


class Mode(ABC):
    acknowledges: bool
    """Whether robots say which revision they follow."""
    always_may_lift: bool
    """Whether robots lift without waiting for a lift permission."""
    revises_on_progress: bool
    """Whether a robot gets a new revision for each waypoint that it has passed."""
    sends_on_errands: bool

    def __init__(self, fleet: FleetState) -> None:
        self._fleet = fleet

    def on_heartbeat(self, robot: TrackedRobot, revision: int, first: bool) -> None:
        """The robot says that it follows this revision. `first` if it was never heard before."""

    def on_pose(self, robot: TrackedRobot, position: Point) -> None:
        """The robot says that it is here."""

    def before_matching(self) -> None:
        """Robots may be about to get tasks."""

    def after_matching(self, matcher: Matcher) -> None:
        """Each free robot has been given a task, if there was one."""

    @abstractmethod
    def is_resolvable(self, task: TrackedTask) -> bool:
        """Whether an operator may decide on it."""

    @abstractmethod
    def on_report(self, task: TrackedTask, report: TaskReport) -> None:
        """A known robot reports on an open task."""

    @abstractmethod
    def watch(self, robot: TrackedRobot) -> None:
        """Notice what the mere passing of time says about a robot, and review it."""

    @abstractmethod
    def review(self, robot: TrackedRobot) -> None:
        """Bring the robot's health up to date, and act on a change."""

    def listed(self, robot: TrackedRobot) -> tuple[TrackedTask, ...]:
        """The tasks that its sequence shows."""
        return robot.work.committed

    def path(self, robot: TrackedRobot) -> tuple[Point, ...]:
        """The places that its sequence has it visit."""
        places = [place for task in self.listed(robot) for place in _places_left(task)]
        return (*places, robot.errand.place) if robot.errand.place else tuple(places)

    def renewable_leases(self) -> dict[str, tuple[int, int, float]]:
        return {}

    def answer_heartbeats(self) -> tuple[list[Lease], list[TrackedRobot]]:
        """The leases, and the robots that have yet to acknowledge their sequences."""
        return [], []

    def silent_for(self, robot: TrackedRobot) -> float:
        return 0.0


def _places_left(task: TrackedTask) -> tuple[Point, ...]:
    if task.progress.phase is Phase.STRANDED:
        return ()
    if task.progress.phase >= Phase.SERVING:
        return (task.end,)
    if task.progress.cancel:
        return (task.pod,)
    return task.waypoints[task.progress.phase >= Phase.AT_POD :]
