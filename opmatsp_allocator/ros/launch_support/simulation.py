"""How gazebo.launch.py starts Nav2, and the simulator that Nav2 drives.

Each robot's Nav2 is one process, since every process is a DDS participant, and by default only the
first 32 of a host find each other.
"""

import shutil
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.action import Action
from launch.actions import ExecuteProcess
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import ComposableNodeContainer, LoadComposableNodes, Node
from launch_ros.descriptions import ComposableNode
from rclpy.exceptions import InvalidHandle

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.gazebo.scene import Scene
from opmatsp_allocator.gazebo.world import lidar_offset, server_command
from opmatsp_allocator.ros.launch_support.common import (
    argument_value,
    clock_parameter,
    end_launch,
    logging_options,
    package_node,
    shared_file,
)
from opmatsp_allocator.ros.launch_support.executors import absolute_name
from opmatsp_allocator.ros.launch_support.parameter_files import parameters_of

# Each server's package and class, in the order of their activation.
SERVERS = {
    "controller_server": ("nav2_controller", "nav2_controller::ControllerServer"),
    "planner_server": ("nav2_planner", "nav2_planner::PlannerServer"),
    "behavior_server": ("nav2_behaviors", "behavior_server::BehaviorServer"),
    "bt_navigator": ("nav2_bt_navigator", "nav2_bt_navigator::BtNavigator"),
}
COMPONENTS = SERVERS | {
    "map_server": ("nav2_map_server", "nav2_map_server::MapServer"),
    "lifecycle_manager": ("nav2_lifecycle_manager", "nav2_lifecycle_manager::LifecycleManager"),
    "lidar_mount": ("tf2_ros", "tf2_ros::StaticTransformBroadcasterNode"),
}
NAV2_PACKAGES = ("rclcpp_components", *(package for package, _ in COMPONENTS.values()))
# Every robot has a transform tree of its own, with the same frame names.
OWN_TRANSFORMS = [("/tf", "tf"), ("/tf_static", "tf_static")]


def require_packages(purpose: str, *packages: str) -> None:
    missing = [package for package in packages if not _installed(package)]
    if missing:
        debs = " ".join(f"ros-$ROS_DISTRO-{package.replace('_', '-')}" for package in missing)
        raise InputError(f"{purpose} needs more packages: sudo apt install {debs}")


def nav2_stacks(zone: str, scene: Scene, params_file: Path) -> list[Action]:
    """One map server for the fleet, and a Nav2 stack for each robot."""
    files = Path(shared_file("config", "gazebo"))
    mount = {"frame_id": "base_link", "child_frame_id": "lidar_link"}
    offset = zip("xyz", lidar_offset(files), strict=True)
    plain = {"lidar_mount": [mount, {f"translation.{axis}": length for axis, length in offset}]}
    actions = _container(zone, {"map_server": [{"yaml_filename": str(scene.map_file)}]}, {}, [])
    for robot in scene.fleet.robots:
        own = absolute_name(zone, robot.id)
        servers = {name: parameters_of(f"{own}/{name}", params_file) for name in SERVERS}
        # A user's file need not know of the server that our tree backs up with.
        servers["behavior_server"][:0] = parameters_of("/behavior_server", files / "nav2.yaml")
        servers["bt_navigator"].append({"default_nav_to_pose_bt_xml": str(files / "navigate.xml")})
        # A costmap is a node in a namespace of its own, where "scan" would mean another topic.
        topics = [("scan", f"{own}/scan"), (f"{own}/map", absolute_name(zone, "map"))]
        actions += _container(own, servers, plain, [*OWN_TRANSFORMS, *topics])
    return actions


def gazebo(zone: str, scene: Scene, *, headless: bool) -> list[Action]:
    """Gazebo and its bridge. The end of the server or of the window ends the launch.

    ros_gz_sim's launch file is not used: it starts `gz` in a shell, which passes no signal on.
    """
    if not shutil.which("gz"):
        raise InputError("Gazebo's `gz` is not on PATH: sudo apt install ros-$ROS_DISTRO-ros-gz")
    commands = {"gazebo": server_command(scene.world_file, headless=headless)}
    if not headless:
        commands["gazebo_window"] = ["gz", "sim", "-g"]
    return [
        *(
            ExecuteProcess(cmd=command, name=name, output="screen", on_exit=end_launch)
            for name, command in commands.items()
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


def _container(
    namespace: str,
    servers: dict[str, list[Any]],
    plain: dict[str, list[Any]],
    remappings: list[tuple[str, str]],
) -> list[Action]:
    """One process with lifecycle `servers`, their manager, and `plain` nodes.

    Both map the name of one of COMPONENTS to its parameters.
    """
    # A bond tells the manager that a server's process has died, which here is its own.
    # Only the servers follow /clock, which is most of what an idle node costs.
    shared = {"bond_heartbeat_period": 0.0, **clock_parameter()}
    nodes = plain | {name: [*own, shared] for name, own in servers.items()}
    managed = {"node_names": list(servers), "autostart": argument_value("autostart", bool)}
    nodes["lifecycle_manager"] = [managed, {"bond_timeout": 0.0}]
    components = [
        ComposableNode(
            package=COMPONENTS[name][0],
            plugin=COMPONENTS[name][1],
            name=name,
            namespace=absolute_name(namespace),
            parameters=parameters,
            remappings=remappings,
        )
        for name, parameters in nodes.items()
    ]
    # The nodes that a server makes for itself, such as costmaps, read the process's arguments.
    container = ComposableNodeContainer(
        package="rclcpp_components",
        executable="component_container_isolated",
        name="nav2",
        remappings=remappings,
        **_common(namespace, LaunchConfiguration("nav2_params_file")),
    )
    return [container, _Load(target_container=container, composable_node_descriptions=components)]


class _Load(LoadComposableNodes):
    """launch_ros goes on loading after Ctrl-C, through a node that it has already destroyed."""

    def _load_in_sequence(self, requests: Any, context: Any) -> None:
        try:
            if not context.is_shutdown:
                super()._load_in_sequence(requests, context)
        except InvalidHandle:
            if not context.is_shutdown:
                raise


def _node(package: str, executable: str, namespace: str, *parameters: Any, **options: Any) -> Node:
    return Node(
        package=package,
        executable=executable,
        **_common(namespace, *parameters, clock_parameter()),
        **options,
    )


def _common(namespace: str, *parameters: Any) -> dict[str, Any]:
    return {
        "namespace": absolute_name(namespace),
        "parameters": list(parameters),
        **logging_options(),
        "on_exit": end_launch,
    }


def _installed(package: str) -> bool:
    try:
        get_package_share_directory(package)
    except PackageNotFoundError:
        return False
    return True
