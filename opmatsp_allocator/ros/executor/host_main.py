"""The program nav2_executors. `host` has its workings, which cannot load without nav2_msgs."""

from rclpy.node import Node

from opmatsp_allocator.ros.common.running import run_node
from opmatsp_allocator.ros.executor import require_nav2_msgs


def main() -> int:
    def make_node() -> Node:
        require_nav2_msgs()
        from opmatsp_allocator.ros.executor.host import host_from_command_line

        return host_from_command_line()

    return run_node(make_node)
