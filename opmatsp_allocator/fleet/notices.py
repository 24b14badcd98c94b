"""Warnings for the log, throttled so that a robot that errs ten times a second cannot flood it."""

_PERIOD = 10.0
_MOST_IN_A_PERIOD = 100


class Notices:
    def __init__(self) -> None:
        self._told_at: dict[tuple[str, str], float] = {}
        self._texts: list[str] = []

    def warn(self, topic: str, subject: str, text: str, now: float) -> None:
        """Each topic and subject gets one warning in a period."""
        while self._told_at and now - next(iter(self._told_at.values())) >= _PERIOD:
            del self._told_at[next(iter(self._told_at))]
        if (topic, subject) not in self._told_at and len(self._told_at) < _MOST_IN_A_PERIOD:
            self._told_at[topic, subject] = now
            self._texts.append(text)

    def take(self) -> list[str]:
        texts, self._texts = self._texts, []
        return texts
