"""The topics under each robot's name, made as robots join and removed as they leave."""

import time
from collections.abc import Callable, Iterable

from geometry_msgs.msg import Pose
from nav_msgs.msg import Path
from rclpy.node import Node

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.fleet_file import load_fleet
from opmatsp_allocator.fleet.messages import Lease, TaskSequence
from opmatsp_allocator.model.entities import Point
from opmatsp_allocator.ros.allocator import cdr
from opmatsp_allocator.ros.allocator.options import Options
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.pose_topics import PoseSubscription
from opmatsp_allocator.ros.common.tf_poses import TfListener, TfPose, require_tf2_msgs
from opmatsp_allocator.ros.common.warnings import Warnings
from opmatsp_interfaces import msg

# Paths that nobody reads yet get this much of a tick.
UNREAD_PATH_SECONDS = 0.002
# Asking the ROS graph is slow, so the robots take turns.
MAX_GRAPH_QUERIES = 20


class _Robot:
    def __init__(self, node: Node, name: str, poses: PoseSubscription | TfPose | None) -> None:
        self.poses = poses
        self.sequences = node.create_publisher(
            msg.TaskSequence, f"{name}/task_sequence", qos.LATCHED
        )
        self.paths = node.create_publisher(Path, f"{name}/task_waypoints", qos.LATCHED)
        self.leases = node.create_publisher(msg.Lease, f"{name}/lease", qos.NEWEST)


class RobotTopics:
    def __init__(
        self,
        node: Node,
        options: Options,
        on_pose: Callable[[str, Point], None],
        warnings: Warnings,
    ) -> None:
        self._node, self._options = node, options
        self._on_pose, self._warnings = on_pose, warnings
        self._robots: dict[str, _Robot] = {}
        self._unsent_paths: dict[str, tuple[cdr.Header, tuple[Point, ...]]] = {}
        self._transforms = TfListener(node)
        self._sole_robot = "" if options.robot_namespaces else _sole_robot(options)
        if options.pose_source == "tf":
            require_tf2_msgs()

    def follow(self, robot_ids: Iterable[str]) -> None:
        """Have topics for these robots, and for no others."""
        wanted = dict.fromkeys(robot_ids)
        for name in [name for name in self._robots if name not in wanted]:
            self._remove(name)
        for name in wanted:
            self._robot(name)
        for name in list(self._robots)[:MAX_GRAPH_QUERIES]:
            robot = self._robots[name] = self._robots.pop(name)
            if robot.poses:
                robot.poses.adapt()

    def send(self, sequences: Iterable[TaskSequence], leases: Iterable[Lease]) -> None:
        header = cdr.Header(self._node.get_clock().now().nanoseconds, self._options.frame_id)
        changed = []
        for sequence in sequences:
            self._robot(sequence.robot_id).sequences.publish(cdr.pack_sequence(sequence, header))
            self._unsent_paths[sequence.robot_id] = header, sequence.waypoints
            changed.append(sequence.robot_id)
        for lease in leases:
            self._robot(lease.robot_id).leases.publish(cdr.pack_lease(lease))
        for name in dict.fromkeys(changed):
            if self._robots[name].paths.get_subscription_count():
                self._send_path(name)
        deadline = time.perf_counter() + UNREAD_PATH_SECONDS
        while self._unsent_paths and time.perf_counter() < deadline:
            self._send_path(next(iter(self._unsent_paths)))

    def renew(self, lease: Lease) -> None:
        """Any thread may call this."""
        if robot := self._robots.get(lease.robot_id):
            robot.leases.publish(cdr.pack_lease(lease))

    def explain_pose(self, robot_id: str) -> str:
        """Why a robot has no pose."""
        poses = self._robot(robot_id).poses
        return poses.explain() if poses else "its heartbeats have none; see its executor's log"

    def close(self) -> None:
        self.follow(())

    def _send_path(self, name: str) -> None:
        header, waypoints = self._unsent_paths.pop(name)
        self._robots[name].paths.publish(cdr.pack_path(waypoints, header))

    def _robot(self, name: str) -> _Robot:
        if name not in self._robots:
            self._robots[name] = _Robot(self._node, name, self._poses(name))
        return self._robots[name]

    def _poses(self, name: str) -> PoseSubscription | TfPose | None:
        source, frame_id = self._options.pose_source, self._options.frame_id
        if source == "none":
            return None

        def on_pose(pose: Pose) -> None:
            self._on_pose(name, (pose.position.x, pose.position.y))

        prefix = "" if name == self._sole_robot else name
        if source == "tf":
            base = self._options.base_frame
            return TfPose(self._transforms, self._node, prefix, name, frame_id, base, on_pose)
        return PoseSubscription(self._node, prefix, source, frame_id, on_pose, self._warnings)

    def _remove(self, name: str) -> None:
        robot = self._robots.pop(name)
        self._unsent_paths.pop(name, None)
        for publisher in (robot.sequences, robot.paths, robot.leases):
            self._node.destroy_publisher(publisher)
        if robot.poses:
            robot.poses.destroy()


def _sole_robot(options: Options) -> str:
    names = set(options.robots)
    if options.fleet_file:
        names |= {robot.id for robot in load_fleet(options.fleet_file, options.lanes_file).robots}
    if len(names) != 1:
        raise InputError(f"robot_namespaces false is for one robot, but {len(names)} are named")
    return names.pop()
