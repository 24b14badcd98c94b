"""Follows a robot's pose, on whichever topic and with whichever type and QoS it is published."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from geometry_msgs.msg import Pose, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.discovery import discovery_advice
from opmatsp_allocator.ros.common.warnings import Warnings, listed

POSE_TYPES = {"pose": PoseStamped, "amcl_pose": PoseWithCovarianceStamped, "odom": Odometry}
"""Each topic's usual type. Any of them is taken on any: SLAM Toolbox's `pose` has AMCL's type."""
POSE_SOURCES = (*POSE_TYPES, "tf")
TF_TYPE = "tf2_msgs/msg/TFMessage"

_TYPES_BY_NAME = {
    f"{each.__module__.partition('.')[0]}/msg/{each.__name__}": each for each in POSE_TYPES.values()
}
# These have a pose's type, but do not say where a robot is.
_COMMANDS = ("goal_pose", "initialpose")


def is_frame(frame_id: str, expected: str) -> bool:
    """Whether a message's frame is the expected one. A message that names none is trusted."""
    return not frame_id or frame_id.lstrip("/") == expected.lstrip("/")


def published_instead(node: Node, prefix: str, listened_to: Collection[str]) -> str:
    """A sentence on the other topics that may have the pose of the robot under `prefix`."""
    own = node.resolve_topic_name(f"{prefix}/pose" if prefix else "pose").rpartition("/")[0]
    near, outside = [], []
    for topic, types in sorted(node.get_topic_names_and_types()):
        namespace, _, name = topic.rpartition("/")
        usable = [each for each in types if each in _TYPES_BY_NAME or each == TF_TYPE]
        if not usable or topic in listened_to or name in _COMMANDS:
            continue
        if f"{namespace}/".startswith(f"{own}/") or topic == "/tf":
            remedy = f"set pose_source to {name}"
            if name == "odom":
                remedy += ", if it is in the map's frame"
            if name not in POSE_SOURCES or namespace not in (own, ""):
                remedy = "remap to it"
            if name != "tf_static" and node.count_publishers(topic):
                near.append(f"{topic} ({usable[0]}; {remedy})")
        elif (
            own.startswith(f"{namespace}/")
            and name in POSE_SOURCES
            and node.count_publishers(topic)
        ):
            outside.append(f"{topic} ({usable[0]}; see robot_namespaces)")
    if near or outside:
        return f"Published instead: {listed(near + outside)}."
    return f"No other publisher of poses is found in {own or '/'}. {discovery_advice()}"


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
        self._prefix, self._heard, self._fault = prefix, False, ""
        self._subscriptions: list[Any] = []
        self._topic = node.resolve_topic_name(f"{prefix}/{source}" if prefix else source)
        self._subscribe(qos.NEWEST)
        if source == "amcl_pose":
            self._subscribe(qos.LATCHED)

    def adapt(self) -> None:
        """Call this now and then, to match the publishers' type and QoS until a pose comes.

        A parked robot's only pose may be one that was latched, but asking every publisher for its
        history would make those that keep none log a warning.
        """
        if self._heard:
            return
        if not self._subscriptions:
            # DDS allows a process one type for a topic, and the old one may not be gone yet.
            with suppress(RuntimeError):
                self._subscribe(qos.NEWEST)
            return
        publishers = self._node.get_publishers_info_by_topic(self._topic)
        offers = [(_TYPES_BY_NAME.get(each.topic_type), each.qos_profile) for each in publishers]
        types = [offered for offered, _ in offers if offered]
        if types and self._type not in types:
            self.destroy()
            self._type = types[0]
        elif len(self._subscriptions) == 1 and any(
            offered is self._type
            and offer.durability == DurabilityPolicy.TRANSIENT_LOCAL
            and offer.reliability == ReliabilityPolicy.RELIABLE
            for offered, offer in offers
        ):
            self._subscribe(qos.LATCHED)

    def explain(self) -> str:
        """Why there is no pose."""
        ours = next(name for name, each in _TYPES_BY_NAME.items() if each is self._type)
        types = {each.topic_type for each in self._node.get_publishers_info_by_topic(self._topic)}
        if self._fault:
            found = f"its last pose {self._fault}"
        elif types & _TYPES_BY_NAME.keys():
            found = "its publisher has sent none (AMCL needs an initial pose, and SLAM a move)"
        else:
            found = f"it has {listed(sorted(types))}" if types else "nothing publishes it"
        others = published_instead(self._node, self._prefix, [self._topic])
        return f"listening on {self._topic} for {ours}, but {found}. {others}"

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
        pose = message.pose if isinstance(message, PoseStamped) else message.pose.pose
        frame, position = message.header.frame_id, pose.position
        if not is_frame(frame, self._frame_id):
            fault = f"is in the frame {frame!r}, not {self._frame_id!r}"
        elif not math.isfinite(position.x + position.y):
            fault = f"is at ({position.x}, {position.y})"
        else:
            self._callback(pose)
            return
        self._fault = fault
        self._warnings.warn(self._topic, f"ignoring a pose on {self._topic} that {fault}")
