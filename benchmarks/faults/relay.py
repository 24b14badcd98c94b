"""Carries the topics between the allocator and some robots, and drops or repeats messages."""

import heapq
import random
import threading
import time
from collections import Counter
from collections.abc import Iterable
from itertools import count

import rclpy
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile

from benchmarks.faults.scenario import LEASE_SECONDS
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.running import make_executor, spin_until, wall_timer
from opmatsp_interfaces import msg

NAMESPACE = "relayed"
"""That of the robots behind the relay."""


class Relay:
    """A repeat comes up to two leases late, so it is out of date and out of order too."""

    def __init__(self, robots: Iterable[str], seed: int) -> None:
        self.shares = {"drop": 0.0, "repeat": 0.0}
        self.counts: Counter[str] = Counter()
        self._chance, self._order = random.Random(seed), count()
        self._echoes: list[tuple[float, int, Publisher, bytes]] = []
        self._context = rclpy.Context()
        self._context.init([], initialize_logging=False)
        self._node = rclpy.create_node("relay", context=self._context, enable_rosout=False)
        self._carry(msg.RobotState, "robot_states", qos.SAMPLES, inward=True)
        self._carry(msg.TaskReport, "task_reports", qos.EVENTS, inward=True)
        for name in robots:
            self._carry(msg.TaskSequence, f"{name}/task_sequence", qos.LATCHED, inward=False)
            self._carry(msg.Lease, f"{name}/lease", qos.NEWEST, inward=False)
        wall_timer(self._node, 0.05, self._send_echoes)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._spin, name="relay")
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._node.destroy_node()
        self._context.try_shutdown()

    def _carry(self, sort: type, topic: str, profile: QoSProfile, *, inward: bool) -> None:
        behind = f"{NAMESPACE}/{topic}"
        publisher = self._node.create_publisher(sort, topic if inward else behind, profile)

        def pass_on(message: bytes) -> None:
            if not self._befalls("drop"):
                publisher.publish(message)
            if self._befalls("repeat"):
                due = time.monotonic() + self._chance.uniform(0.0, 2 * LEASE_SECONDS)
                heapq.heappush(self._echoes, (due, next(self._order), publisher, message))

        self._node.create_subscription(
            sort, behind if inward else topic, pass_on, profile, raw=True
        )

    def _befalls(self, kind: str) -> bool:
        hit = self._chance.random() < self.shares[kind]
        self.counts[kind] += hit
        return hit

    def _send_echoes(self) -> None:
        while self._echoes and self._echoes[0][0] <= time.monotonic():
            _, _, publisher, message = heapq.heappop(self._echoes)
            publisher.publish(message)

    def _spin(self) -> None:
        executor = make_executor(self._context)
        executor.add_node(self._node)
        spin_until(executor, self._node, self._closing.is_set)
        executor.shutdown()
