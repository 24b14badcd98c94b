"""Spends a run on rollouts, and keeps the best.

The first rollout improves nothing, and gives a plan at once. If robots shut each other in even with
long windows, `pebbles` takes over. Then each thread unrolls plans of its own until the time is up.
"""

import math
import threading
import time
from itertools import count

import numpy as np

from opmatsp_allocator.errors import InfeasibleError
from opmatsp_allocator.model import Routes
from opmatsp_allocator.solvers.contract import Run, is_proof
from opmatsp_allocator.solvers.threads import side_by_side, thread_count
from opmatsp_allocator.traffic.instance import Instance, Timetable
from opmatsp_allocator.traffic.pebbles import plan_one_by_one
from opmatsp_allocator.traffic.rollout import Rollout

_WORK_AN_ITERATION = 100
# More than this gains less than a fresh start does.
_MAX_WORK_A_TASK = 100_000
_LAST_TRIES = 4


def plan_traffic(
    instance: Instance, run: Run, routes: Routes, reallocate: bool, lower_bound: float
) -> Timetable:
    """The best plan found from these routes. Raises InfeasibleError if there is none."""
    instance.levy_tolls(routes, run.seed)
    began = time.perf_counter()
    best = _first_plan(instance, run, routes, reallocate)
    first_seconds = time.perf_counter() - began
    lock, streams = threading.Lock(), count(1 + _LAST_TRIES)

    def rank(plan: Timetable) -> tuple[float, float, float]:
        finishes = plan.finishes()
        total, makespan = finishes.sum(), finishes.max()
        return run.weights.sum_of_cost * total + run.weights.makespan * makespan, total, makespan

    def proved() -> bool:
        return is_proof(lower_bound, rank(best)[0])

    def search(run: Run) -> None:
        nonlocal best
        budget = math.inf if run.iterations is None else _WORK_AN_ITERATION * run.iterations
        # A rollout is of no use until it ends, so none starts without the time for that.
        needed = first_seconds
        for turn in count():
            if budget <= 0 or run.seconds_left() <= needed or run.interrupt() or proved():
                return
            # Fresh starts, from either allocation, take turns with passes over the best plan.
            start, paths = ((routes, None), best, (best.routes, None))[turn % 3]
            rollout = Rollout(instance, run, stream := next(streams), start, reallocate, paths)
            if turn:
                rollout.vary(np.random.default_rng([run.seed, stream]))
            work = min(budget, _MAX_WORK_A_TASK * _effort(instance.costs.task_count))
            found = rollout.unroll(work, run.deadline, must_end=False)
            budget -= max(rollout.work, work)
            with lock:
                if found and rank(found) < rank(best):
                    best = found
            needed = rollout.overhead

    side_by_side(run, [search] * thread_count(run))
    return best


def _effort(tasks: int) -> float:
    """A few tasks leave little to improve in one rollout."""
    return tasks * min(1.0, tasks / 200)


def _first_plan(instance: Instance, run: Run, routes: Routes, reallocate: bool) -> Timetable:
    if plan := Rollout(instance, run, 0, routes, False).unroll(0, run.deadline, must_end=True):
        return plan
    try:
        plan = plan_one_by_one(instance, routes)
        if run.require_all_robots and not all(plan.routes):
            idle = instance.problem.robots[plan.routes.index([])].id
            raise InfeasibleError(
                f"no collision-free plan was found in which every robot works: {idle!r} is blocked "
                f"at {instance.place_of(instance.starts[plan.routes.index([])])}"
            )
        return plan
    except InfeasibleError:
        # Some floors open only to robots that move at once, such as a full ring.
        for stream in range(1, 1 + _LAST_TRIES):
            rollout = Rollout(instance, run, stream, routes, reallocate)
            if not run.should_stop() and (plan := rollout.unroll(1e4, run.deadline, False)):
                return plan
        raise
