"""The allocator's lifecycle and parameters."""

import sys
import time
import traceback
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn

from opmatsp_allocator.errors import AllocatorError, InputError
from opmatsp_allocator.fleet.settings import Settings, fixed_changes
from opmatsp_allocator.ros.allocator.diagnostics import DiagnosticsPublisher
from opmatsp_allocator.ros.allocator.latency import defer_full_collections
from opmatsp_allocator.ros.allocator.missing_robots import MissingRobotWarnings
from opmatsp_allocator.ros.allocator.options import Options
from opmatsp_allocator.ros.allocator.rivalry import Rivalry, explain
from opmatsp_allocator.ros.allocator.runtime import AllocatorRuntime
from opmatsp_allocator.ros.allocator.services import NOT_ACTIVE, create_services
from opmatsp_allocator.ros.allocator.status_publisher import StatusPublisher
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.parameters import declare_settings
from opmatsp_allocator.ros.common.running import run_node, wall_timer
from opmatsp_interfaces import msg

TICK_SECONDS = 0.02
HOUSEKEEPING_SECONDS = 0.5
# Each callback waits this long for the interpreter while the solver's thread runs Python code.
SWITCH_INTERVAL_SECONDS = 0.0005


class AllocatorNode(LifecycleNode):
    """Configuring opens the journal and loads the map and the solver; activating starts dispatch.

    The topics and services exist in every state, so that a client gets an answer in every state.
    Only an allocator that stands back for a rival is silent, since its answers would race with
    the rival's. It returns to unconfigured, and configuring it again ends the silence.
    """

    def __init__(self, **node_options: Any) -> None:
        super().__init__("allocator", **node_options)
        self.runtime: AllocatorRuntime | None = None
        self._missing_robots: MissingRobotWarnings | None = None
        self._failure = self._standing_back = ""
        self._created_at = time.monotonic()
        self._rivalry: Rivalry | None = None
        self._settings: Settings = declare_settings(self, Settings, self._change_settings)
        self._options: Options = declare_settings(self, Options, self._change_options)
        self._status_publisher, self._diagnostics = (
            StatusPublisher(self),
            DiagnosticsPublisher(self),
        )
        self._own_services = create_services(self, lambda: self.runtime)
        qos.TolerantSubscription(
            self, msg.TaskRequest, "task_requests", self._on_request, qos.EVENTS
        )
        qos.TolerantSubscription(self, msg.TaskReport, "task_reports", self._on_report, qos.EVENTS)
        self._heartbeats = self.create_subscription(
            msg.RobotState, "robot_states", self._on_state, qos.SAMPLES
        )
        wall_timer(self, TICK_SECONDS, self._tick)
        wall_timer(self, HOUSEKEEPING_SECONDS, self._housekeeping)
        self._survive_impossible_transitions()
        if self._options.autostart:
            self.trigger_configure()
            if self.runtime is None:
                raise AllocatorError(self._failure)
            self.trigger_activate()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        try:
            self.runtime = AllocatorRuntime(
                self, self._settings, self._options, self._status_publisher, self._heartbeats
            )
        except Exception as error:
            # rclpy would swallow it without a word.
            expected = isinstance(error, AllocatorError)
            self._failure = f"cannot configure: {error if expected else traceback.format_exc()}"
            if self.executor:
                self.get_logger().error(self._failure)
            return TransitionCallbackReturn.FAILURE
        if self._standing_back:
            self._standing_back = ""
            self._own_services = create_services(self, lambda: self.runtime)
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        assert self.runtime
        journal = self.runtime.journal_path, self.runtime.journal_id
        self._rivalry = Rivalry(self, self._created_at, *journal)
        self._heed_rival()
        if self._standing_back:
            self._drop_claim()
            return TransitionCallbackReturn.FAILURE
        self.runtime.active = True
        self._missing_robots = self._missing_robots or MissingRobotWarnings(
            self, self.runtime, self.runtime.robot_topics.explain_pose
        )
        self.get_logger().info(f"active: {self.runtime.summary()}")
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        assert self.runtime
        self.runtime.tick()
        self.runtime.active = False
        self._drop_claim()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._close()
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def destroy_node(self) -> None:
        self._close()
        super().destroy_node()

    def _drop_claim(self) -> None:
        rivalry, self._rivalry = self._rivalry, None
        if rivalry:
            rivalry.close()

    def _heed_rival(self) -> None:
        if self.runtime and self._rivalry and self._rivalry.rival and not self._standing_back:
            self.runtime.active = False
            self._standing_back = explain(self._rivalry.rival, self.get_namespace())
            self.get_logger().error(self._standing_back)
            while self._own_services:
                self.destroy_service(self._own_services.pop())

    def _close(self) -> None:
        self._drop_claim()
        runtime, self.runtime, self._missing_robots = self.runtime, None, None
        if runtime:
            runtime.close()

    def _change_settings(self, settings: Settings) -> None:
        self._refuse_if_configured(fixed_changes(self._settings, settings))
        if self.runtime:
            self.runtime.configure(settings)
        self._settings = settings

    def _change_options(self, options: Options) -> None:
        self._refuse_if_configured(fixed_changes(self._options, options))
        self._options = options

    def _refuse_if_configured(self, names: list[str]) -> None:
        if self.runtime and names:
            raise InputError(f"{', '.join(names)} can be set only while the node is unconfigured")

    def _on_request(self, message: msg.TaskRequest) -> None:
        if self.runtime and self.runtime.active:
            self.runtime.on_request(message)
        elif not self._standing_back:
            self._status_publisher.refuse(message.id, NOT_ACTIVE.reason)

    def _on_report(self, message: msg.TaskReport) -> None:
        if self.runtime:
            self.runtime.on_report(message)

    def _on_state(self, message: msg.RobotState) -> None:
        if self.runtime:
            self.runtime.on_state(message)
        if self._missing_robots:
            self._missing_robots.hear(message.robot_id)

    def _tick(self) -> None:
        self._heed_rival()
        if self._standing_back and self.runtime:
            if self._rivalry:
                self.trigger_deactivate()
            self.trigger_cleanup()
        if self.runtime:
            self.runtime.tick()
        self._status_publisher.send_statuses()

    def _housekeeping(self) -> None:
        if self.runtime:
            self.runtime.housekeeping()
        if self._missing_robots:
            self._missing_robots.remind()
        if self._rivalry:
            self._rivalry.repeat_claim()
        if self._standing_back:
            self._diagnostics.publish_rivalry(self._standing_back)
        else:
            self._diagnostics.publish(self.runtime)

    def _survive_impossible_transitions(self) -> None:
        """rclpy ends the process when a client asks for, say, `activate` twice."""
        service = next(each for each in self.services if each.srv_type is ChangeState)
        change_state = service.callback

        def guarded(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except RuntimeError:
                response.success = False
                return response

        service.callback = guarded


def main() -> int:
    def make_node() -> AllocatorNode:
        node = AllocatorNode()
        defer_full_collections()
        sys.setswitchinterval(SWITCH_INTERVAL_SECONDS)
        return node

    return run_node(make_node)
