"""Turns the readings of a clock that may jitter or be reset into a time that never goes back."""

MAX_JITTER = 1.0


class Clock:
    """A small step back is jitter, and the time stands until the readings have caught up. A larger
    one is a reset, which takes no time. Nor does a return to the readings from before the reset,
    as when two sources that are far apart take turns."""

    def __init__(self) -> None:
        self._highest: float | None = None
        self._set_back_by = 0.0

    def advance(self, reading: float) -> float:
        """The seconds that have passed since the last reading."""
        step = 0.0 if self._highest is None else reading - self._highest
        if -MAX_JITTER <= step < 0:
            return 0.0
        self._highest = reading
        if step < 0:
            self._set_back_by = -step
            return 0.0
        if self._set_back_by and step > MAX_JITTER >= abs(step - self._set_back_by):
            # The lagging source's step back hid as much time as had passed since the other spoke.
            ahead, self._set_back_by = step - self._set_back_by, 0.0
            self._highest -= min(0.0, ahead)
            return max(0.0, ahead)
        return step
