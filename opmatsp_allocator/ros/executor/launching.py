"""How launch files start the executors and RViz."""

from collections.abc import Iterable
from typing import Any

from launch.action import Action
from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from opmatsp_allocator.ros.launching import argument_value, package_node, shared_file


def absolute_name(*parts: str) -> str:
    """A ROS name from the root, whether or not its parts are empty or have slashes."""
    return "/" + "/".join(filter(None, (part.strip("/") for part in parts)))


def executor_nodes(
    zone: str, robot_ids: Iterable[str], *, respawn: bool = False, **parameters: Any
) -> list[Node]:
    """An executor in each robot's namespace, below the allocator's namespace `zone`."""
    return [
        package_node(
            "nav2_executor",
            namespace=absolute_name(zone, robot),
            parameters=parameters,
            respawn=respawn,
            respawn_delay=1.0,
        )
        for robot in robot_ids
    ]


def rviz_actions() -> list[Action]:
    """The argument `rviz`, and RViz with our configuration if it is true."""
    return [
        DeclareLaunchArgument("rviz", default_value="false", description="Whether to open RViz."),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=LaunchConfiguration("namespace"),
            arguments=["-d", shared_file("config", "opmatsp.rviz")],
            parameters=[{"use_sim_time": argument_value("use_sim_time", bool)}],
            condition=IfCondition(LaunchConfiguration("rviz")),
        ),
    ]
