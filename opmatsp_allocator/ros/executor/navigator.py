"""Drives one leg at a time: waits for Nav2, sends the goal, and applies the retry policy.

A leg is one drive to one pose, and has one outcome unless it is stopped. Its goal is sent only
while Nav2 is active and no other client's goal runs. `goal_results` says which failures are
retried, up to `goal_retries` times.
"""

import math
from dataclasses import dataclass

from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import NavigateToPose
from rclpy.node import Node

from opmatsp_allocator.ros.executor import goal_results
from opmatsp_allocator.ros.executor.goal_results import GoalResult, Policy
from opmatsp_allocator.ros.executor.goals import GoalClient
from opmatsp_allocator.ros.executor.nav2_state import NOT_UP, Nav2State
from opmatsp_allocator.ros.executor.service_call import Outcome
from opmatsp_allocator.ros.executor.settings import ExecutorSettings

OTHER_CLIENT = "another client's goal is driving the robot"
# A service seems to vanish for a moment whenever DDS finds or loses another server of that name.
DISCOVERY_GRACE = 1.0


@dataclass
class _Leg:
    pose: PoseStamped
    send_at: float
    sent: bool = False
    attempts: int = 0


class Navigator:
    def __init__(self, node: Node, settings: ExecutorSettings) -> None:
        self._log = node.get_logger()
        self._settings = settings
        self._state = Nav2State(node, settings.nav2_state_service, settings.response_timeout)
        self._goals = GoalClient(
            node,
            NavigateToPose,
            settings.nav2_action,
            settings.response_timeout,
            settings.goal_timeout,
        )
        self._leg: _Leg | None = None
        self._was_up = self._connected = False
        self._connected_at = -math.inf
        self.heard = False
        """Whether Nav2 has ever answered, active or not."""

    def fault(self) -> str:
        """Why no goal can be sent now, if none can."""
        return self._nav2_fault() or (OTHER_CLIENT if self._goals.other_client_drives else "")

    @property
    def at_rest(self) -> bool:
        """Whether no goal of ours is left, as far as Nav2 can be asked."""
        return self._leg is None and not (self._goals.has_strays and self._goals.connected)

    def start(self, pose: PoseStamped, now: float) -> None:
        self._leg = _Leg(pose, send_at=now)

    def stop(self, now: float) -> None:
        self._goals.abandon(now)
        self._leg = None

    def poll(self, now: float) -> Outcome | None:
        """Call this often, with or without a leg. Returns a leg's outcome, once."""
        self._state.poll(now)
        result = self._goals.poll(now)
        if self._goals.connected:
            self._connected_at = now
        self._connected = now < self._connected_at + DISCOVERY_GRACE
        up, leg = not self._nav2_fault(), self._leg
        if self._was_up and not up:
            self._goals.forget_other_clients()
        self._was_up = up
        self.heard = self.heard or not self._nav2_fault().startswith(NOT_UP)
        if leg is None:
            return None
        if leg.sent and result is None and not up:
            self._goals.abandon(now)
            result = goal_results.LOST
        outcome = None
        if result:
            outcome = self._apply_policy(leg, result, now)
        elif not leg.sent:
            outcome = self._send_when_due(leg, now)
        if outcome:
            self._leg = None
        return outcome

    def _nav2_fault(self) -> str:
        if self._state.fault or self._connected:
            return self._state.fault
        return f"{NOT_UP}: nothing serves {self._goals.name}"

    def _send_when_due(self, leg: _Leg, now: float) -> Outcome | None:
        waited = now - leg.send_at
        if fault := self.fault():
            settings = self._settings
            patience = settings.goal_timeout if fault == OTHER_CLIENT else settings.nav2_timeout
            if waited >= patience:
                return Outcome(False, f"{fault}, after a wait of {patience:g} s")
        elif waited >= 0 and not self._state.in_doubt and self._goals.settled(now):
            leg.sent = True
            leg.attempts += 1
            goal = NavigateToPose.Goal(pose=leg.pose, behavior_tree=self._settings.behavior_tree)
            self._goals.send(goal, now)
        return None

    def _apply_policy(self, leg: _Leg, result: GoalResult, now: float) -> Outcome | None:
        if result.policy is Policy.DONE:
            return Outcome(True)
        self._state.doubt()
        if result.policy is Policy.GIVE_UP or leg.attempts > self._settings.goal_retries:
            tries = f", after {leg.attempts} attempts" if leg.attempts > 1 else ""
            return Outcome(False, result.reason + tries, stopped=result is goal_results.CANCELLED)
        self._log.warning(f"{result.reason}; it will be sent again")
        leg.sent = False
        leg.send_at = now + self._settings.retry_delay
        return None
