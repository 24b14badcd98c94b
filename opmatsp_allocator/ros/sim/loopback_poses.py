"""Puts Nav2's loopback simulators at their robots' starts, and tells where they are since.

A loopback simulator waits for an `initialpose`, and publishes only odometry that counts from
there. The executor needs a pose in the map's frame.
"""

import math
from dataclasses import dataclass
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import LaserScan

from opmatsp_allocator.files.fleet_file import Pose, load_fleet
from opmatsp_allocator.fleet.settings import setting
from opmatsp_allocator.ros.common.parameters import declare_settings
from opmatsp_allocator.ros.common.poses import pose_message, pose_of
from opmatsp_allocator.ros.common.qos import NEWEST
from opmatsp_allocator.ros.common.running import run_node, wall_timer

PERIOD_SECONDS = 0.2


@dataclass(frozen=True, kw_only=True)
class LoopbackSettings:
    fleet_file: str = setting("", "Names the robots and their starts.")


class _Robot:
    def __init__(self, node: Node, robot_id: str, start: Pose) -> None:
        self._node, self._start, self._pose = node, start, start
        self._placed = False
        self._initial = node.create_publisher(
            PoseWithCovarianceStamped, f"{robot_id}/initialpose", 1
        )
        self._poses = node.create_publisher(PoseStamped, f"{robot_id}/pose", 1)
        node.create_subscription(Odometry, f"{robot_id}/odom", self._on_odometry, NEWEST)
        node.create_subscription(LaserScan, f"{robot_id}/scan", self._on_scan, NEWEST, raw=True)

    def publish(self) -> None:
        stamped = pose_message(self._pose, "map")
        stamped.header.stamp = self._node.get_clock().now().to_msg()
        if self._placed:
            self._poses.publish(stamped)
        else:
            initial = PoseWithCovarianceStamped(header=stamped.header)
            initial.pose.pose = stamped.pose
            self._initial.publish(initial)

    def _on_scan(self, _message: bytes) -> None:
        # The simulator begins to scan once it has its place.
        self._placed = True

    def _on_odometry(self, message: Odometry) -> None:
        moved, turn = pose_of(message.pose.pose), self._start.yaw or 0.0
        self._pose = Pose(
            self._start.x + moved.x * math.cos(turn) - moved.y * math.sin(turn),
            self._start.y + moved.x * math.sin(turn) + moved.y * math.cos(turn),
            turn + (moved.yaw or 0.0),
        )


class LoopbackPoses(Node):
    def __init__(self, **options: Any) -> None:
        super().__init__("loopback_poses", **options)
        fleet = load_fleet(declare_settings(self, LoopbackSettings).fleet_file)
        self._robots = [_Robot(self, each.id, each.start) for each in fleet.robots if each.start]
        wall_timer(self, PERIOD_SECONDS, self._publish)

    def _publish(self) -> None:
        for robot in self._robots:
            robot.publish()


def main() -> int:
    return run_node(LoopbackPoses)
