"""Progress on a terminal's standard error, and Ctrl-C as a request to stop early."""

import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

_Result = TypeVar("_Result")

WORKER = "opmatsp-worker"

_QUIET_SECONDS = 0.5
_TICK_SECONDS = 0.1


def progress_bar(total: float | None, label: str, unit: str = "", **settings: Any) -> Any:
    """A tqdm bar that shows only on a terminal, only for long work, and leaves no trace."""
    from tqdm import tqdm

    return tqdm(
        total=total,
        desc=label,
        unit=f" {unit}".rstrip(),
        file=sys.stderr,
        disable=None,
        leave=False,
        delay=_QUIET_SECONDS,
        dynamic_ncols=True,
        **settings,
    )


class FirstPlan:
    """A solver's `progress`, which stands in for the bar's label until there is a plan."""

    def __init__(self) -> None:
        self.text = ""

    def __call__(self, stage: str, share: float) -> None:
        self.text = f"{stage}, {share:.0%}" if share < 1 else ""

    def label(self, late: bool) -> str:
        text = self.text
        return text and f"{'Past the time limit, still' if late else 'First'} working out {text}"


def run_in_view(
    work: Callable[[], _Result],
    label: str,
    seconds: float | None = None,
    stop: threading.Event | None = None,
    first_plan: FirstPlan | None = None,
) -> _Result:
    """Do the work on another thread, since compiled code would keep this one from its signals.

    Ctrl-C sets `stop` and waits for the work's result. A second one, or the first where there
    is no `stop`, is raised and leaves the work running.
    """
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    shape = "{desc} |{bar}| {n:.0f} of {total:g} s" if seconds else "{desc} {elapsed}"
    with progress_bar(seconds or None, label, bar_format=shape, miniters=0) as bar:
        began = time.monotonic()
        threading.Thread(target=run, name=WORKER, daemon=True).start()
        while not outcome.done():
            try:
                wait([outcome], _TICK_SECONDS)
                elapsed = time.monotonic() - began
                stage = first_plan and first_plan.label(elapsed > (seconds or elapsed))
                bar.set_description_str(stage or label, refresh=False)
                bar.update(min(elapsed, seconds or elapsed) - bar.n)
            except KeyboardInterrupt:
                if stop is None or stop.is_set():
                    raise
                stop.set()
    return outcome.result()
