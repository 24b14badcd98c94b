"""The life of a node's process: start, spin, and a clean end."""

import os
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.context import Context
from rclpy.exceptions import ParameterException
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from rclpy.timer import Timer

from opmatsp_allocator.errors import AllocatorError, InputError

# `ros2 launch` waits five seconds for a node to end.
WIND_DOWN_SECONDS = 4.0


def make_executor(context: Context | None = None) -> Executor:
    """The events executor where ROS 2 has one: the default slows down with each subscription.

    That executor is experimental, so OPMATSP_EVENTS_EXECUTOR=0 turns it off.
    """
    choice = os.environ.get("OPMATSP_EVENTS_EXECUTOR") or "1"
    if choice not in ("0", "1"):
        raise InputError(f"OPMATSP_EVENTS_EXECUTOR must be 0 or 1, not {choice!r}")
    if choice == "0":
        return SingleThreadedExecutor(context=context)
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor(context=context)
    return EventsExecutor(context=context)


def wall_timer(node: Node, seconds: float, callback: Callable[[], None]) -> Timer:
    """A timer that keeps going while simulated time is paused, and when it jumps."""
    return node.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def seconds_now(node: Node) -> float:
    """The time on the node's ROS clock."""
    return node.get_clock().now().nanoseconds * 1e-9


def state_folder(namespace: str) -> Path:
    """Where the nodes of a namespace keep what must outlast them."""
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
    return home / "opmatsp" / namespace.strip("/")


def spin_until(
    executor: Executor, node: Node, condition: Callable[[], bool], period: float = 0.1
) -> None:
    """Spin until the condition holds, asking it every `period` from a timer of the node.

    A timeout alone would not do: the events executor heeds one only when it has nothing to do.
    """
    met = Future()

    def check() -> None:
        if not met.done() and condition():
            met.set_result(None)

    timer = wall_timer(node, period, check)
    try:
        while not met.done():
            # With no timeout at all, the events executor of the ROS 2 wheels never wakes.
            executor.spin_until_future_complete(met, 1.0)
    finally:
        node.destroy_timer(timer)


def run_node(make_node: Callable[[], Node]) -> int:
    """Spin a node until SIGINT or SIGTERM, or until it sets its own `exit_code`.

    A node with a method `wind_down` is then spun until that returns True, for a few seconds.
    Returns the process's exit status. A bad parameter or file ends it with 1 and no traceback.
    """
    node: Node | None = None
    executor: Executor | None = None
    signalled = False

    def stop(_number: int, _frame: Any) -> None:
        nonlocal signalled
        first, signalled = not signalled, True
        if first and node is None:
            # A first start spends long on compiling, and has nothing to tidy up yet.
            # An exception would be lost if the signal came inside one of Numba's C callbacks.
            os._exit(0)

    # rclpy's own handlers would end the context before the node has cleaned up.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        executor = make_executor()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, stop)
        node = make_node()
        executor.add_node(node)
        spin_until(
            executor, node, lambda: signalled or getattr(node, "exit_code", None) is not None
        )
        if wind_down := getattr(node, "wind_down", None):
            deadline = time.monotonic() + WIND_DOWN_SECONDS
            spin_until(executor, node, lambda: wind_down() or time.monotonic() > deadline, 0.02)
    except KeyboardInterrupt:
        pass
    except (AllocatorError, ParameterException) as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        return 1
    finally:
        # Ctrl-C under `ros2 launch` arrives twice, and the second must not cut the end short.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        if executor is not None:
            executor.shutdown()
        if node is not None:
            node.destroy_node()
        rclpy.shutdown()
    return getattr(node, "exit_code", None) or 0
