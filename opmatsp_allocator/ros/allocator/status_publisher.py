"""Publishes task_status, allocation_report and robot_enabled."""

import shlex
from collections import deque
from collections.abc import Iterable

from rclpy.node import Node
from std_msgs.msg import String

from opmatsp_allocator.fleet.messages import AllocationReport, TaskState, TaskStatus
from opmatsp_allocator.fleet.settings import MAX_ID_LENGTH
from opmatsp_allocator.ros.allocator import cdr
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.conversions import to_message
from opmatsp_allocator.ros.common.warnings import Warnings
from opmatsp_interfaces import msg

# A burst of thousands goes out over several ticks, so that it holds up no sequence or lease.
STATUSES_PER_TICK = 250


class StatusPublisher:
    def __init__(self, node: Node) -> None:
        self._logger, self._warnings = node.get_logger(), Warnings(node)
        self._statuses = node.create_publisher(msg.TaskStatus, "task_status", qos.EVENTS)
        self._reports = node.create_publisher(
            msg.AllocationReport, "allocation_report", qos.LATCHED_STREAM
        )
        self._enabled = node.create_publisher(String, "robot_enabled", qos.EVENTS)
        self._namespace = node.get_namespace().strip("/")
        self._waiting: deque[TaskStatus] = deque()

    def queue_statuses(self, statuses: Iterable[TaskStatus]) -> None:
        for status in statuses:
            self._waiting.append(status)
            if status.state is TaskState.NEEDS_OPERATOR:
                self._call_operator(status)

    def refuse(self, task_id: str, reason: str) -> None:
        """Answer a request that never reached the dispatcher."""
        task_id = task_id[:MAX_ID_LENGTH]
        self._waiting.append(TaskStatus(task_id=task_id, state=TaskState.REJECTED, reason=reason))
        self._warnings.warn(reason, f"refused task {task_id!r}: {reason}")

    def send_statuses(self) -> None:
        # A share of the rest too, so that no lasting load makes the queue grow without end.
        waiting = len(self._waiting)
        for _ in range(min(waiting, max(STATUSES_PER_TICK, waiting // 50))):
            self._statuses.publish(cdr.pack_status(self._waiting.popleft()))

    def report(self, report: AllocationReport, latency: float) -> None:
        self._reports.publish(to_message(report, latency=latency))
        self._logger.debug(str(report))

    def announce_enabled(self, robot_id: str) -> None:
        self._enabled.publish(String(data=robot_id))

    def _call_operator(self, status: TaskStatus) -> None:
        namespace = ["--namespace", self._namespace] if self._namespace else []
        quoted = ["--"] if status.task_id.startswith("-") else []
        command = shlex.join(["opmatsp", "resolve", *namespace, *quoted, status.task_id, "retry"])
        self._warnings.warn(
            f"operator {status.task_id}",
            f"task {status.task_id!r} needs an operator. Put its pod back and run `{command}`, or "
            f"give `done` or `fail` in place of `retry`. The cause: {status.reason}",
        )
