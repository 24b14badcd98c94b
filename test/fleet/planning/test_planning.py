"""A solver that raises or overruns costs one window's quality, not the tasks."""

import queue
import threading
from dataclasses import replace

import pytest

from opmatsp_allocator import solvers
from opmatsp_allocator.fleet.planning import planner as planning
from opmatsp_allocator.fleet.planning import worker
from test.fleet.support import Warehouse, pick

PLACES = (1, -2, 6)


def _break(monkeypatch, fault, spared=("nearest",)):
    real = solvers.solve

    def solve(problem, solver, **options):
        if solver not in spared:
            fault()
        return real(problem, solver, **options)

    monkeypatch.setattr(solvers, "solve", solve)


def _raise():
    raise MemoryError("out of luck")


def _busy_warehouse():
    warehouse = Warehouse({"r": (0, 0)}, dispatch_idle=False)
    warehouse.submit(*(pick(f"t{x}", (x, 0), (x, 1)) for x in PLACES))
    return warehouse


@pytest.fixture
def job():
    planning.warm_up("search")
    warehouse = _busy_warehouse()
    warehouse.until(lambda: warehouse.job)
    return warehouse.job


def test_the_nearest_rule_stands_in_for_a_solver_that_raises(monkeypatch):
    _break(monkeypatch, _raise)
    warehouse = _busy_warehouse()
    warehouse.finish()
    report = warehouse.allocations[0]
    assert report.solver == "nearest" and "MemoryError: out of luck" in report.fallback_reason
    assert "used the nearest rule" in warehouse.warnings[0]
    assert [task for task, _ in warehouse.done] == ["t1", "t-2", "t6"]


def test_tasks_are_done_even_if_no_solver_works(monkeypatch):
    _break(monkeypatch, _raise, spared=())
    warehouse = _busy_warehouse()
    warehouse.finish()
    assert len(warehouse.done) == 3 and not warehouse.allocations[0].adopted


def test_the_planner_gives_up_on_a_solver_that_hangs_and_uses_it_again_later(monkeypatch, job):
    freed, results = threading.Event(), queue.Queue()
    _break(monkeypatch, lambda: freed.wait(300))
    planner = worker.BackgroundPlanner(results.put)
    with monkeypatch.context() as impatient:
        impatient.setattr(worker, "patience", lambda settings: 0.05)
        for cause in ("had no answer after", "has still not ended"):
            planner.start(job)
            result = results.get(timeout=120)
            assert cause in result.report.fallback_reason
            assert result.routes == {"r": ["t1", "t-2", "t6"]}
    freed.set()
    for thread in threading.enumerate():
        if thread.name == "solver":
            thread.join(120)
    planner.start(job)
    assert results.get(timeout=120).routes == {"r": ["t-2", "t1", "t6"]}
    planner.close()
    assert results.empty()


def test_loading_a_solver_is_no_overrun(monkeypatch, job):
    steps, results = [], queue.Queue()
    monkeypatch.setattr(planning, "warm_up", lambda solver: steps.append(f"loaded {solver}"))
    monkeypatch.setattr(worker, "patience", lambda settings: steps.append("clock started") or 120)
    planner = worker.BackgroundPlanner(results.put)
    planner.start(job)
    assert not results.get(timeout=120).report.fallback_reason
    planner.close()
    assert steps == ["loaded search", "clock started"]


def test_closing_the_planner_interrupts_the_solver(monkeypatch, job):
    started, interrupted, results = threading.Event(), threading.Event(), queue.Queue()

    def plan(job, interrupt):
        started.set()
        while not interrupt():
            interrupted.wait(0.01)
        interrupted.set()

    monkeypatch.setattr(planning, "plan", plan)
    planner = worker.BackgroundPlanner(results.put)
    planner.start(replace(job, settings=replace(job.settings, time_limit=3600.0)))
    assert started.wait(120)
    planner.close()
    assert interrupted.wait(120) and results.empty()
