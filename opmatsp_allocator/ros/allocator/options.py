"""The allocator's parameters that concern ROS and files. `fleet.settings` has the others."""

from dataclasses import dataclass

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.maps import UNEXPLORED
from opmatsp_allocator.fleet.settings import setting
from opmatsp_allocator.ros.common import claims
from opmatsp_allocator.ros.common.parameters import check_path, check_ros_name
from opmatsp_allocator.ros.common.pose_topics import POSE_SOURCES

# A robot of any name may join later, and DDS allows a process one type for a topic.
_ROBOT_TOPICS = ("task_sequence", "task_waypoints", "lease", "tf_static", *POSE_SOURCES)


@dataclass(frozen=True, kw_only=True)
class Options:
    autostart: bool = setting(True, "The node configures and activates itself.")
    fleet_file: str = setting("", "The file that names the robots, stations, chargers and map.")
    robots: tuple[str, ...] = setting((), "Ids of robots, besides those of the fleet file.")
    frame_id: str = setting("map", "The frame of every place and pose.")
    pose_source: str = setting(
        "pose", "The topic under each robot's name that gives its pose.", *POSE_SOURCES, "none"
    )
    base_frame: str = setting("base_link", "With pose_source tf, a robot's frame, less any prefix.")
    robot_namespaces: bool = setting(
        True, "False for one robot whose pose topics are not under its name."
    )
    lanes_file: str = setting("", "A lane graph to drive on, in place of the fleet file's.")
    map_file: str = setting("", "A Nav2 map's YAML file, in place of the fleet file's.")
    map_topic: str = setting("", "A topic to take the map from, in place of the fleet file's.")
    keepout_file: str = setting("", "The YAML file of a keep-out mask for the map.")
    unexplored: str = setting(
        "warn",
        "A map file's unexplored grey, where free_thresh makes it free: unknown closes it, free "
        "leaves it open, and warn follows the fleet file, or else leaves it open with a warning.",
        *UNEXPLORED,
    )
    connectivity: int = setting(4, "4 drives along the map's axes; 8 diagonally too.", 4, 8)
    robot_radius: float = setting(0.0, "Metres that a way keeps from obstacles.", 0.0, 100.0)
    snap_distance: float = setting(
        1.0, "Metres within which a place counts as the nearest free cell or node.", 0.0, 100.0
    )
    use_journal: bool = setting(True, "Tasks are stored, so that they outlast the node.")
    journal: str = setting("", "The journal's file. Empty: under the ROS home, by namespace.")

    def __post_init__(self) -> None:
        if self.connectivity not in (4, 8):
            raise InputError(f"connectivity must be 4 or 8, not {self.connectivity}")
        if not self.base_frame.strip("/"):
            raise InputError("base_frame cannot be empty")
        if self.map_file and self.map_topic:
            raise InputError("give map_file or map_topic, not both")
        check_ros_name("map_topic", self.map_topic)
        if self.map_topic.rpartition("/")[2] in (*_ROBOT_TOPICS, claims.TOPIC):
            raise InputError(f"map_topic cannot be {self.map_topic!r}, which has another use")
        for parameter in ("fleet_file", "map_file", "keepout_file", "journal"):
            check_path(parameter, getattr(self, parameter))
