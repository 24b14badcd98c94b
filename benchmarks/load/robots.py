"""Robots that cost little, as they share the cores with the allocator.

Each runs the real agent. It jumps to the end of a drive when that is due, and sends its pose as
bytes that were serialised when it last moved.
"""

import math
import time
from array import array
from collections import Counter

from geometry_msgs.msg import PoseStamped
from rclpy.serialization import serialize_message

from opmatsp_allocator.fleet.agent import Action, Agent, Step
from opmatsp_allocator.fleet.settings import RobotProfile
from opmatsp_allocator.model.entities import Point
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.conversions import from_message
from opmatsp_allocator.ros.common.robot_link import FleetTopics, new_session
from opmatsp_interfaces import msg

SPEED = 100.0
"""Metres a second, so that 200 robots can do some 150 tasks a second."""
POSE_SECONDS = 0.1
HEARTBEAT_SECONDS = 0.5


class Tally:
    """What the robots saw and did."""

    def __init__(self) -> None:
        self.executions: Counter[str] = Counter()
        self.poses = 0
        self.deliveries = array("d")
        """Seconds from each sequence's stamp until its robot had it."""
        self.longest_without_lease = 0.0


class Robot:
    def __init__(
        self, topics: FleetTopics, name: str, place: Point, phase: float, tally: Tally
    ) -> None:
        """`phase`, from 0 to 1, spreads the robots' messages over their periods."""
        self.leased_at: float | None = None
        self._topics, self._tally = topics, tally
        self._agent = Agent(
            RobotProfile(name, SPEED), new_session(), heartbeat_period=HEARTBEAT_SECONDS
        )
        self._step: Step | None = None
        self._step_ends = math.inf
        self._next_pose = time.monotonic() + phase * POSE_SECONDS
        self._next_poll = time.monotonic() + phase * HEARTBEAT_SECONDS
        self._pose = PoseStamped()
        self._pose.header.frame_id = topics.frame_id
        self._move_to(place)
        node = topics.node
        self._poses = node.create_publisher(PoseStamped, f"{name}/pose", qos.STREAM)
        node.create_subscription(
            msg.TaskSequence, f"{name}/task_sequence", self._on_sequence, qos.LATCHED
        )
        node.create_subscription(msg.Lease, f"{name}/lease", self._on_lease, qos.NEWEST)

    def tick(self, now: float) -> None:
        if now >= self._next_pose:
            self._next_pose += POSE_SECONDS * (1 + (now - self._next_pose) // POSE_SECONDS)
            self._poses.publish(self._pose_bytes)
            self._tally.poses += 1
        if now >= self._next_poll or now >= self._step_ends:
            self._poll(time.monotonic())

    def _on_sequence(self, message: msg.TaskSequence) -> None:
        stamp, now = message.header.stamp, time.monotonic()
        self._tally.deliveries.append(time.time() - stamp.sec - 1e-9 * stamp.nanosec)
        # The agent acts on the committed task alone.
        message.tasks, message.waypoints = [task for task in message.tasks if task.ticket], []
        self._agent.on_sequence(from_message(message), now)
        self._poll(now)

    def _on_lease(self, message: msg.Lease) -> None:
        now, tally = time.monotonic(), self._tally
        tally.longest_without_lease = max(
            tally.longest_without_lease, now - (self.leased_at or now)
        )
        self.leased_at = now
        self._agent.on_lease(from_message(message), now)
        if self._step is None:
            self._poll(now)

    def _poll(self, now: float) -> None:
        while True:
            if self._step and now >= self._step_ends:
                self._finish(self._step, now)
            output = self._agent.poll(now)
            self._topics.send(output)
            if output.state:
                self._next_poll = now + HEARTBEAT_SECONDS
            if output.step is not self._step:
                self._step = output.step
                self._step_ends = now + self._seconds_for(output.step)
            if now < self._step_ends:
                return

    def _seconds_for(self, step: Step | None) -> float:
        if step is None or self._agent.position is None:
            return math.inf
        (x, y), (to_x, to_y) = self._agent.position, step.place
        return step.duration + (abs(to_x - x) + abs(to_y - y)) / SPEED

    def _finish(self, step: Step, now: float) -> None:
        if step.action is Action.DRIVE:
            self._move_to(step.place)
        elif step.action is Action.LOWER and step.task:
            self._tally.executions[step.task.id] += 1
        self._agent.step_done(step, now)

    def _move_to(self, place: Point) -> None:
        self._agent.position = place
        self._pose.pose.position.x, self._pose.pose.position.y = place
        self._pose_bytes = serialize_message(self._pose)
