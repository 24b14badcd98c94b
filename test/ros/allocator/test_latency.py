"""The time that the solver gets, on a clock that the test moves."""

import gc
import weakref
from types import SimpleNamespace

import pytest

from opmatsp_allocator.fleet.planning.jobs import Job, Result
from opmatsp_allocator.fleet.settings import Settings
from opmatsp_allocator.ros.allocator import latency


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    clock.perf_counter = lambda: clock.now
    monkeypatch.setattr(latency, "time", clock)
    return clock


def job_of(limit=1.0, tasks=1, solver="auto"):
    settings = Settings(time_limit=limit, solver=solver)
    return Job(1, 0.0, settings, None, (), ((None,) * tasks,), {}, {})


def window(pace, clock, before=0.0, after=0.0, **job):
    """The solver's seconds and the latency, given the work before and after the solver."""
    closed_at, job = clock.now, job_of(**job)
    clock.now += before
    paced = pace.begin(job, closed_at)
    assert pace.result_of(Result(paced, {}, None)).job is job
    clock.now += paced.settings.time_limit + after
    return paced.settings.time_limit, pace.end()


def test_a_small_fleets_solver_gets_its_whole_limit(clock):
    pace = latency.LatencyBudget()
    for _ in range(3):
        assert window(pace, clock, 0.01, 0.01) == pytest.approx((1.0, 1.02))


def test_slow_publishing_comes_off_the_solvers_time_until_it_has_passed(clock):
    pace = latency.LatencyBudget()
    assert window(pace, clock, after=0.3) == pytest.approx((1.0, 1.3))
    assert window(pace, clock, 0.1, 0.3)[1] == pytest.approx(1.0 + latency.GRACE_SECONDS)
    seconds = [window(pace, clock)[0] for _ in range(latency.REMEMBERED_WINDOWS + 1)]
    assert (seconds[0] < 0.8, seconds[-1]) == (True, 1.0)


def test_the_wait_for_a_newly_chosen_solver_comes_off_no_later_window(clock):
    pace = latency.LatencyBudget()
    window(pace, clock)
    window(pace, clock, after=9.0, solver="ga")
    assert window(pace, clock, solver="ga")[0] == 1.0


def test_large_windows_leave_time_to_publish_until_they_have_been_timed(clock):
    pace = latency.LatencyBudget()
    for _ in range(latency.ENOUGH_WINDOWS):
        window(pace, clock)
    seconds = [window(pace, clock, tasks=2000)[0] for _ in range(latency.ENOUGH_WINDOWS + 1)]
    assert (max(seconds[:-1]) < 0.9, seconds[-1]) == (True, 1.0)


@pytest.mark.parametrize(("limit", "least"), [(1.0, 0.5), (0.001, 0.001)])
def test_the_solver_keeps_half_of_its_limit(clock, limit, least):
    assert window(latency.LatencyBudget(), clock, before=9.0, limit=limit)[0] == least


def test_garbage_is_collected_between_windows_or_else_late(clock):
    class Cycle:
        def __init__(self):
            self.itself = self

    pace = latency.LatencyBudget()
    gc.disable()
    try:
        for window_ends in (True, False):
            garbage = weakref.ref(Cycle())
            pace.begin(job_of(), clock.now)
            clock.now += 1.1 * latency.FULL_COLLECTION_SECONDS
            pace.collect_garbage()
            assert garbage()
            if window_ends:
                pace.end()
            else:
                clock.now += latency.FULL_COLLECTION_SECONDS
            pace.collect_garbage()
            assert not garbage()
    finally:
        gc.enable()
