"""What ros_gz_bridge carries between Gazebo and ROS."""

from pathlib import Path

import yaml

# Topic, its type in ROS, its type in Gazebo, direction.
ROBOT_TOPICS = (
    ("cmd_vel", "geometry_msgs/msg/Twist", "gz.msgs.Twist", "ROS_TO_GZ"),
    ("scan", "sensor_msgs/msg/LaserScan", "gz.msgs.LaserScan", "GZ_TO_ROS"),
    ("odom", "nav_msgs/msg/Odometry", "gz.msgs.Odometry", "GZ_TO_ROS"),
    ("tf", "tf2_msgs/msg/TFMessage", "gz.msgs.Pose_V", "GZ_TO_ROS"),
)
KEYS = ("ros_topic_name", "gz_topic_name", "ros_type_name", "gz_type_name", "direction")


def write_bridge(robot_ids: list[str], path: Path) -> None:
    """One bridge for the whole fleet, since a clock that is bridged twice jumps back.

    The robots' ROS topics are relative, so they follow the bridge's namespace.
    """
    rows = [("/clock", "/clock", "rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS")]
    rows += [
        (f"{robot}/{topic}", f"/{robot}/{topic}", ros_type, gz_type, direction)
        for robot in robot_ids
        for topic, ros_type, gz_type, direction in ROBOT_TOPICS
    ]
    path.write_text(yaml.safe_dump([dict(zip(KEYS, row, strict=True)) for row in rows]))
