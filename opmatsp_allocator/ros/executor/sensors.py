"""What the executor forwards to the allocator: the robot's pose and its battery's level."""

import math

from geometry_msgs.msg import Pose as PoseMessage
from rclpy.node import Node
from sensor_msgs.msg import BatteryState

from opmatsp_allocator.files.fleet_file import Pose
from opmatsp_allocator.ros.common.pose_topics import PoseSubscription
from opmatsp_allocator.ros.common.poses import pose_of
from opmatsp_allocator.ros.common.qos import NEWEST
from opmatsp_allocator.ros.common.running import wall_timer
from opmatsp_allocator.ros.common.tf_poses import TfListener, TfPose
from opmatsp_allocator.ros.common.warnings import Warnings
from opmatsp_allocator.ros.executor.settings import ExecutorSettings

# Some drivers report a full battery as slightly more than 1.
MAX_LEVEL = 1.05


class Sensors:
    def __init__(
        self, node: Node, settings: ExecutorSettings, robot_id: str, transforms: TfListener
    ) -> None:
        self.pose: Pose | None = None
        self.battery = math.nan
        self._warnings = Warnings(node)
        self._robot_id, self._scale = robot_id, settings.battery_scale
        source, frame_id, base = settings.pose_source, settings.frame_id, settings.base_frame
        self.pose_source = (
            TfPose(transforms, node, "", robot_id, frame_id, base, self._on_pose)
            if source == "tf"
            else PoseSubscription(node, "", source, frame_id, self._on_pose)
        )
        wall_timer(node, 1.0, self.pose_source.adapt)
        self._battery_topic = node.resolve_topic_name("battery_state")
        node.create_subscription(BatteryState, "battery_state", self._on_battery, NEWEST)

    def _on_pose(self, message: PoseMessage) -> None:
        self.pose = pose_of(message)

    def _on_battery(self, message: BatteryState) -> None:
        level = message.percentage / self._scale
        if math.isnan(level) or 0.0 <= level <= MAX_LEVEL:
            self.battery = min(level, 1.0)
        else:
            self.battery = math.nan
            text = (
                f"robot {self._robot_id!r} will not be sent to charge: the percentage on "
                f"{self._battery_topic} must be on a scale from 0 to {self._scale:g}, not "
                f"{message.percentage:g}"
            )
            if self._scale < message.percentage <= 100 * MAX_LEVEL:
                text += ". If its scale is 0 to 100, set the executor's battery_scale to 100"
            self._warnings.warn("battery", text)
