"""Simulated AGVs that stand in for Nav2 stacks, so that the real executor can drive them."""

from rclpy.node import Node

from opmatsp_allocator.ros.common.running import run_node
from opmatsp_allocator.ros.executor import require_nav2_msgs


def main() -> int:
    def make_node() -> Node:
        require_nav2_msgs()
        from opmatsp_allocator.ros.sim.nav2.node import SimulatedNav2

        return SimulatedNav2()

    return run_node(make_node)
