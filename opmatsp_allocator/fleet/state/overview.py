"""The figures for diagnostics."""

from collections.abc import Callable, Mapping

from opmatsp_allocator.fleet.messages import (
    Alert,
    AllocationReport,
    FleetStatus,
    RobotStatus,
    TaskState,
)
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot
from opmatsp_allocator.fleet.state.transitions import WAITING


def fleet_status(
    fleet: FleetState,
    report: AllocationReport | None,
    silent_for: Callable[[TrackedRobot], float],
    alerts: tuple[Alert, ...],
    robot_alerts: Mapping[TrackedRobot, list[Alert]],
) -> FleetStatus:
    oldest = next(fleet.tasks.waiting(), None)
    return FleetStatus(
        backlog=sum(fleet.tasks.counts[state] for state in WAITING),
        oldest_wait=fleet.now - oldest.accepted_at if oldest else 0.0,
        blocked=len(fleet.tasks.backlog.blocked),
        counts={state: fleet.tasks.counts[state] for state in TaskState},
        robots=tuple(
            _robot_status(robot, silent_for(robot), own) for robot, own in robot_alerts.items()
        ),
        last_allocation=report,
        storage_error="",
        alerts=alerts,
    )


def _robot_status(robot: TrackedRobot, silent_for: float, alerts: list[Alert]) -> RobotStatus:
    reasons = robot.health.reason, *(alert.text for alert in alerts)
    return RobotStatus(
        robot_id=robot.id,
        health=robot.health.status,
        reason="; ".join(filter(None, reasons)),
        position=robot.motion.position,
        battery=robot.link.battery,
        task_id=robot.work.committed[0].id if robot.work.committed else "",
        task_count=len(robot.work.committed) + len(robot.plan.tentative),
        revision=robot.outbox.revision,
        acknowledged_revision=robot.link.acknowledged,
        silent_for=silent_for,
    )
