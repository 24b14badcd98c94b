"""The hand-over: the mode for robots that send heartbeats, acknowledge revisions and report.

Each heartbeat is answered with a lease. A robot starts a committed task only while its lease runs,
and only once it holds the revision that the lease names. `fleet/agent.py` is the robot's side.

Invariants:
- A robot's lease ends before the dispatcher counts it as silent. So the tasks of a silent robot
  can go to others, except one with a lift permission, which waits for the robot or an operator.
- A recalled task stays its robot's until that acknowledges a revision without it, or every
  lease that names an earlier revision has run out.
- While two executors use one id, neither gets a lease.
"""

from opmatsp_allocator.fleet.messages import Health, Lease, Phase, TaskReport, TaskState
from opmatsp_allocator.fleet.planning.forecast import first_ends_in
from opmatsp_allocator.fleet.protocol import health, heartbeats, lifecycle, watchdog
from opmatsp_allocator.fleet.protocol.mode import Mode
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot, TrackedTask
from opmatsp_allocator.fleet.state.transitions import CARRIED

# A lease ends this much sooner for the robot than for us, in case its clock runs slow.
_LEASE_SHARE = 0.9
_GIVES_BACK = frozenset({Health.NOT_READY, Health.UNAVAILABLE, Health.STALLED, Health.STRANDED})
# Seconds of lateness after which a task that was released ahead is recalled.
_LATE = 2.0
_FORGOTTEN_AFTER = 3600.0


class HandOver(Mode):
    always_may_lift = revises_on_progress = False
    sends_on_errands = acknowledges = True

    def __init__(self, fleet: FleetState) -> None:
        super().__init__(fleet)
        self._unanswered: dict[TrackedRobot, None] = {}

    def on_heartbeat(self, robot: TrackedRobot, revision: int, first: bool) -> None:
        heartbeats.acknowledge(self._fleet, robot, revision)
        lifecycle.complete_recalls(self._fleet, robot)
        if first or robot.link.silent:
            heartbeats.set_silent(robot, False)
            lifecycle.resume(self._fleet, robot)
        self._unanswered[robot] = None

    def is_resolvable(self, task: TrackedTask) -> bool:
        if task.state not in CARRIED:
            return False
        robot = self._fleet.robots[task.progress.robot_id]
        return task.state is TaskState.NEEDS_OPERATOR or bool(health.trouble(robot))

    def on_report(self, task: TrackedTask, report: TaskReport) -> None:
        lifecycle.on_report(self._fleet, task, report, store_phase=False)

    def watch(self, robot: TrackedRobot) -> None:
        fleet, work, silence = self._fleet, robot.work, self.silent_for(robot)
        if silence > fleet.settings.lease_time:
            if not robot.link.silent:
                heartbeats.set_silent(robot, True)
                lifecycle.on_lease_expired(fleet, robot)
            if silence > _FORGOTTEN_AFTER and not (robot.spec.configured or work.committed):
                self.review(robot)
                if robot.health.available:
                    fleet.remove_robot(robot)
                return
        heartbeats.check_hearing(fleet, robot)
        if work.recalled:
            lifecycle.complete_recalls(fleet, robot)
        watchdog.check(fleet, robot)
        if (
            len(work.committed) > 1
            and work.committed[-1].progress.phase is Phase.NOT_STARTED
            and first_ends_in(fleet, robot) > fleet.settings.release_lead + _LATE
        ):
            lifecycle.recall(fleet, robot, work.committed[-1])
        self.review(robot)

    def review(self, robot: TrackedRobot) -> None:
        changed = health.review(self._fleet, robot, _link_fault(robot))
        if changed and robot.health.status in _GIVES_BACK:
            for task in robot.work.committed:
                if task.state is TaskState.RELEASED:
                    lifecycle.recall(self._fleet, robot, task)

    def listed(self, robot: TrackedRobot) -> tuple[TrackedTask, ...]:
        room = self._fleet.settings.sequence_length - len(robot.work.committed)
        return robot.work.committed + robot.plan.tentative[: max(0, room)]

    def renewable_leases(self) -> dict[str, tuple[int, int, float]]:
        now, lease_time = self._fleet.now, self._fleet.settings.lease_time
        return {
            name: (link.session, robot.outbox.revision, _LEASE_SHARE * lease_time)
            for name, robot in self._fleet.robots.items()
            if (link := robot.link).session is not None
            and not link.silent
            and now - link.heard_at <= lease_time
            and now >= link.contested_until
        }

    def answer_heartbeats(self) -> tuple[list[Lease], list[TrackedRobot]]:
        robots = [robot for robot in self._unanswered if not robot.link.silent]
        self._unanswered = {}
        leases = [
            Lease(
                robot_id=robot.id,
                session=robot.link.session or 0,
                heartbeat=robot.link.heartbeat,
                revision=robot.outbox.revision,
                duration=_LEASE_SHARE * self._fleet.settings.lease_time,
            )
            for robot in robots
            if self._fleet.now >= robot.link.contested_until
        ]
        return leases, [each for each in robots if each.link.acknowledged < each.outbox.revision]

    def silent_for(self, robot: TrackedRobot) -> float:
        return self._fleet.now - robot.link.heard_at


def _link_fault(robot: TrackedRobot) -> tuple[Health, str] | None:
    if robot.link.session is None:
        status = Health.SILENT if robot.link.silent else Health.UNLOCATED
        hint = "; robots that only send poses need mode: simple" if robot.motion.position else ""
        return status, f"it has sent no heartbeat{hint}"
    return (Health.SILENT, "its heartbeat has stopped") if robot.link.silent else None
