"""One goal of an action at a time, followed to its end without ever blocking.

This calls the action's three services itself. rclpy's ActionClient cannot give up on an answer,
cannot cancel a goal whose acceptance was lost, hides other clients' goals, and would decode
feedback, which Nav2 sends a hundred times a second.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from action_msgs.msg import GoalInfo, GoalStatus, GoalStatusArray
from action_msgs.srv import CancelGoal
from rclpy.node import Node
from rclpy.qos import qos_profile_action_status_default
from unique_identifier_msgs.msg import UUID

from opmatsp_allocator.ros.executor import goal_results
from opmatsp_allocator.ros.executor.goal_results import GoalResult
from opmatsp_allocator.ros.executor.service_call import ServiceCall

# Our goal ids start with this, so that even a restarted executor knows its own goals.
SIGNATURE = b"opmt"
RUNNING = (GoalStatus.STATUS_ACCEPTED, GoalStatus.STATUS_EXECUTING, GoalStatus.STATUS_CANCELING)
CANCEL_PERIOD = 1.0


@dataclass
class _Goal:
    id: bytes
    sent_at: float
    earlier_goals: frozenset[bytes]
    acceptance: ServiceCall
    result: ServiceCall | None = None
    """Asked for once the goal is known to be accepted."""
    aborted_at: float = math.inf


class GoalClient:
    """Only the current goal's answers are read, so the result of a superseded goal is dropped.

    Any other goal of ours that Nav2 lists as running is a stray, and is cancelled: one that was
    superseded, one accepted after its deadline, or one left by an executor that was killed.
    """

    def __init__(
        self,
        node: Node,
        action: Any,
        name: str,
        response_timeout: float,
        goal_timeout: float,
        result_of: Callable[[int, Any, bool], GoalResult] = goal_results.result_of,
    ) -> None:
        self._response_timeout, self._goal_timeout = response_timeout, goal_timeout
        self._services, self._result_of = action.Impl, result_of
        self.name = node.resolve_topic_name(name)
        parts = f"{self.name}/_action"
        self._send = node.create_client(action.Impl.SendGoalService, f"{parts}/send_goal")
        self._result = node.create_client(action.Impl.GetResultService, f"{parts}/get_result")
        self._cancel = node.create_client(CancelGoal, f"{parts}/cancel_goal")
        node.create_subscription(
            GoalStatusArray, f"{parts}/status", self._on_statuses, qos_profile_action_status_default
        )
        self._statuses: dict[bytes, int] = {}
        self._goal: _Goal | None = None
        self._strays_since: dict[bytes, float] = {}
        self._cancellations: list[ServiceCall] = []
        self._cancel_at = -math.inf

    @property
    def connected(self) -> bool:
        return all(each.service_is_ready() for each in (self._send, self._result, self._cancel))

    @property
    def other_client_drives(self) -> bool:
        return any(not goal.startswith(SIGNATURE) for goal in self._running())

    @property
    def has_strays(self) -> bool:
        return bool(self._strays_since)

    def settled(self, now: float) -> bool:
        """Whether cancelled goals have had time to end. Nav2 drops a goal sent amid a cancel."""
        patience = self._response_timeout
        return all(now >= since + patience for since in self._strays_since.values())

    def forget_other_clients(self) -> None:
        """Their goals end when Nav2 goes down, but a navigator that crashed never says so."""
        self._statuses = {
            goal: status
            for goal, status in self._statuses.items()
            if goal.startswith(SIGNATURE) or status not in RUNNING
        }

    def send(self, goal: Any, now: float) -> None:
        goal_id = SIGNATURE + os.urandom(16 - len(SIGNATURE))
        request = self._services.SendGoalService.Request(goal_id=_uuid(goal_id), goal=goal)
        acceptance = ServiceCall(self._send, request)
        self._goal = _Goal(goal_id, now, frozenset(self._statuses), acceptance)

    def abandon(self, now: float) -> None:
        """Stop the robot, and forget the current goal."""
        if goal := self._goal:
            self._forget(goal)
            if self._statuses.get(goal.id, GoalStatus.STATUS_ACCEPTED) in RUNNING:
                self._strays_since[goal.id] = now
                self._cancel_at = -math.inf
                self._cancel_strays(now)

    def poll(self, now: float) -> GoalResult | None:
        """How the current goal ended, once."""
        self._cancel_strays(now)
        goal = self._goal
        if goal is None:
            return None
        if ending := self._reported_result(goal, now):
            self._forget(goal)
        elif ending := self._missed_deadline(goal, now):
            self.abandon(now)
        return ending

    def _forget(self, goal: _Goal) -> None:
        self._goal = None
        goal.acceptance.drop()
        if goal.result:
            goal.result.drop()

    def _reported_result(self, goal: _Goal, now: float) -> GoalResult | None:
        """Nav2 both answers and lists its goals' states. Either may come first, or be lost."""
        if goal.result is None:
            acceptance = goal.acceptance.response()
            if acceptance and not acceptance.accepted:
                return goal_results.REJECTED
            if not acceptance and goal.id not in self._statuses:
                return None
            request = self._services.GetResultService.Request(goal_id=_uuid(goal.id))
            goal.result = ServiceCall(self._result, request)
        answer = goal.result.response()
        listed = self._statuses.get(goal.id, GoalStatus.STATUS_ACCEPTED)
        status = answer.status if answer else listed
        if status in RUNNING:
            return None
        # The answer has the error code, and the list tells a pre-emption from a fault.
        if status == GoalStatus.STATUS_ABORTED and not (answer and listed == status):
            goal.aborted_at = min(goal.aborted_at, now)
            if now < goal.aborted_at + self._response_timeout:
                return None
        later_goals = self._statuses.keys() - goal.earlier_goals
        displaced = any(not other.startswith(SIGNATURE) for other in later_goals)
        return self._result_of(status, answer.result if answer else None, displaced)

    def _missed_deadline(self, goal: _Goal, now: float) -> GoalResult | None:
        if goal.result is None and now >= goal.sent_at + self._response_timeout:
            return goal_results.UNANSWERED
        if goal.aborted_at > now >= goal.sent_at + self._goal_timeout:
            return goal_results.timed_out(self._goal_timeout)
        return None

    def _on_statuses(self, message: GoalStatusArray) -> None:
        self._statuses = {
            bytes(entry.goal_info.goal_id.uuid): entry.status for entry in message.status_list
        }

    def _running(self) -> list[bytes]:
        return [goal for goal, status in self._statuses.items() if status in RUNNING]

    def _cancel_strays(self, now: float) -> None:
        current = self._goal.id if self._goal else None
        strays = {
            goal: self._strays_since.get(goal, now)
            for goal in self._running()
            if goal.startswith(SIGNATURE) and goal != current
        }
        # A goal that was given up before Nav2 listed it may be on its way there.
        for goal, since in self._strays_since.items():
            if goal not in self._statuses and now < since + self._response_timeout:
                strays[goal] = since
        self._strays_since = strays
        if strays and now >= self._cancel_at:
            self._cancel_at = now + CANCEL_PERIOD
            for earlier in self._cancellations:
                earlier.drop()
            self._cancellations = [
                ServiceCall(
                    self._cancel, CancelGoal.Request(goal_info=GoalInfo(goal_id=_uuid(goal)))
                )
                for goal in strays
            ]


def _uuid(goal_id: bytes) -> UUID:
    return UUID(uuid=list(goal_id))
