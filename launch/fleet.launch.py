"""The allocator and an executor for each robot of a fleet file, beside your own Nav2 stacks."""

from launch.actions import OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription
from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.fleet_file import load_fleet
from opmatsp_allocator.ros.executor.launching import executor_nodes, rviz_actions
from opmatsp_allocator.ros.launching import (
    allocator_node,
    argument_value,
    common_arguments,
    respawn_argument,
)


def executors(context):
    fleet_file = LaunchConfiguration("fleet_file").perform(context)
    if not fleet_file:
        raise InputError("name the robots in a fleet file, and pass it as fleet_file:=PATH")
    robot_ids = [robot.id for robot in load_fleet(fleet_file).robots]
    if not robot_ids:
        raise InputError(f"{fleet_file} names no robot")
    zone = LaunchConfiguration("namespace").perform(context)
    respawn = IfCondition(LaunchConfiguration("use_respawn")).evaluate(context)
    return executor_nodes(zone, robot_ids, respawn=respawn, fleet_file=argument_value("fleet_file"))


def generate_launch_description():
    return LaunchDescription(
        [
            *common_arguments(),
            respawn_argument(),
            OpaqueFunction(function=executors),
            allocator_node(),
            *rviz_actions(),
        ]
    )
