"""How gazebo.launch.py starts Nav2, and the simulator that Nav2 drives."""

import shlex
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.action import Action
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.gazebo.scene import Scene
from opmatsp_allocator.gazebo.world import lidar_offset
from opmatsp_allocator.ros.executor.launching import absolute_name
from opmatsp_allocator.ros.launching import argument_value, package_node, shared_file

# Each package and its server, in the order of their activation.
SERVERS = {
    "nav2_controller": "controller_server",
    "nav2_planner": "planner_server",
    "nav2_bt_navigator": "bt_navigator",
}
NAV2_PACKAGES = (*SERVERS, "nav2_map_server", "nav2_lifecycle_manager", "tf2_ros")
# Every robot has a transform tree of its own, with the same frame names.
OWN_TRANSFORMS = [("/tf", "tf"), ("/tf_static", "tf_static")]
# Nav2's 4 s are too few while several stacks start on one computer.
BOND_TIMEOUT = 20.0


def require_packages(purpose: str, *packages: str) -> None:
    missing = [package for package in packages if not _installed(package)]
    if missing:
        debs = " ".join(f"ros-$ROS_DISTRO-{package.replace('_', '-')}" for package in missing)
        raise InputError(f"{purpose} needs more packages: sudo apt install {debs}")


def nav2_stacks(zone: str, scene: Scene) -> list[Action]:
    """One map server for the fleet, and a navigator, a planner and a controller for each robot."""
    map_parameters = {"yaml_filename": str(scene.map_file)}
    actions = [
        _node("nav2_map_server", "map_server", zone, map_parameters),
        _lifecycle_manager(zone, ["map_server"]),
    ]
    x, y, z = map(str, lidar_offset(Path(shared_file("config", "gazebo"))))
    mount = ["--x", x, "--y", y, "--z", z, "--frame-id", "base_link"]
    mount += ["--child-frame-id", "lidar_link"]
    tree = {"default_nav_to_pose_bt_xml": shared_file("config", "gazebo", "navigate.xml")}
    for robot in scene.fleet.robots:
        own = absolute_name(zone, robot.id)
        # A costmap is a node in a namespace of its own, where "scan" would mean another topic.
        topics = [
            *OWN_TRANSFORMS,
            ("scan", f"{own}/scan"),
            (f"{own}/map", absolute_name(zone, "map")),
        ]
        actions += [
            _node(
                package,
                server,
                own,
                LaunchConfiguration("nav2_params_file"),
                tree,
                remappings=topics,
            )
            for package, server in SERVERS.items()
        ]
        actions += [
            _lifecycle_manager(own, list(SERVERS.values())),
            _node(
                "tf2_ros",
                "static_transform_publisher",
                own,
                arguments=mount,
                remappings=OWN_TRANSFORMS,
            ),
        ]
    return actions


def gazebo(zone: str, scene: Scene, *, headless: bool) -> list[Action]:
    """Gazebo, whose end ends the launch, and its bridge."""
    options = ["-r", *(["-s", "--headless-rendering"] if headless else []), str(scene.world_file)]
    launch_file = Path(get_package_share_directory("ros_gz_sim"), "launch", "gz_sim.launch.py")
    return [
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(launch_file)),
            launch_arguments=[("gz_args", shlex.join(options)), ("on_exit_shutdown", "true")],
        ),
        _node("ros_gz_bridge", "parameter_bridge", zone, {"config_file": str(scene.bridge_file)}),
    ]


def loopback_simulators(zone: str, scene: Scene) -> list[Action]:
    """Nav2's own simulator without physics, once for each robot. Robots do not see each other."""
    parameters = {
        "base_frame_id": "base_link",
        "scan_frame_id": "lidar_link",
        "publish_clock": False,
        "update_duration": 0.04,
        # It casts its rays in Python, so they are few and short.
        "scan_publish_dur": 0.5,
        "scan_range_max": 4.0,
        "scan_angle_increment": 0.1,
    }
    names = [*OWN_TRANSFORMS, ("/map_server/map", absolute_name(zone, "map_server/map"))]
    namespaces = [absolute_name(zone, robot.id) for robot in scene.fleet.robots]
    return [
        package_node("loopback_poses", parameters={"fleet_file": str(scene.fleet_file)}),
        *(
            _node("nav2_loopback_sim", "loopback_simulator", own, parameters, remappings=names)
            for own in namespaces
        ),
    ]


def _lifecycle_manager(namespace: str, servers: list[str]) -> Node:
    parameters = {
        "node_names": servers,
        "autostart": argument_value("autostart", bool),
        "bond_timeout": BOND_TIMEOUT,
    }
    return _node("nav2_lifecycle_manager", "lifecycle_manager", namespace, parameters)


def _node(package: str, executable: str, namespace: str, *parameters: Any, **options: Any) -> Node:
    # No name is given, as it would also rename the nodes that a Nav2 server makes for itself.
    return Node(
        package=package,
        executable=executable,
        namespace=absolute_name(namespace),
        parameters=[*parameters, {"use_sim_time": argument_value("use_sim_time", bool)}],
        ros_arguments=["--log-level", LaunchConfiguration("log_level")],
        output="screen",
        **options,
    )


def _installed(package: str) -> bool:
    try:
        get_package_share_directory(package)
    except PackageNotFoundError:
        return False
    return True
