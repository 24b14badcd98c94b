"""Many robots' executors in one process, which DDS counts as one participant.

    nav2_executors [--respawn] NAMESPACE... [--ros-args ...]

Each is the node `nav2_executor` in its namespace, as if it ran alone. One that fails cancels its
goal and ends, and the others go on.
"""

import argparse
import math
import os
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps
from typing import Any

from rclpy.clock import Clock
from rclpy.exceptions import InvalidNamespaceException, ParameterException
from rclpy.node import Node
from rclpy.time_source import CLOCK_TOPIC
from rclpy.utilities import remove_ros_args
from rclpy.validate_namespace import validate_namespace

from opmatsp_allocator.errors import AllocatorError, InputError
from opmatsp_allocator.ros.common.running import WIND_DOWN_SECONDS, wall_timer
from opmatsp_allocator.ros.common.tf_poses import TfListener
from opmatsp_allocator.ros.executor.node import Nav2Executor

TICK_SECONDS = 0.05
RESPAWN_SECONDS = 1.0


class HostedExecutor(Nav2Executor):
    """Keeps an exception of its callbacks as `failure`, where it would have ended the process."""

    def __init__(self, host: Node, **options: Any) -> None:
        self.failure = ""
        self._host_clock: Clock | None = None
        try:
            super().__init__(context=host.context, **options)
        except Exception:
            # The node may be only half made.
            with suppress(AttributeError):
                Node.destroy_node(self)
            raise
        # A simulator sends /clock up to 1,000 times a second. Once for the process is enough.
        if _uses_sim_time(self) and _uses_sim_time(host):
            self._host_clock = host.get_clock()
            topic = self.resolve_topic_name(CLOCK_TOPIC)
            for subscription in [each for each in self.subscriptions if each.topic_name == topic]:
                self.destroy_subscription(subscription)

    def get_clock(self) -> Clock:
        return self._host_clock or super().get_clock()

    def create_timer(
        self, timer_period_sec: float, callback: Any, *more: Any, **options: Any
    ) -> Any:
        return super().create_timer(timer_period_sec, self._guarded(callback), *more, **options)

    def create_subscription(
        self, msg_type: Any, topic: str, callback: Any, *more: Any, **options: Any
    ) -> Any:
        guarded = self._guarded(callback)
        return super().create_subscription(msg_type, topic, guarded, *more, **options)

    def wind_down(self) -> bool:
        # None means that this failed too, and then there is nothing to wait for.
        return self._guarded(super().wind_down)() is not False

    def destroy_node(self) -> None:
        self._guarded(super().destroy_node)()

    def _guarded(self, callback: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(callback)
        def guarded(*arguments: Any) -> Any:
            try:
                return callback(*arguments)
            except Exception as error:
                self.failure = self.failure or _described(error)
                return None

        return guarded


@dataclass
class _Slot:
    namespace: str
    node: HostedExecutor | None = None
    start_at: float = -math.inf
    remove_by: float | None = None
    """Set once the node has failed, and is cancelling its goal."""
    last_failure: str = ""


class ExecutorHost(Node):
    """Starts the executors, one in a tick, and ends or restarts those that fail.

    `overrides` are ROS arguments that win over the process's own, for every node.
    """

    def __init__(
        self,
        namespaces: Sequence[str],
        *,
        respawn: bool = False,
        overrides: Sequence[str] = (),
        **options: Any,
    ) -> None:
        self._overrides = ["--ros-args", *overrides]
        name = f"nav2_executors_{os.getpid()}"
        super().__init__(name, cli_args=self._overrides, start_parameter_services=False, **options)
        self.exit_code: int | None = None
        self._respawn, self._transforms = respawn, TfListener(self)
        self._slots = [_Slot(namespace) for namespace in dict.fromkeys(namespaces)]
        self._removed: list[HostedExecutor] = []
        self._ticker = wall_timer(self, TICK_SECONDS, self._tick)

    @property
    def nodes(self) -> dict[str, HostedExecutor]:
        return {slot.namespace: slot.node for slot in self._slots if slot.node}

    def wind_down(self) -> bool:
        self._ticker.cancel()
        at_rest = [node.wind_down() for node in self.nodes.values()]
        return all(at_rest)

    def destroy_node(self) -> None:
        for node in (*self.nodes.values(), *self._removed):
            node.destroy_node()
        super().destroy_node()

    def _tick(self) -> None:
        now = time.monotonic()
        # The events executor lets go of a removed node only after the callback that removed it.
        while self._removed:
            self._removed.pop().destroy_node()
        for slot in self._slots:
            if slot.node and slot.node.failure:
                self._retire(slot, slot.node, now)
        waiting = [slot for slot in self._slots if slot.node is None and slot.start_at <= now]
        if waiting:
            self._start(min(waiting, key=lambda slot: slot.start_at), now)
        if all(slot.start_at == math.inf for slot in self._slots):
            self.exit_code = 1

    def _start(self, slot: _Slot, now: float) -> None:
        arguments = [*self._overrides, "-r", f"__ns:={slot.namespace}"]
        try:
            slot.node = HostedExecutor(self, cli_args=arguments, transforms=self._transforms)
        except Exception as error:
            self._note_failure(slot, _described(error), now)
        else:
            slot.last_failure = ""
            assert self.executor
            self.executor.add_node(slot.node)

    def _retire(self, slot: _Slot, node: HostedExecutor, now: float) -> None:
        slot.remove_by = slot.remove_by or now + WIND_DOWN_SECONDS
        if node.wind_down() or now > slot.remove_by:
            assert self.executor
            self.executor.remove_node(node)
            self._removed.append(node)
            slot.node = slot.remove_by = None
            self._note_failure(slot, node.failure, now)

    def _note_failure(self, slot: _Slot, failure: str, now: float) -> None:
        slot.start_at = now + RESPAWN_SECONDS if self._respawn else math.inf
        if failure != slot.last_failure:
            fate = "will be started again" if self._respawn else "has ended"
            self.get_logger().error(f"the executor in {slot.namespace} {fate}: {failure}")
        slot.last_failure = failure


def host_from_command_line() -> ExecutorHost:
    parser = argparse.ArgumentParser(prog="nav2_executors", description=__doc__.splitlines()[0])
    parser.add_argument("namespaces", nargs="+", metavar="NAMESPACE", help="such as /agv1")
    parser.add_argument("--respawn", action="store_true", help="restart an executor that fails")
    arguments = parser.parse_args(remove_ros_args()[1:])
    namespaces = ["/" + name.strip("/") for name in arguments.namespaces]
    for name in namespaces:
        try:
            validate_namespace(name)
        except InvalidNamespaceException:
            raise InputError(f"{name!r} is not a valid ROS namespace") from None
    return ExecutorHost(namespaces, respawn=arguments.respawn, overrides=_last_parameters(sys.argv))


def _last_parameters(words: Sequence[str]) -> Sequence[str]:
    """The command line's last source of parameters, which is where launch puts its overrides.

    It must win, but ROS merges its `/**` section into an earlier file's, which any later section
    of that file then overrides.
    """
    places = [i for i, word in enumerate(words) if word in ("-p", "--param", "--params-file")]
    return words[places[-1] : places[-1] + 2] if places else ()


def _uses_sim_time(node: Node) -> bool:
    return node.get_parameter("use_sim_time").value is True


def _described(error: Exception) -> str:
    expected = isinstance(error, AllocatorError | ParameterException)
    return str(error) if expected else traceback.format_exc()
