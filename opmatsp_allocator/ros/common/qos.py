"""The quality of service of each topic, and a subscription that suits any publisher."""

from collections import OrderedDict
from collections.abc import Callable
from functools import wraps
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:
    from rclpy.qos_event import SubscriptionEventCallbacks

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""Reliable, and a late subscriber gets the last message: sequences, waypoints and maps."""

LATCHED_STREAM = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""The same with a little history: the reports of the windows."""

EVENTS = QoSProfile(depth=5_000)
"""Reliable, with room for a burst: requests, reports and statuses.

Fast DDS keeps no more by default, and a deeper subscription that fills up hears nothing again.
"""

SAMPLES = QoSProfile(depth=1_000, reliability=ReliabilityPolicy.BEST_EFFORT)
"""For what many robots repeat anyway. As a subscription it matches every publisher."""

NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
"""For one robot's stream of poses or leases. As a subscription it matches every publisher."""

STREAM = QoSProfile(depth=10)
"""ROS's default, for a publisher. It matches every subscription that asks for no history."""

TF = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
"""For /tf, on which many publishers take turns."""

TF_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""For /tf_static, with room for the latched message of each publisher."""


class TolerantSubscription:
    """Keeps to `qos` with the publishers that offer it, and hears the others too.

    No one subscription can do both. When DDS reports a publisher that offers less, a best-effort
    subscription joins the first, and what arrives on both is passed on once.
    """

    def __init__(
        self,
        node: Node,
        message_type: type,
        topic: str,
        callback: Callable[[Any], None],
        qos: QoSProfile,
    ) -> None:
        self._node, self._callback = node, callback
        self._heard: OrderedDict[tuple[int, int], None] = OrderedDict()
        self._memory = 2 * qos.depth
        # Before Iron, rclpy does not say which publication a message is.
        receive = _with_info(self._receive) if hasattr(Subscription, "CallbackType") else callback

        def add_best_effort(_event: Any) -> None:
            if len(self._subscriptions) == 1:
                lenient = QoSProfile(depth=qos.depth, reliability=ReliabilityPolicy.BEST_EFFORT)
                self._subscriptions.append(
                    node.create_subscription(message_type, topic, receive, lenient)
                )

        events = SubscriptionEventCallbacks(incompatible_qos=add_best_effort)
        self._subscriptions: list[Subscription] = [
            node.create_subscription(message_type, topic, receive, qos, event_callbacks=events)
        ]

    def destroy(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())

    def _receive(self, message: Any, info: dict[str, Any]) -> None:
        publication = info["source_timestamp"], info["publication_sequence_number"]
        if publication in self._heard:
            return
        self._heard[publication] = None
        if len(self._heard) > self._memory:
            self._heard.popitem(last=False)
        self._callback(message)


def _with_info(callback: Callable[[Any, Any], None]) -> Callable[..., None]:
    """rclpy picks what to pass by the signature, but its events executor passes one pair."""

    @wraps(callback)
    def unpacking(*arguments: Any) -> None:
        callback(*(arguments[0] if len(arguments) == 1 else arguments))

    return unpacking
