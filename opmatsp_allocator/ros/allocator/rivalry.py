"""Keeps a namespace to one active allocator.

An active allocator publishes a latched claim, and repeats it. Before it claims, a newcomer listens
through a new subscription, which only a live process can serve: so a restarted allocator never
hears its predecessor. Two that claim at once, or meet when a network heals, compare their claims,
and the later one stands back.

Standing back is for good. Otherwise a mere restart of the first would hand its robots to an
allocator that knows none of its tasks.
"""

import os
import secrets
import socket
import time
from dataclasses import replace
from pathlib import Path

from rclpy.node import Node
from rclpy.publisher import Publisher
from std_msgs.msg import String

from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.claims import TOPIC, Claim, claim_of

DISCOVERY_SECONDS = 0.5
"""A node listens until it is this old."""
ANSWER_SECONDS = 0.7
"""The wait for the claim of a publisher that DDS lists. It lists a killed one for a while."""
_PROCESS = secrets.token_hex(8)


class Rivalry:
    """Lasts for one activation. `rival` is set once this allocator must stand back."""

    def __init__(
        self, node: Node, created_at: float, journal: Path | None, journal_id: int
    ) -> None:
        self._node = node
        # The same in each activation, as the last one's claim may still be served for a moment.
        self._instance = f"{_PROCESS}-{id(node):x}"
        self.rival: Claim | None = None
        self._publisher: Publisher | None = None
        self._own: Claim | None = None
        self._subscription = node.create_subscription(String, TOPIC, self._hear, qos.LATCHED_STREAM)
        self._listen(created_at + DISCOVERY_SECONDS)
        self._began = time.monotonic()
        if self.rival is None:
            path = str(journal.absolute()) if journal else ""
            self._own = Claim(
                self._instance,
                socket.gethostname(),
                os.getpid(),
                path,
                journal_id,
                time.time(),
            )
            self._publisher = node.create_publisher(String, TOPIC, qos.LATCHED)
            self.repeat_claim()

    def repeat_claim(self) -> None:
        if self._publisher and self._own:
            self._publisher.publish(self._aged(self._own).message())

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)
        if self._publisher:
            self._node.destroy_publisher(self._publisher)

    def _aged(self, own: Claim) -> Claim:
        return replace(own, age=time.monotonic() - self._began)

    def _hear(self, message: String) -> None:
        claim, own = claim_of(message), self._own
        if claim is None or claim.instance == self._instance:
            return
        if own is None or claim.precedes(self._aged(own)):
            self.rival = claim

    def _listen(self, deadline: float) -> None:
        """This blocks, so that no call is answered before it is known who should answer."""
        subscription, listed = self._subscription, False
        while self.rival is None:
            if not listed and self._node.count_publishers(subscription.topic_name):
                listed, deadline = True, time.monotonic() + ANSWER_SECONDS
            if time.monotonic() >= deadline:
                return
            time.sleep(0.01)
            with subscription.handle:
                if taken := subscription.handle.take_message(String, False):
                    self._hear(taken[0])


def explain(rival: Claim, namespace: str) -> str:
    journal = f"the journal {rival.journal}" if rival.journal else "no journal"
    return (
        f"standing back, as another allocator was active in {namespace} first (process {rival.pid} "
        f"on {rival.host}, with {journal}). This one takes no tasks and commands no robots. "
        "Stop it, or give it a namespace of its own; to use it instead, stop the other and restart "
        "this one"
    )
