"""The robot's end of the topics: sequences and leases in, heartbeats and reports out.

The protocol itself, with its leases and lift permissions, is in `fleet.agent`. This module keeps
its one rule for I/O: the agent's record is stored before any report or heartbeat is published, and
before any step starts. So a restarted robot knows all that it has said and begun.
"""

import secrets
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Header, String

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet.agent import Agent, AgentOutput, Step
from opmatsp_allocator.fleet.record import Record, RecordFile, StorageError
from opmatsp_allocator.fleet.settings import RobotProfile
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.conversions import from_message, to_message
from opmatsp_allocator.ros.common.discovery import likely_cause
from opmatsp_allocator.ros.common.running import seconds_now
from opmatsp_allocator.ros.common.warnings import Warnings
from opmatsp_interfaces import msg


def new_session() -> int:
    return secrets.randbits(63)


class FleetTopics:
    """An allocator's topics, as all the robots of one node use them.

    An empty `allocator_namespace` stands for the node's own.
    """

    def __init__(self, node: Node, allocator_namespace: str = "", frame_id: str = "map") -> None:
        self.node, self.frame_id = node, frame_id
        self.warnings = Warnings(node)
        self.leased = False
        """Whether a lease has ever come, which is the allocator's answer to a heartbeat."""
        self._prefix = allocator_namespace and allocator_namespace.rstrip("/") + "/"
        self._states = node.create_publisher(
            msg.RobotState, self._prefix + "robot_states", qos.SAMPLES
        )
        self._reports = node.create_publisher(
            msg.TaskReport, self._prefix + "task_reports", qos.EVENTS
        )

    def listen(self, agent: Agent, on_news: Callable[[], None]) -> None:
        """Feed the agent with its sequences and leases, and call `on_news` after each."""
        node, name = self.node, agent.profile.id

        def on_sequence(message: msg.TaskSequence) -> None:
            try:
                sequence = from_message(message)
            except InputError as error:
                self.warnings.warn(name, f"ignoring a sequence for robot {name!r}: {error}")
                return
            agent.on_sequence(sequence, seconds_now(node))
            on_news()

        def on_lease(message: msg.Lease) -> None:
            self.leased = True
            agent.on_lease(from_message(message), seconds_now(node))
            on_news()

        own = f"{self._prefix}{name}/"
        node.create_subscription(msg.TaskSequence, own + "task_sequence", on_sequence, qos.LATCHED)
        node.create_subscription(msg.Lease, own + "lease", on_lease, qos.NEWEST)

    def on_enabled(self, robot_id: str, callback: Callable[[], None]) -> None:
        """Call back whenever an operator enables the robot."""

        def receive(message: String) -> None:
            if message.data == robot_id:
                callback()

        self.node.create_subscription(String, self._prefix + "robot_enabled", receive, qos.EVENTS)

    def send(self, output: AgentOutput) -> None:
        """Publish what an agent has to say. Its record must be stored first."""
        for report in output.reports:
            self._reports.publish(to_message(report))
        if output.state:
            self._states.publish(to_message(output.state, header=self.header()))

    def explain_silence(self) -> str:
        """Why no lease has come."""
        topic = self._states.topic_name
        cause = likely_cause(self.node, "allocator", topic.rpartition("/")[0] or "/")
        if self._reports.get_subscription_count():
            cause += " It must be active, in handover mode, and accept the robot."
        return f"no allocator has answered the heartbeats on {topic}. {cause}"

    def header(self) -> Header:
        return Header(frame_id=self.frame_id, stamp=self.node.get_clock().now().to_msg())


class RobotLink:
    """One robot's agent, wired to the topics and to its record.

    `on_step` is called whenever what the robot should be doing changes. `options` go to the Agent.
    While the record cannot be stored, the robot stands still and says nothing.
    """

    def __init__(
        self,
        topics: FleetTopics,
        profile: RobotProfile,
        record_file: RecordFile | None,
        on_step: Callable[[Step | None], None],
        **options: Any,
    ) -> None:
        self._topics, self._record_file, self._on_step = topics, record_file, on_step
        record = record_file.load() if record_file else None
        self.agent = Agent(profile, new_session(), record, **options)
        self._unsaved: Record | None = None
        self._step: Step | None = None
        topics.listen(self.agent, self.poll)

    def poll(self) -> None:
        """Call this at least as often as heartbeats are due."""
        output = self.agent.poll(seconds_now(self._topics.node))
        step = None
        if self._store(output.record):
            self._topics.send(output)
            step = output.step
        if step != self._step:
            self._step = step
            self._on_step(step)

    def step_done(self, step: Step) -> None:
        self.agent.step_done(step, seconds_now(self._topics.node))
        self.poll()

    def step_failed(self, step: Step, reason: str, *, uncertain: bool = False) -> None:
        self.agent.step_failed(step, reason, seconds_now(self._topics.node), uncertain=uncertain)
        self.poll()

    def _store(self, record: Record | None) -> bool:
        """Whether the agent's record, as it is now, is safe."""
        self._unsaved = record or self._unsaved
        if self._unsaved and self._record_file:
            try:
                self._record_file.save(self._unsaved)
            except StorageError as error:
                name = self.agent.profile.id
                self._topics.warnings.warn((name, "record"), f"robot {name!r} waits: {error}")
                return False
        self._unsaved = None
        return True
