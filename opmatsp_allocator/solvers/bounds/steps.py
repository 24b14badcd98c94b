"""Long work as generators, which pause every few milliseconds so that the caller can stop them.

Each pause yields the work done since the last, in units of about a microsecond. The units are
counted, not timed, so whatever is decided by them repeats from run to run.
"""

from collections.abc import Callable, Generator
from contextlib import closing
from typing import TypeVar, cast

from opmatsp_allocator.solvers.contract import Run

_Result = TypeVar("_Result")

Steps = Generator[float, None, _Result]

LEGS_PER_UNIT = 700
LEGS_PER_STEP = 1_000_000


class OutOfReach(Exception):
    """A method gives up: the problem is too large for it, or its numbers too awkward."""


def work_left(run: Run) -> float:
    return 1e6 * run.seconds_left() if run.iterations is None else run.iterations


def finish(steps: Steps[_Result]) -> _Result:
    """Run the steps to their end."""
    return cast(_Result, finish_unless(lambda: False, steps))


def finish_unless(should_stop: Callable[[], bool], steps: Steps[_Result]) -> _Result | None:
    """Run the steps to their end, or give None if told to stop before that."""
    while not should_stop():
        try:
            next(steps)
        except StopIteration as end:
            return end.value
    return None


def until(done: Callable[[], bool], steps: Steps[object]) -> Steps[None]:
    """The steps, as far as they are needed."""
    with closing(steps):
        for work in steps:
            yield work
            if done():
                return


def for_at_most(work: float, steps: Steps[object]) -> Steps[None]:
    """The steps, until they have done that much work."""
    with closing(steps):
        for done in steps:
            yield done
            if (work := work - done) <= 0:
                return


def in_turns(
    main: Steps[_Result], endless: Steps[None], share: float, head_start: float = 0.0
) -> Steps[_Result]:
    """Both by turns, until the main steps end. After their head start they get that share."""
    credit = head_start
    while True:
        if credit < 0:
            work = next(endless)
            credit += work * share / (1 - share)
        else:
            try:
                work = next(main)
            except StopIteration as end:
                return end.value
            credit -= work
        yield work
