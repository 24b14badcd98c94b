"""The life of a node's process: start, spin, and a clean end."""

import os
import signal
import sys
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

from opmatsp_allocator.errors import AllocatorError

# How soon an idle node notices that it should end.
_STOP_CHECK_SECONDS = 0.1


def make_executor(context: Context | None = None) -> Executor:
    """The events executor where ROS 2 has one: the default slows down with each subscription."""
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


def run_node(make_node: Callable[[], Node]) -> int:
    """Spin a node until SIGINT or SIGTERM, or until it sets its own `exit_code`.

    Returns the process's exit status. A bad parameter or file ends it with 1 and no traceback.
    """
    node: Node | None = None
    signalled = False

    def stop(_number: int, _frame: Any) -> None:
        nonlocal signalled
        first, signalled = not signalled, True
        if first and node is None:
            # A first start spends long on compiling, and has nothing to tidy up yet.
            raise KeyboardInterrupt

    # rclpy's own handlers would end the context before the node has cleaned up.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    executor, never = make_executor(), Future()
    try:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, stop)
        node = make_node()
        executor.add_node(node)
        while not signalled and getattr(node, "exit_code", None) is None:
            executor.spin_until_future_complete(never, _STOP_CHECK_SECONDS)
    except KeyboardInterrupt:
        pass
    except (AllocatorError, ParameterException) as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        return 1
    finally:
        # Ctrl-C under `ros2 launch` arrives twice, and the second must not cut the end short.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        executor.shutdown()
        if node is not None:
            node.destroy_node()
        rclpy.shutdown()
    return getattr(node, "exit_code", None) or 0
