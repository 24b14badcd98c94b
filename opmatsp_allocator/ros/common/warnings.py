"""Warnings that a stream of bad messages cannot turn into a flood."""

import time
from collections.abc import Hashable, Sequence

from rclpy.node import Node

REPEAT_SECONDS = 10.0
MOST_SUBJECTS = 200
LONGEST_TEXT = 600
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
    """Logs once in REPEAT_SECONDS for each subject, so one robot's fault hides no other's."""

    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        self._told_at: dict[Hashable, float] = {}

    def warn(self, subject: Hashable, text: str) -> None:
        now = time.monotonic()
        while self._told_at:
            oldest = next(iter(self._told_at))
            if now - self._told_at[oldest] < REPEAT_SECONDS:
                break
            del self._told_at[oldest]
        if subject not in self._told_at and len(self._told_at) < MOST_SUBJECTS:
            self._told_at[subject] = now
            self._logger.warning(text[:LONGEST_TEXT])
