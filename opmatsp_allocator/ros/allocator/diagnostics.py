"""What the allocator shows to people: /diagnostics, and markers for RViz."""

import math
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from opmatsp_allocator.fleet.messages import (
    TO_A_CHARGER,
    Alert,
    AllocationReport,
    FleetStatus,
    Health,
    RobotStatus,
    TaskState,
)
from opmatsp_allocator.ros.allocator.markers import FleetMarkers
from opmatsp_allocator.ros.allocator.runtime import AllocatorRuntime
from opmatsp_allocator.ros.common import qos

MAX_TASKS_DRAWN = 2000

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_LEVELS = {
    Health.OK: OK,
    Health.CHARGING: OK,
    Health.UNAVAILABLE: OK,
    Health.STRANDED: ERROR,
    Health.SILENT: ERROR,
}


class DiagnosticsPublisher:
    """Builds nothing while nobody is looking."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._name = node.get_fully_qualified_name()
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", qos.STREAM)
        self._markers = node.create_publisher(MarkerArray, "markers", qos.STREAM)
        self._painters: dict[str, FleetMarkers] = {}
        self._calls = 0

    def publish(self, runtime: AllocatorRuntime | None) -> None:
        """Markers go out at every call, and diagnostics at every other."""
        self._calls += 1
        stamp = self._node.get_clock().now().to_msg()
        if self._calls % 2 and self._diagnostics.get_subscription_count():
            statuses = self._statuses(runtime)
            self._diagnostics.publish(DiagnosticArray(header=Header(stamp=stamp), status=statuses))
        if runtime and self._markers.get_subscription_count():
            dispatcher, frame_id = runtime.dispatcher, runtime.frame_id
            robots = dispatcher.status(runtime.now).robots
            picture = self._painters.setdefault(frame_id, FleetMarkers(frame_id)).draw(
                stamp,
                {robot.robot_id: robot.position for robot in robots if robot.position},
                {sequence.robot_id: sequence.waypoints for sequence in dispatcher.sequences()},
                (request.pod for request in dispatcher.waiting(MAX_TASKS_DRAWN)),
            )
            self._markers.publish(picture)

    def publish_rivalry(self, reason: str) -> None:
        """Under a name of its own, as the allocator that it stands back for has the same ones."""
        header = Header(stamp=self._node.get_clock().now().to_msg())
        status = self._status("second allocator", ERROR, reason)
        self._diagnostics.publish(DiagnosticArray(header=header, status=[status]))

    def _statuses(self, runtime: AllocatorRuntime | None) -> list[DiagnosticStatus]:
        if runtime is None:
            alert = Alert("not configured", "the allocator is not configured")
            return [self._status("tasks", WARN, alert.text, causes=alert.cause)]
        fleet = runtime.dispatcher.status(runtime.now)
        counts: dict[str, Any] = {
            state.name.lower(): fleet.counts.get(state, 0) for state in TaskState
        }
        del counts["rejected"]
        alerts = _alerts(runtime, fleet)
        tasks = self._status(
            "tasks",
            (ERROR if alerts[0].error else WARN) if alerts else OK,
            " | ".join(alert.text for alert in alerts) or f"backlog {fleet.backlog}",
            causes=", ".join(dict.fromkeys(alert.cause for alert in alerts)),
            backlog=fleet.backlog,
            oldest_wait=fleet.oldest_wait,
            blocked=fleet.blocked,
            **counts,
        )
        return [tasks, self._solver(fleet.last_allocation), *map(self._robot, fleet.robots)]

    def _solver(self, report: AllocationReport | None) -> DiagnosticStatus:
        if report is None:
            return self._status("solver", OK, "no window has closed yet")
        level, message = OK, f"gap {report.gap:.1%}"
        if report.fallback_reason:
            level, message = WARN, f"the nearest rule stood in: {report.fallback_reason}"
        names = ("window", "solver", "task_count", "robot_count", "gap", "optimal", "seconds")
        return self._status("solver", level, message, **{n: getattr(report, n) for n in names})

    def _robot(self, robot: RobotStatus) -> DiagnosticStatus:
        health = robot.health.name.lower()
        routine = robot.reason == TO_A_CHARGER
        status = self._status(
            f"robot {robot.robot_id}",
            OK if routine else _LEVELS.get(robot.health, WARN),
            robot.reason or health,
            health=health,
            battery="unknown" if math.isnan(robot.battery) else robot.battery,
            task_id=robot.task_id,
            task_count=robot.task_count,
            silent_for=robot.silent_for,
        )
        status.hardware_id = robot.robot_id
        return status

    def _status(self, part: str, level: bytes, message: str, **values: Any) -> DiagnosticStatus:
        return DiagnosticStatus(
            name=f"{self._name}: {part}",
            hardware_id=self._name,
            level=level,
            message=message,
            values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )


def _alerts(runtime: AllocatorRuntime, fleet: FleetStatus) -> list[Alert]:
    """The node's and the dispatcher's, the most pressing first."""
    alerts = []
    if fleet.storage_error:
        alerts.append(Alert("storage", fleet.storage_error, error=True))
    if not runtime.active:
        alerts.append(Alert("not active", "the allocator is not active"))
    if runtime.map.distance is None:
        alerts.append(Alert("no map", f"waiting for {runtime.map.name}"))
    return sorted([*alerts, *fleet.alerts], key=lambda alert: not alert.error)


def _text(value: Any) -> str:
    return f"{value:.4f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value)
