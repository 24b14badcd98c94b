"""What the launch files share: their arguments, and how they start our nodes."""

from collections.abc import Mapping
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from opmatsp_allocator.ros.launch_support.processes import PACKAGE
from opmatsp_allocator.ros.launch_support.processes import shared_file as shared_file
from opmatsp_allocator.solvers import SOLVER_NAMES


def common_arguments(**defaults: str) -> list[DeclareLaunchArgument]:
    """The arguments that every launch file takes, with any other `defaults`."""
    arguments = {
        "namespace": ("", "The namespace of the allocator, its robots and their topics."),
        "params_file": (shared_file("config", "allocator.yaml"), "The nodes' ROS parameters."),
        "fleet_file": ("", "The YAML file that names the robots, stations, chargers and map."),
        "solver": ("", "What plans each window. Empty: the params_file's solver, or auto."),
        "use_sim_time": ("false", "Whether to take the time from /clock."),
        "autostart": ("true", "Whether the allocator configures and activates itself."),
        "log_level": ("info", "debug, info, warn, error or fatal."),
    }
    choices = {"solver": ["", *SOLVER_NAMES]}
    return [
        DeclareLaunchArgument(
            name,
            default_value=defaults.get(name, value),
            description=meaning,
            choices=choices.get(name),
        )
        for name, (value, meaning) in arguments.items()
    ]


def argument_value(name: str, value_type: type = str) -> ParameterValue:
    """A launch argument as a node's parameter."""
    return ParameterValue(LaunchConfiguration(name), value_type=value_type)


def clock_parameter() -> dict[str, Any]:
    return {"use_sim_time": argument_value("use_sim_time", bool)}


def logging_options() -> dict[str, Any]:
    return {"ros_arguments": ["--log-level", LaunchConfiguration("log_level")], "output": "screen"}


def package_node(
    executable: str,
    name: str | None = None,
    namespace: Any = None,
    parameters: Mapping[str, Any] | None = None,
    **options: Any,
) -> Node:
    """One of our nodes under the common arguments. `parameters` override the params_file."""
    overrides = {**clock_parameter(), **(parameters or {})}
    return Node(
        package=PACKAGE,
        executable=executable,
        name=name or executable,
        namespace=LaunchConfiguration("namespace") if namespace is None else namespace,
        parameters=[LaunchConfiguration("params_file"), overrides],
        **logging_options(),
        **options,
    )


def end_launch(event: Any, context: Any) -> list[Shutdown]:
    """For a node's `on_exit`: its end is the launch's, which fails if the node did."""
    if context.is_shutdown:
        return []
    if event.returncode:
        # Launch has no other way to a failing exit status.
        raise RuntimeError(f"{event.process_name} ended with status {event.returncode}")
    return [Shutdown(reason=f"{event.process_name} has finished")]


def allocator_node(**parameters: Any) -> OpaqueFunction:
    """The allocator under the common arguments. Its end is the launch's, unless `use_respawn`."""

    def node(context: Any) -> list[Node]:
        arguments = {"autostart": argument_value("autostart", bool)}
        # Left empty, an argument must not hide what the params_file says.
        for name in ("fleet_file", "solver"):
            if LaunchConfiguration(name).perform(context):
                arguments[name] = argument_value(name)
        ending: dict[str, Any] = {"on_exit": end_launch}
        if IfCondition(LaunchConfiguration("use_respawn", default="false")).evaluate(context):
            ending = {"respawn": True, "respawn_delay": 1.0}
        return [package_node("allocator", parameters=arguments | parameters, **ending)]

    return OpaqueFunction(function=node)


def respawn_argument() -> DeclareLaunchArgument:
    """For the launch files whose allocator keeps its journal from run to run."""
    meaning = "Whether a node that dies is started again, to go on from what it stored."
    return DeclareLaunchArgument("use_respawn", default_value="false", description=meaning)
