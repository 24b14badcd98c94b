"""Throttles warnings, so that a robot that errs ten times a second cannot flood the log."""

from collections.abc import Hashable

_PERIOD = 10.0


class Throttle:
    """Lets each subject through once in a period, so one robot's fault hides no other's."""

    def __init__(self, max_subjects: int) -> None:
        self._max_subjects = max_subjects
        self._passed_at: dict[Hashable, float] = {}

    def allows(self, subject: Hashable, now: float) -> bool:
        passed_at = self._passed_at
        while passed_at and now - next(iter(passed_at.values())) >= _PERIOD:
            del passed_at[next(iter(passed_at))]
        if subject in passed_at or len(passed_at) >= self._max_subjects:
            return False
        passed_at[subject] = now
        return True
