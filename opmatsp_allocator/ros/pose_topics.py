"""Follows a robot's pose, on whichever topic and with whichever QoS it is published."""

import math
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Pose, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from opmatsp_allocator.ros import qos
from opmatsp_allocator.ros.warnings import Warnings

POSE_TYPES = {"pose": PoseStamped, "amcl_pose": PoseWithCovarianceStamped, "odom": Odometry}


def is_frame(frame_id: str, expected: str) -> bool:
    """Whether a message's frame is the expected one. A message that names none is trusted."""
    return not frame_id or frame_id.lstrip("/") == expected.lstrip("/")


class PoseSubscription:
    """Passes on the usable poses of `<prefix>/<source>`, and warns of the others."""

    def __init__(
        self,
        node: Node,
        prefix: str,
        source: str,
        frame_id: str,
        callback: Callable[[Pose], None],
        warnings: Warnings | None = None,
    ) -> None:
        self._node, self._frame_id, self._callback = node, frame_id, callback
        self._warnings = warnings or Warnings(node)
        self._type = POSE_TYPES[source]
        self._heard = False
        self._subscriptions: list[Any] = []
        self._topic = node.resolve_topic_name(f"{prefix}/{source}" if prefix else source)
        self._subscribe(qos.NEWEST)
        if source == "amcl_pose":
            self._subscribe(qos.LATCHED)

    def look_for_latched(self) -> None:
        """Call this now and then: a parked robot's only pose may be one that was latched.

        Asking every publisher for its history would make those that keep none log a warning.
        """
        if self._heard or len(self._subscriptions) != 1:
            return
        offers = (each.qos_profile for each in self._node.get_publishers_info_by_topic(self._topic))
        if any(
            offer.durability == DurabilityPolicy.TRANSIENT_LOCAL
            and offer.reliability == ReliabilityPolicy.RELIABLE
            for offer in offers
        ):
            self._subscribe(qos.LATCHED)

    def destroy(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())

    def _subscribe(self, profile: Any) -> None:
        quiet = qos.SubscriptionEventCallbacks(use_default_callbacks=False)
        self._subscriptions.append(
            self._node.create_subscription(
                self._type, self._topic, self._receive, profile, event_callbacks=quiet
            )
        )

    def _receive(self, message: Any) -> None:
        self._heard = True
        pose = message.pose if self._type is PoseStamped else message.pose.pose
        frame, position = message.header.frame_id, pose.position
        if not is_frame(frame, self._frame_id):
            fault = f"is in the frame {frame!r}, not {self._frame_id!r}"
        elif not math.isfinite(position.x + position.y):
            fault = f"is at ({position.x}, {position.y})"
        else:
            self._callback(pose)
            return
        self._warnings.warn(self._topic, f"ignoring a pose on {self._topic} that {fault}")
