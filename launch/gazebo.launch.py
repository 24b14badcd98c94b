"""A warehouse in Gazebo Harmonic: AGVs, a Nav2 stack and an executor for each, and the allocator.

simulator:=loopback runs the same Nav2 stacks without Gazebo, and simulator:=builtin needs neither.
"""

import atexit
import shutil
import tempfile
from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction, SetLaunchConfiguration
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription
from opmatsp_allocator.errors import InputError
from opmatsp_allocator.gazebo.scene import write_scene
from opmatsp_allocator.gazebo.world import AGV_RADIUS
from opmatsp_allocator.ros.launch_support import simulation as nav2
from opmatsp_allocator.ros.launch_support.common import (
    allocator_node,
    common_arguments,
    end_launch,
    package_node,
    shared_file,
)
from opmatsp_allocator.ros.launch_support.distro import require_jazzy
from opmatsp_allocator.ros.launch_support.executors import executor_nodes, rviz_actions

FILES = Path(shared_file("config", "gazebo"))
# Where each simulator tells a robot's pose in the map's frame.
POSE_SOURCES = {"gazebo": "odom", "loopback": "pose", "builtin": "amcl_pose"}
ARGUMENTS = {
    "robots": ("2", "How many of the fleet file's robots take part, or all."),
    "headless": ("false", "Whether Gazebo runs without its window."),
    "layout_file": (FILES / "layout.yaml", "The floor and its racks."),
    "nav2_params_file": (FILES / "nav2.yaml", "The parameters of every robot's Nav2."),
    "tasks_file": (FILES / "tasks.yaml", "The tasks to submit, or none."),
    "exit_when_done": ("false", "Whether the launch ends with the last of those tasks."),
}


def value(context, name):
    return LaunchConfiguration(name).perform(context)


def is_set(context, name):
    return IfCondition(LaunchConfiguration(name)).evaluate(context)


def choose_clock(context):
    """Of the simulators, only Gazebo has a clock of its own."""
    if value(context, "use_sim_time") != "auto":
        return []
    in_gazebo = value(context, "simulator") == "gazebo"
    return [SetLaunchConfiguration("use_sim_time", str(in_gazebo).lower())]


def robot_count(context):
    robots = value(context, "robots")
    if robots != "all" and not robots.isdecimal():
        raise InputError(f"robots must be a number or all, not {robots!r}")
    return None if robots == "all" else int(robots)


def simulation(context, zone, scene):
    """All that stands in for the robots."""
    simulator = value(context, "simulator")
    if simulator == "builtin":
        return [package_node("simulated_nav2", parameters={"fleet_file": str(scene.fleet_file)})]
    require_jazzy(f"gazebo.launch.py with simulator:={simulator}")
    params_file = Path(value(context, "nav2_params_file"))
    if not params_file.is_file():
        raise InputError(f"nav2_params_file: there is no {params_file}")
    if simulator == "loopback":
        nav2.require_packages("simulator:=loopback", *nav2.NAV2_PACKAGES, "nav2_loopback_sim")
        return [*nav2.nav2_stacks(zone, scene, params_file), *nav2.loopback_simulators(zone, scene)]
    nav2.require_packages("Gazebo", *nav2.NAV2_PACKAGES, "ros_gz_bridge")
    gazebo = nav2.gazebo(zone, scene, headless=is_set(context, "headless"))
    return [*gazebo, *nav2.nav2_stacks(zone, scene, params_file)]


def tasks(context, scene):
    if value(context, "tasks_file") == "none":
        return []
    parameters = {"tasks_file": value(context, "tasks_file"), "fleet_file": str(scene.fleet_file)}
    if not is_set(context, "exit_when_done"):
        return [package_node("demo_tasks", parameters=parameters)]
    parameters["wait_for_operator"] = False
    return [package_node("demo_tasks", parameters=parameters, on_exit=end_launch)]


def warehouse(context):
    # Each run starts the robots afresh, so it must not find an earlier run's journal and records.
    folder = Path(tempfile.mkdtemp(prefix="opmatsp-warehouse-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    layout_file, fleet_file = (Path(value(context, each)) for each in ("layout_file", "fleet_file"))
    scene = write_scene(layout_file, fleet_file, robot_count(context), FILES, folder)
    zone = value(context, "namespace")
    return [
        *simulation(context, zone, scene),
        *executor_nodes(
            zone,
            [robot.id for robot in scene.fleet.robots],
            fleet_file=str(scene.fleet_file),
            on_exit=end_launch,
            record_folder=str(folder),
            pose_source=POSE_SOURCES[value(context, "simulator")],
        ),
        allocator_node(
            fleet_file=str(scene.fleet_file),
            journal=str(folder / "journal.sqlite3"),
            robot_radius=AGV_RADIUS,
            pose_source="none",
        ),
        *tasks(context, scene),
    ]


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "simulator",
                default_value="gazebo",
                choices=list(POSE_SOURCES),
                description="gazebo; loopback, which is Nav2 without physics; or builtin, "
                "which stands in for Nav2 too.",
            ),
            *(
                DeclareLaunchArgument(name, default_value=str(default), description=meaning)
                for name, (default, meaning) in ARGUMENTS.items()
            ),
            *common_arguments(
                fleet_file=str(FILES / "fleet.yaml"),
                params_file=str(FILES / "params.yaml"),
                use_sim_time="auto",
            ),
            # Several Nav2 stacks on one computer need more than launch's 5 s to end.
            SetLaunchConfiguration("sigterm_timeout", "30"),
            OpaqueFunction(function=choose_clock),
            OpaqueFunction(function=warehouse),
            *rviz_actions(),
        ]
    )
