"""Warnings that a stream of bad messages cannot turn into a flood."""

import time
from collections.abc import Hashable, Sequence

from rclpy.node import Node

from opmatsp_allocator.fleet.throttle import Throttle

MAX_SUBJECTS = 200
MAX_TEXT_LENGTH = 600
PATIENCE_SECONDS = 15.0
REMINDER_SECONDS = 60.0


def listed(names: Sequence[str], limit: int = 5) -> str:
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


class Reminder:
    """When to speak of what is still missing: once a start has had its time, then now and again.

    It keeps wall time, since a missing /clock may be the very fault.
    """

    def __init__(self) -> None:
        self._due_at = time.monotonic() + PATIENCE_SECONDS

    def due(self) -> bool:
        now = time.monotonic()
        if now < self._due_at:
            return False
        self._due_at = now + REMINDER_SECONDS
        return True


class Warnings:
    """A node's warnings, throttled by subject in wall time."""

    def __init__(self, node: Node) -> None:
        self._logger, self._throttle = node.get_logger(), Throttle(MAX_SUBJECTS)

    def warn(self, subject: Hashable, text: str) -> None:
        if self._throttle.allows(subject, time.monotonic()):
            self._logger.warning(text[:MAX_TEXT_LENGTH])
