"""How launch files start the executors and RViz."""

import math
from collections.abc import Iterable
from typing import Any

from launch.action import Action
from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from opmatsp_allocator.ros.launch_support.common import (
    clock_parameter,
    logging_options,
    shared_file,
)
from opmatsp_allocator.ros.launch_support.processes import PACKAGE

# A Python process uses one core, so a large fleet gets several.
ROBOTS_PER_PROCESS = 20
MAX_PROCESSES = 8


def absolute_name(*parts: str) -> str:
    """A ROS name from the root, whether or not its parts are empty or have slashes."""
    return "/" + "/".join(filter(None, (part.strip("/") for part in parts)))


def executor_nodes(
    allocator_ns: str,
    robot_ids: Iterable[str],
    *,
    respawn: bool = False,
    on_exit: Any = None,
    **parameters: Any,
) -> list[Node]:
    """An executor in each robot's namespace, below the allocator's.

    They share a few processes, since DDS may find only 32 on a host. An empty id stands for a
    robot with no namespace of its own. `parameters` override the params_file.
    """
    namespaces = [absolute_name(allocator_ns, robot) for robot in robot_ids]
    count = min(math.ceil(len(namespaces) / ROBOTS_PER_PROCESS), MAX_PROCESSES)
    overrides = {**clock_parameter(), **parameters}
    return [
        # It has no name, so that launch gives the overrides to every node in the process.
        Node(
            package=PACKAGE,
            executable="nav2_executors",
            arguments=[*["--respawn"] * respawn, *namespaces[index::count]],
            parameters=[LaunchConfiguration("params_file"), overrides],
            **logging_options(),
            on_exit=on_exit,
            respawn=respawn,
            respawn_delay=1.0,
        )
        for index in range(count)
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
            parameters=[clock_parameter()],
            condition=IfCondition(LaunchConfiguration("rviz")),
        ),
    ]
