"""The ways in which a goal of Nav2's can end, and what is done about each."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from action_msgs.msg import GoalStatus

# The codes of FollowPath and ComputePathToPose, which NavigateToPose passes on.
ERROR_TEXTS = {
    0: "it gave no error code; a transform may be missing, or Nav2 is being deactivated",
    100: "the controller failed",
    101: "the controller is not configured",
    102: "the controller lacks a transform",
    103: "the path is invalid",
    104: "the controller ran out of patience",
    105: "the robot made no progress",
    106: "the controller found no safe motion",
    107: "the controller timed out",
    200: "the planner failed",
    201: "the planner is not configured",
    202: "the planner lacks a transform",
    203: "the robot is outside the map",
    204: "the goal is outside the map",
    205: "the robot stands on an obstacle",
    206: "the goal is occupied",
    207: "the planner timed out",
    208: "there is no path, or the goal is occupied",
    # Those of DockRobot and UndockRobot.
    901: "the dock is not in the docking server's database",
    902: "the dock's type is not known; see dock_type",
    903: "the robot did not reach the staging pose",
    904: "the dock was not detected",
    905: "the robot could not be steered onto or off the dock",
    906: "charging did not start",
}
# Waiting does not change a map's extent or a configuration.
PERMANENT_ERRORS = frozenset({101, 201, 203, 204})


class Policy(Enum):
    DONE = auto()
    RETRY = auto()
    """Send the goal again, once Nav2 is active and no other client's goal is running."""
    GIVE_UP = auto()


@dataclass(frozen=True)
class GoalResult:
    policy: Policy
    reason: str = ""


ARRIVED = GoalResult(Policy.DONE)
REJECTED = GoalResult(Policy.RETRY, "Nav2 rejected the goal")
UNANSWERED = GoalResult(Policy.RETRY, "Nav2 did not answer the goal")
LOST = GoalResult(Policy.RETRY, "Nav2 went down during the goal")
PREEMPTED = GoalResult(Policy.RETRY, "another client's goal pre-empted ours")
# Someone stopped the robot on purpose, so the goal is not sent again.
CANCELLED = GoalResult(Policy.GIVE_UP, "another client cancelled the goal")


def timed_out(seconds: float) -> GoalResult:
    return GoalResult(Policy.GIVE_UP, f"the goal was not reached within {seconds:g} s")


def result_of(status: int, result: object, displaced: bool) -> GoalResult:
    """What a final status means. `displaced` is whether another goal came after ours."""
    if status == GoalStatus.STATUS_SUCCEEDED:
        return ARRIVED
    if status == GoalStatus.STATUS_CANCELED:
        return CANCELLED
    if status != GoalStatus.STATUS_ABORTED:
        return LOST
    # Humble's result has neither field.
    code, message = getattr(result, "error_code", 0), getattr(result, "error_msg", "")
    if code == 0 and displaced:
        return PREEMPTED
    text = message or ERROR_TEXTS.get(code, "its log tells why")
    policy = Policy.GIVE_UP if code in PERMANENT_ERRORS else Policy.RETRY
    return GoalResult(
        policy, f"Nav2 aborted the goal: {text}" + (f" (code {code})" if code else "")
    )


def docking_result_of(status: int, result: Any, displaced: bool) -> GoalResult:
    if status == GoalStatus.STATUS_SUCCEEDED and result and not result.success:
        status = GoalStatus.STATUS_ABORTED
    return result_of(status, result, displaced)


def undocking_result_of(status: int, result: Any, displaced: bool) -> GoalResult:
    """Jazzy's server aborts with a default result if the robot is on no dock. A true failure
    clears `success`."""
    untouched = result and result.success and not result.error_code
    if status == GoalStatus.STATUS_ABORTED and untouched and not displaced:
        return ARRIVED
    return docking_result_of(status, result, displaced)
