"""Warnings that a stream of bad messages cannot turn into a flood."""

import time
from collections.abc import Hashable

from rclpy.node import Node

REPEAT_SECONDS = 10.0
MOST_SUBJECTS = 200
LONGEST_TEXT = 600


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
