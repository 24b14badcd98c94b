"""The peer: the same allocator on rclpy's default executor."""

import sys
from unittest.mock import patch

from rclpy.executors import SingleThreadedExecutor

from opmatsp_allocator.ros import running
from opmatsp_allocator.ros.allocator.node import main

if __name__ == "__main__":
    with patch.object(running, "make_executor", SingleThreadedExecutor):
        sys.exit(main())
