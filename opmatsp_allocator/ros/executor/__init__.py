"""The Nav2 executor: one node a robot, which turns its task sequence into Nav2 goals."""

from importlib.util import find_spec

from rclpy.node import Node

from opmatsp_allocator.errors import AllocatorError
from opmatsp_allocator.ros.common.running import run_node


def require_nav2_msgs() -> None:
    if not find_spec("nav2_msgs"):
        raise AllocatorError("nav2_msgs is missing: sudo apt install ros-$ROS_DISTRO-nav2-msgs")


def main() -> int:
    def make_node() -> Node:
        require_nav2_msgs()
        from opmatsp_allocator.ros.executor.node import Nav2Executor

        return Nav2Executor()

    return run_node(make_node)
