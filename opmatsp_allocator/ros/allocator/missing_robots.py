"""Warns of the robots that the allocator has never heard, or that have no pose."""

from collections.abc import Callable

from rclpy.node import Node

from opmatsp_allocator.ros.allocator.runtime import AllocatorRuntime
from opmatsp_allocator.ros.common.discovery import likely_cause
from opmatsp_allocator.ros.common.warnings import Reminder, listed

# Each explanation asks the ROS graph, and a fleet's robots mostly share one fault.
MAX_EXPLANATIONS = 3


class MissingRobotWarnings:
    def __init__(
        self, node: Node, runtime: AllocatorRuntime, explain_pose: Callable[[str], str]
    ) -> None:
        self._node, self._runtime, self._explain_pose = node, runtime, explain_pose
        self._unheard = set() if runtime.settings.simple else set(runtime.dispatcher.robot_ids)
        self._reminder = Reminder()

    def hear(self, robot_id: str) -> None:
        self._unheard.discard(robot_id)

    def remind(self) -> None:
        if not self._reminder.due():
            return
        node, warn = self._node, self._node.get_logger().warning
        robots = self._runtime.dispatcher.status(self._runtime.now).robots
        if unheard := [robot for robot in robots if robot.robot_id in self._unheard]:
            names = [robot.robot_id for robot in unheard]
            cause = likely_cause(node, "nav2_executor", node.resolve_topic_name(names[0]))
            if any(robot.position for robot in unheard):
                cause += " Robots that only send poses need mode: simple."
            topic = node.resolve_topic_name("robot_states")
            warn(f"no heartbeat has come on {topic} from {listed(names)}. {cause}")
        unlocated = [
            robot.robot_id
            for robot in robots
            if robot.position is None and robot.robot_id not in self._unheard
        ]
        for name in unlocated[:MAX_EXPLANATIONS]:
            warn(f"robot {name!r} has no pose: {self._explain_pose(name)}")
        if others := unlocated[MAX_EXPLANATIONS:]:
            warn(f"more robots have no pose: {listed(others)}")
