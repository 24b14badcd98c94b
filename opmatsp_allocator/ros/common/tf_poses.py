"""Follows robots' poses in TF, on each robot's own topics or on the global ones.

On its own topics a robot's frames may be plain, as Nav2 has them. On the global topics they must
have the robot's prefix, or else one robot's pose would be taken for another's.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

from geometry_msgs.msg import Point, Pose, Quaternion
from rclpy.node import Node
from rclpy.timer import Timer

from opmatsp_allocator.errors import AllocatorError
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.pose_topics import TF_TYPE, published_instead
from opmatsp_allocator.ros.common.running import wall_timer
from opmatsp_allocator.ros.common.transform_tree import TransformTree
from opmatsp_allocator.ros.common.warnings import Warnings, listed

LOOKUP_SECONDS = 0.1


def require_tf2_msgs() -> None:
    if not find_spec("tf2_msgs"):
        raise AllocatorError(
            "pose_source tf needs tf2_msgs: sudo apt install ros-$ROS_DISTRO-tf2-msgs"
        )


class TfTopics(NamedTuple):
    dynamic: str
    static: str


class TfListener:
    """Keeps one tree for each pair of topics, however many robots look into it."""

    def __init__(self, node: Node) -> None:
        self._node, self._warnings = node, Warnings(node)
        self.trees: dict[TfTopics, TransformTree] = {}
        self._subscriptions: dict[TfTopics, list[Any]] = {}
        self._robots: list[TfPose] = []
        self._timer: Timer | None = None

    def add(self, robot: "TfPose") -> None:
        require_tf2_msgs()
        self._robots.append(robot)
        self._timer = self._timer or wall_timer(self._node, LOOKUP_SECONDS, self._tick)
        for topics in robot.frames.keys() - self.trees.keys():
            self._subscribe(topics)

    def remove(self, robot: "TfPose") -> None:
        self._robots.remove(robot)
        if self._timer and not self._robots:
            self._node.destroy_timer(self._timer)
            self._timer = None
            self._drop_unused()

    def _tick(self) -> None:
        for robot in self._robots:
            robot.update()
        self._drop_unused()

    def _subscribe(self, topics: TfTopics) -> None:
        from tf2_msgs.msg import TFMessage

        tree = self.trees[topics] = TransformTree()
        self._subscriptions[topics] = [
            self._node.create_subscription(
                TFMessage, topic, partial(self._receive, tree, topic), profile
            )
            for topic, profile in zip(topics, (qos.TF, qos.TF_STATIC), strict=True)
        ]

    def _drop_unused(self) -> None:
        used = {topics for robot in self._robots for topics in robot.frames}
        for topics in self.trees.keys() - used:
            del self.trees[topics]
            for subscription in self._subscriptions.pop(topics):
                self._node.destroy_subscription(subscription)

    def _receive(self, tree: TransformTree, topic: str, message: Any) -> None:
        for link in message.transforms:
            parent, child = link.header.frame_id, link.child_frame_id
            t, q = link.transform.translation, link.transform.rotation
            if not tree.set(parent, child, (t.x, t.y, t.z), (q.x, q.y, q.z, q.w)):
                text = f"ignoring an invalid transform from {parent!r} to {child!r} on {topic}"
                self._warnings.warn(topic, text)


class TfPose:
    """Passes on the pose of a robot's base, whose own topics are `<prefix>/tf` and `tf_static`."""

    def __init__(
        self,
        listener: TfListener,
        node: Node,
        prefix: str,
        robot_id: str,
        frame_id: str,
        base_frame: str,
        callback: Callable[[Pose], None],
    ) -> None:
        self._listener, self._node, self._prefix = listener, node, prefix
        self._frame_id, self._callback = frame_id, callback
        self._revision = 0
        own, shared = (
            TfTopics(*(node.resolve_topic_name(start + name) for name in ("tf", "tf_static")))
            for start in (prefix and f"{prefix}/", "/")
        )
        base, namespace = base_frame.lstrip("/"), own.dynamic.rpartition("/")[0].strip("/")
        prefixes = dict.fromkeys(filter(None, (robot_id, namespace)))
        prefixed = [*(f"{each}/{base}" for each in prefixes), f"{robot_id}_{base}"]
        if base.startswith((f"{robot_id}/", f"{robot_id}_")):
            prefixed = [base]
        self.frames = {shared: prefixed, own: list(dict.fromkeys([*prefixed, base]))}
        """The names that the base may have on each pair of topics, until it is found on one."""
        listener.add(self)

    def update(self) -> None:
        for topics, frames in reversed(self.frames.items()):
            for frame in frames:
                if found := self._listener.trees[topics].lookup(frame, self._frame_id):
                    self.frames = {topics: [frame]}
                    if found.revision > self._revision:
                        self._revision = found.revision
                        self._callback(_pose_message(*found.transform))
                    return

    def adapt(self) -> None:
        """TF has one type and one QoS, so there is nothing to adapt to."""

    def explain(self) -> str:
        """Why there is no pose."""
        parts = []
        for topics, frames in reversed(self.frames.items()):
            tree = self._listener.trees[topics]
            known = tree.frames
            found = f"has the frames {listed(known, 8)}" if known else "has sent nothing"
            if base := next((frame for frame in frames if frame in known), None):
                found = f"has only {' -> '.join(tree.chain(base))}"
            parts.append(f"to {' or '.join(frames)} on {topics.dynamic}, which {found}")
        ours = [topics.dynamic for topics in self.frames]
        return (
            f"listening for {TF_TYPE} that leads from {self._frame_id} {', or '.join(parts)}. "
            + published_instead(self._node, self._prefix, ours)
        )

    def destroy(self) -> None:
        self._listener.remove(self)


def _pose_message(translation: tuple[float, ...], rotation: tuple[float, ...]) -> Pose:
    position = Point(**dict(zip("xyz", translation, strict=True)))
    orientation = Quaternion(**dict(zip("xyzw", rotation, strict=True)))
    return Pose(position=position, orientation=orientation)
