"""One robot's NavigateToPose server, which answers as Nav2's does and can be made to fail."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from action_msgs.srv import CancelGoal
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from nav2_msgs.action import NavigateToPose
from rclpy.action import ActionClient, ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

from opmatsp_allocator.files.fleet_file import Pose
from opmatsp_allocator.ros.common.poses import pose_message, pose_of
from opmatsp_allocator.ros.common.qos import LATCHED
from opmatsp_allocator.sim.body import Body
from opmatsp_allocator.travel import PlaceError

ERROR_CODES = {"no_transform": 0, "no_progress": 105, "outside_map": 204, "no_path": 208}
FAILURES = ("reject", "preempt", "cancel", "hang", *ERROR_CODES)
DOCKING_ERROR_CODES = {"not_detected": 904, "no_control": 905, "no_charge": 906}
DOCKING_FAILURES = ("hang", *DOCKING_ERROR_CODES)
NO_FAILURE = "none"
# AMCL is silent until the robot has moved this far.
AMCL_STEP = 0.25


@dataclass
class _Drive:
    handle: Any
    target: Pose
    failure: str
    ended: Future


class NavigationServer:
    """Drives a body. `failures` gives each goal's fate, in turn."""

    def __init__(self, node: Node, robot_id: str, body: Body, failures: Iterator[str]) -> None:
        self.active = False
        self.docked = False
        """A robot on a dock makes no progress."""
        self.body = body
        self._node, self._failures = node, failures
        self._time = 0.0
        self._drive: _Drive | None = None
        self._endings: dict[bytes, Future] = {}
        self._next_failure = NO_FAILURE
        self._rival_expected = False
        action = f"{robot_id}/navigate_to_pose"
        self._server = ActionServer(
            node,
            NavigateToPose,
            action,
            self._result,
            callback_group=ReentrantCallbackGroup(),
            goal_callback=self._on_request,
            handle_accepted_callback=self._on_accepted,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )
        # The other client, as RViz would be, that pre-empts and cancels.
        self._rival = ActionClient(node, NavigateToPose, action)
        self._rival_cancel = node.create_client(CancelGoal, f"{action}/_action/cancel_goal")
        node.create_service(GetState, f"{robot_id}/bt_navigator/get_state", self._on_get_state)
        self._amcl = node.create_publisher(
            PoseWithCovarianceStamped, f"{robot_id}/amcl_pose", LATCHED
        )
        self._publish_amcl()

    @property
    def driving(self) -> bool:
        return self._drive is not None

    @property
    def pose(self) -> Pose:
        return Pose(*self.body.position, self.body.heading)

    def destroy(self) -> None:
        """A node does not destroy its action servers and clients by itself."""
        self._rival.destroy()
        self._server.destroy()

    def advance(self, seconds: float) -> None:
        drive = self._drive
        if drive is None:
            return
        if drive.handle.is_cancel_requested or not self.active:
            self._terminate(drive)
        elif self.docked:
            self._terminate(drive, ERROR_CODES["no_progress"])
        elif drive.failure in ERROR_CODES:
            self._terminate(drive, ERROR_CODES[drive.failure])
        elif drive.failure in ("preempt", "cancel"):
            self._interfere(drive)
        elif drive.failure != "hang":
            self._move(drive, seconds)

    def _move(self, drive: _Drive, seconds: float) -> None:
        self._time += seconds
        arrived = self.body.advance(self._time)
        if arrived:
            self.body.heading = drive.target.yaw or 0.0
        if math.dist(self.pose.point, self._published.point) >= AMCL_STEP:
            self._publish_amcl()
        left = ((self.body.arrives_at or self._time) - self._time) * self.body.speed
        drive.handle.publish_feedback(
            NavigateToPose.Feedback(current_pose=self._stamped(), distance_remaining=left)
        )
        if arrived:
            drive.handle.succeed()
            self._answer(drive, 0)

    def _interfere(self, drive: _Drive) -> None:
        if not (self._rival.server_is_ready() and self._rival_cancel.service_is_ready()):
            return
        if drive.failure == "preempt":
            self._rival_expected = True
            self._rival.send_goal_async(NavigateToPose.Goal(pose=self._stamped()))
        else:
            self._rival_cancel.call_async(CancelGoal.Request())
        drive.failure = "hang"

    def _terminate(self, drive: _Drive, error_code: int = 0) -> None:
        if drive.handle.is_cancel_requested:
            drive.handle.canceled()
        else:
            drive.handle.abort()
        self._answer(drive, error_code)

    def _answer(self, drive: _Drive, error_code: int) -> None:
        result = NavigateToPose.Result()
        if hasattr(result, "error_code"):  # Humble's result is empty
            result.error_code = error_code
        drive.ended.set_result(result)
        self._drive = None

    def _on_request(self, _goal: Any) -> GoalResponse:
        if not self.active:
            return GoalResponse.REJECT
        self._next_failure = NO_FAILURE if self._rival_expected else next(self._failures)
        self._rival_expected = False
        return GoalResponse.REJECT if self._next_failure == "reject" else GoalResponse.ACCEPT

    def _on_accepted(self, handle: Any) -> None:
        ended = Future(executor=self._node.executor)
        self._endings[bytes(handle.goal_id.uuid)] = ended
        handle.execute()
        if self._drive:
            self._terminate(self._drive)
        self._drive = _Drive(handle, pose_of(handle.request.pose.pose), self._next_failure, ended)
        try:
            self.body.drive(self._drive.target.point, self._time)
        except PlaceError:
            self._drive.failure = "no_path"

    async def _result(self, handle: Any) -> Any:
        return await self._endings.pop(bytes(handle.goal_id.uuid))

    def _on_get_state(self, _request: Any, response: GetState.Response) -> GetState.Response:
        response.current_state = (
            State(id=State.PRIMARY_STATE_ACTIVE, label="active")
            if self.active
            else State(id=State.PRIMARY_STATE_INACTIVE, label="inactive")
        )
        return response

    def _stamped(self) -> PoseStamped:
        message = pose_message(self.pose, "map")
        message.header.stamp = self._node.get_clock().now().to_msg()
        return message

    def _publish_amcl(self) -> None:
        self._published = self.pose
        stamped = self._stamped()
        message = PoseWithCovarianceStamped(header=stamped.header)
        message.pose.pose = stamped.pose
        self._amcl.publish(message)
