"""Long work as generators, which pause every few milliseconds so that the caller can stop them.

Each pause yields the work done since the last, in units of about a microsecond. The units are
counted, not timed, so whatever is decided by them repeats from run to run.
"""

from collections.abc import Callable, Generator
from typing import TypeVar

_Result = TypeVar("_Result")

Steps = Generator[float, None, _Result]

LEGS_PER_UNIT = 700
LEGS_PER_STEP = 1_000_000


def finish(steps: Steps[_Result]) -> _Result:
    """Run the steps to their end."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


def finish_unless(should_stop: Callable[[], bool], steps: Steps[_Result]) -> _Result | None:
    """Run the steps to their end, or give None if told to stop before that."""
    while not should_stop():
        try:
            next(steps)
        except StopIteration as end:
            return end.value
    return None
