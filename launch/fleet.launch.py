"""The allocator and an executor for each robot of a fleet file, beside your own Nav2 stacks."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription
from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.fleet_file import load_fleet
from opmatsp_allocator.ros.launch_support.common import (
    allocator_node,
    argument_value,
    common_arguments,
    respawn_argument,
)
from opmatsp_allocator.ros.launch_support.executors import executor_nodes, rviz_actions


def nodes(context):
    fleet_file = LaunchConfiguration("fleet_file").perform(context)
    if not fleet_file:
        raise InputError("name the robots in a fleet file, and pass it as fleet_file:=PATH")
    robot_ids = [robot.id for robot in load_fleet(fleet_file).robots]
    if not robot_ids:
        raise InputError(f"{fleet_file} names no robot")
    zone = LaunchConfiguration("namespace").perform(context)
    respawn = IfCondition(LaunchConfiguration("use_respawn")).evaluate(context)
    executors = {"respawn": respawn, "fleet_file": argument_value("fleet_file")}
    if IfCondition(LaunchConfiguration("robot_namespaces")).evaluate(context):
        return [*executor_nodes(zone, robot_ids, **executors), allocator_node()]
    if len(robot_ids) > 1:
        raise InputError(
            f"robot_namespaces:=false is for one robot, but {fleet_file} names {len(robot_ids)}"
        )
    # Left to itself, launch would read an id such as `on` as a boolean.
    robot_id = ParameterValue(robot_ids[0], value_type=str)
    return [
        *executor_nodes(zone, [""], robot_id=robot_id, **executors),
        allocator_node(robot_namespaces=False),
    ]


def generate_launch_description():
    return LaunchDescription(
        [
            *common_arguments(),
            respawn_argument(),
            DeclareLaunchArgument(
                "robot_namespaces",
                default_value="true",
                description="false for one robot whose Nav2 has no namespace of its own.",
            ),
            OpaqueFunction(function=nodes),
            *rviz_actions(),
        ]
    )
