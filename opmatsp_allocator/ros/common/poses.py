"""Poses on the floor: to and from messages, and the heading that a goal gets."""

import math
from collections.abc import Iterable

from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseStamped

from opmatsp_allocator.files.fleet_file import Pose
from opmatsp_allocator.fleet.agent import Step
from opmatsp_allocator.model.entities import Point

# Within this distance, two places are the same place.
NEAR = 0.3


def pose_message(pose: Pose, frame_id: str) -> PoseStamped:
    """Its stamp is 0, which asks for the latest transform and never grows stale."""
    message = PoseStamped()
    message.header.frame_id = frame_id
    message.pose.position.x, message.pose.position.y = float(pose.x), float(pose.y)
    half_turn = (pose.yaw or 0.0) / 2
    message.pose.orientation.z, message.pose.orientation.w = (
        math.sin(half_turn),
        math.cos(half_turn),
    )
    return message


def pose_of(message: PoseMessage) -> Pose:
    q = message.orientation
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y * q.y + q.z * q.z))
    return Pose(message.position.x, message.position.y, yaw if math.isfinite(yaw) else None)


def goal_pose(step: Step, robot: Pose | None, fixtures: Iterable[Pose]) -> Pose:
    """The step's place, with a heading.

    A station, charger or parking place may prescribe one. At a pod the robot faces where it will
    carry it, so that it turns before it lifts. Anywhere else it faces the way that it came.
    """
    place = step.place
    oriented = (pose for pose in fixtures if pose.yaw is not None)
    nearest = min(oriented, key=lambda pose: math.dist(pose.point, place), default=None)
    if nearest and math.dist(nearest.point, place) <= NEAR:
        return Pose(*place, nearest.yaw)
    if step.next_place and not step.loaded and math.dist(place, step.next_place) > NEAR:
        return Pose(*place, _bearing(place, step.next_place))
    if robot and math.dist(robot.point, place) > NEAR:
        return Pose(*place, _bearing(robot.point, place))
    return Pose(*place, robot.yaw if robot else 0.0)


def _bearing(start: Point, end: Point) -> float:
    return math.atan2(end[1] - start[1], end[0] - start[0])
