"""The executor's ROS parameters."""

from dataclasses import dataclass

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet.settings import setting
from opmatsp_allocator.ros.common.parameters import check_path, check_ros_name
from opmatsp_allocator.ros.common.pose_topics import POSE_SOURCES

_HOOK = "The HandlePod or Trigger service that {}. Left empty, the executor waits for {}."
_NAMES = (
    "nav2_action",
    "nav2_state_service",
    "lift_service",
    "lower_service",
    "station_service",
    "dock_service",
    "undock_service",
)
_DAY = 86_400.0


@dataclass(frozen=True, kw_only=True)
class ExecutorSettings:
    robot_id: str = setting(
        "", "Left empty, the last part of the node's namespace, or the fleet file's only robot."
    )
    allocator_namespace: str = setting(
        "", "Left empty, the node's namespace without the robot's id."
    )
    fleet_file: str = setting("", "Gives the robot's profile, and the headings at fixed places.")
    record_folder: str = setting(
        "", "Where the robot's record is kept. Left empty, under the ROS home."
    )
    frame_id: str = setting("map", "The frame of goals and poses.")
    pose_source: str = setting("amcl_pose", "The topic that has the robot's pose.", *POSE_SOURCES)
    base_frame: str = setting("base_link", "With pose_source tf, the robot's frame.")
    heartbeat_period: float = setting(0.5, "Seconds between heartbeats.", 0.05, 60.0)
    battery_scale: float = setting(
        1.0, "The percentage that battery_state gives for a full battery.", 1.0, 1000.0
    )

    nav2_action: str = setting("navigate_to_pose", "The NavigateToPose action.")
    nav2_state_service: str = setting(
        "bt_navigator/get_state", "Tells whether Nav2 is active. Left empty, nobody is asked."
    )
    behavior_tree: str = setting("", "Sent with each goal. Left empty, Nav2 uses its default.")
    goal_timeout: float = setting(600.0, "Seconds in which a goal must be reached.", 0.1, _DAY)
    goal_retries: int = setting(2, "How often a failed goal is sent again.", 0, 100)
    retry_delay: float = setting(2.0, "Seconds before a failed goal is sent again.", 0.0, _DAY)
    response_timeout: float = setting(5.0, "Seconds in which Nav2 must answer.", 0.1, _DAY)
    nav2_timeout: float = setting(
        60.0, "Seconds that a drive waits for Nav2 to be active again.", 0.1, _DAY
    )
    cancel_hold_time: float = setting(
        60.0, "Seconds that the robot stays still after someone cancels its goal.", 0.0, _DAY
    )

    dock_service: str = setting(
        "", "The HandlePod or Trigger service that docks at every charger, in place of Nav2."
    )
    undock_service: str = setting("", "The same for undocking. It needs dock_service.")
    dock_type: str = setting("", "Sent with UndockRobot. Nav2 needs it if it has several types.")
    dock_timeout: float = setting(120.0, "Seconds in which to dock, or to undock.", 0.1, _DAY)

    lift_service: str = setting("", _HOOK.format("lifts a pod", "the allocator's lift_time"))
    lower_service: str = setting("", _HOOK.format("lowers a pod", "the allocator's lower_time"))
    station_service: str = setting(
        "", _HOOK.format("does a station's work", "the task's service_time")
    )
    hook_timeout: float = setting(
        120.0, "Seconds that a service may take beyond the work's expected time.", 0.1, _DAY
    )
    repeat_station_work: bool = setting(
        False, "Whether station_service may be called again for a task after a restart."
    )

    def __post_init__(self) -> None:
        for parameter in ("nav2_action", "base_frame"):
            if not getattr(self, parameter).strip("/"):
                raise InputError(f"{parameter} cannot be empty")
        for parameter in _NAMES:
            check_ros_name(parameter, getattr(self, parameter))
        if namespace := self.allocator_namespace.strip("/"):
            check_ros_name("allocator_namespace", f"/{namespace}", substitutions=False)
        check_path("record_folder", self.record_folder)
        if self.undock_service and not self.dock_service:
            raise InputError("undock_service needs dock_service")
