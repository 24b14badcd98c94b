"""One node for all that loads the allocator: the robots, the stream of requests and the bursts."""

import random
import time
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node

from benchmarks.load.robots import Robot, Tally
from opmatsp_allocator.fleet.messages import Code, TaskRequest
from opmatsp_allocator.model.entities import Point
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.conversions import to_message
from opmatsp_allocator.ros.common.robot_link import FleetTopics
from opmatsp_allocator.ros.common.running import wall_timer
from opmatsp_interfaces import msg, srv

FIRST_BURST_SECONDS = 5.0
BURST_PERIOD_SECONDS = 180.0

_TICK_SECONDS = 0.02


@dataclass(frozen=True)
class Load:
    robots: int
    rate: float
    """Requests a second on task_requests."""
    burst: int
    """Requests in one call of submit_tasks."""
    duration: float
    seed: int
    floor: tuple[int, int] = (100, 60)
    """The width and depth that the tasks are spread over."""

    @property
    def robot_ids(self) -> list[str]:
        return [f"agv_{number}" for number in range(self.robots)]


class Traffic(Node):
    def __init__(self, load: Load, **options: Any) -> None:
        super().__init__("traffic", enable_rosout=False, start_parameter_services=False, **options)
        self.tally = Tally()
        self.reports: list[msg.AllocationReport] = []
        self.burst_seconds: list[float] = []
        """From each call until an answer that accepted all of its tasks."""
        self.sent = self.bursts = 0
        self._load, self._chance = load, random.Random(load.seed)
        self._began: float | None = None
        self._streamed = self._made = 0
        topics = FleetTopics(self)
        self.robots = [
            Robot(topics, name, self._place(), number / load.robots, self.tally)
            for number, name in enumerate(load.robot_ids)
        ]
        self._requests = self.create_publisher(msg.TaskRequest, "task_requests", qos.EVENTS)
        self._submit = self.create_client(srv.SubmitTasks, "submit_tasks")
        self._burst = [self._request() for _ in range(load.burst)]
        self.create_subscription(
            msg.AllocationReport, "allocation_report", self._on_report, qos.LATCHED_STREAM
        )
        # A warehouse system would listen, and the allocator has to pay for that.
        self.create_subscription(msg.TaskStatus, "task_status", _ignore, qos.EVENTS, raw=True)
        wall_timer(self, _TICK_SECONDS, self._tick)

    @property
    def connected(self) -> bool:
        return self._submit.service_is_ready() and self._requests.get_subscription_count() > 0

    def begin(self) -> None:
        self._began = time.monotonic()
        self.tally.poses, self.tally.longest_without_lease = 0, 0.0
        del self.tally.deliveries[:]

    def _tick(self) -> None:
        now = time.monotonic()
        for robot in self.robots:
            robot.tick(now)
        if self._began is None:
            return
        elapsed = min(now - self._began, self._load.duration)
        while self._streamed < int(elapsed * self._load.rate):
            self._requests.publish(self._request())
            self._streamed += 1
            self.sent += 1
        if self._burst and elapsed >= FIRST_BURST_SECONDS + self.bursts * BURST_PERIOD_SECONDS:
            self._send_burst()

    def _send_burst(self) -> None:
        # The messages are made once, since making them now would hold up every robot.
        self.bursts += 1
        for number, request in enumerate(self._burst):
            request.id = f"burst_{self.bursts}_{number}"
        self.sent += len(self._burst)
        asked_at = time.monotonic()

        def answered(call: Any) -> None:
            if call.result().code == Code.OK:
                self.burst_seconds.append(time.monotonic() - asked_at)

        call = self._submit.call_async(srv.SubmitTasks.Request(tasks=self._burst))
        call.add_done_callback(answered)

    def _on_report(self, report: msg.AllocationReport) -> None:
        self.reports.append(report)

    def _request(self) -> msg.TaskRequest:
        """Two in three go to one of the stations along a wall."""
        self._made += 1
        kind = self._chance.choice(("pick", "replenish", "move"))
        station = (0.0, float(self._chance.randrange(0, self._load.floor[1] + 1, 3)))
        target: Any = {"destination": self._place()} if kind == "move" else {"station": station}
        request = TaskRequest(id=f"task_{self._made}", kind=kind, pod=self._place(), **target)
        return to_message(request)

    def _place(self) -> Point:
        width, depth = self._load.floor
        return float(self._chance.randint(1, width)), float(self._chance.randint(0, depth))


def _ignore(_message: bytes) -> None:
    pass
