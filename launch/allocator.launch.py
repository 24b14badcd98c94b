"""The allocator alone."""

from launch import LaunchDescription
from opmatsp_allocator.ros.launch_support.common import (
    allocator_node,
    common_arguments,
    respawn_argument,
)


def generate_launch_description():
    return LaunchDescription([*common_arguments(), respawn_argument(), allocator_node()])
