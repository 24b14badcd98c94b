"""The allocator, simulated AGVs and a stream of tasks. It ends with "N of N tasks done"."""

import atexit
import shutil
import tempfile
from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription
from opmatsp_allocator.ros.demo import nodes as demo
from opmatsp_allocator.ros.launch_support.common import (
    allocator_node,
    common_arguments,
    end_launch,
    package_node,
)
from opmatsp_allocator.ros.launch_support.executors import rviz_actions


def nodes(context):
    scratch = Path(tempfile.mkdtemp(prefix="opmatsp-demo-"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    files = (LaunchConfiguration(name).perform(context) for name in ("fleet_file", "tasks_file"))
    programs = demo.demo_nodes(*files, scratch)
    return [
        allocator_node(**programs.pop("allocator")),
        *(package_node(name, parameters=own, on_exit=end_launch) for name, own in programs.items()),
    ]


def generate_launch_description():
    return LaunchDescription(
        [
            *common_arguments(
                namespace=demo.NAMESPACE, params_file=demo.PARAMS_FILE, fleet_file=demo.FLEET_FILE
            ),
            DeclareLaunchArgument(
                "tasks_file",
                default_value=demo.TASKS_FILE,
                description="The tasks to submit, as JSON, YAML or CSV.",
            ),
            OpaqueFunction(function=nodes),
            *rviz_actions(),
        ]
    )
