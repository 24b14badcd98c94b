"""Improves a plan by each robot's true times, where speed limits slow some robots and not others.

The solvers then see only fitted paces (see `model/speed_limits.py`). Here each speed has its own
costs. A tiny problem is solved exactly, by Held and Karp's recursion for each robot and a second
one over the ways to split the tasks. In a larger one, single tasks move while that helps.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from opmatsp_allocator.model import Costs, Problem, Routes, costs_of, score
from opmatsp_allocator.model.successors import routes_of, successors_of
from opmatsp_allocator.solvers.contract import Outcome, Run
from opmatsp_allocator.travel.distance import Floats

_MAX_EXACT_TASKS = 10
_MAX_SPLITS = 300_000
_MAX_TABLE_ENTRIES = 20_000_000
_MAX_SWEEPS = 20
_ROUNDING = 1e-9


def improved(problem: Problem, outcome: Outcome, run: Run, prove: bool) -> Outcome:
    """An outcome that is no worse. Its bound must be on the true objective."""
    speeds = {robot.speed for robot in problem.robots}
    if len(speeds) * costs_of(problem).legs.table.size > _MAX_TABLE_ENTRIES:
        return outcome
    n = len(problem.tasks)
    tiny = prove and n <= _MAX_EXACT_TASKS and len(problem.robots) * 3**n <= _MAX_SPLITS
    at_speed = {}
    for speed in speeds:
        if run.should_stop() and not tiny:
            return outcome
        robots = [replace(robot, speed=speed) for robot in problem.robots]
        at_speed[speed] = costs_of(
            Problem(robots, problem.tasks, distance=problem.distance, forbidden=problem.forbidden)
        )
    own = [at_speed[robot.speed] for robot in problem.robots]
    if tiny:
        return replace(_optimum(own, run), front=outcome.front)
    return replace(outcome, routes=_relocated(own, outcome.routes, run))


def _relocated(own: list[Costs], routes: Routes, run: Run) -> Routes:
    """Each task in turn, from the longest route on, goes where the objective is least."""
    n, m, weights = own[0].task_count, len(own), run.weights
    kinds = list(dict.fromkeys(own))
    kind = np.array([kinds.index(costs) for costs in own])
    tables = np.stack([costs.legs.table * costs.pace[0] for costs in kinds])
    work = np.stack([costs.carry * costs.pace[0] + costs.handling for costs in kinds])
    row, column = own[0].legs.row, own[0].legs.column
    totals = np.array([score(costs, routes).robot_costs for costs in kinds])[kind, np.arange(m)]
    after = successors_of(routes, n)
    owner = np.concatenate([np.empty(n, np.int64), np.arange(m)])
    for robot, route in enumerate(routes):
        owner[route] = robot

    def detours(task: int) -> Floats:
        """What it would cost after each node."""
        kinds, onward = kind[owner], column[after]
        rest = tables[kinds, row[task], onward] - tables[kinds, row, onward]
        return tables[kinds, row, column[task]] + work[kinds, task] + np.where(after >= 0, rest, 0)

    for _ in range(_MAX_SWEEPS):
        moved = False
        for task in np.argsort(-totals[owner[:n]], kind="stable").tolist():
            if run.should_stop():
                break
            before = int((after == task).argmax())
            if run.require_all_robots and before >= n and after[task] < 0:
                continue
            after[before] = after[task]
            with np.errstate(invalid="ignore"):
                added = detours(task)
            totals[owner[task]] -= added[before]
            added[task] = np.inf
            added[~own[0].allowed[owner, task]] = np.inf
            usable = np.flatnonzero(np.isfinite(added))
            longest = np.maximum(totals.max(), totals[owner[usable]] + added[usable])
            values = np.full(n + m, np.inf)
            # The sum-of-cost breaks ties.
            values[usable] = weights.makespan * longest
            values[usable] += (weights.sum_of_cost + 1e-6 * weights.makespan) * added[usable]
            best = int(values.argmin())
            if values[best] >= values[before] * (1 - _ROUNDING):
                best = before
            moved |= best != before
            after[task], after[best], owner[task] = after[best], task, owner[best]
            totals[owner[task]] += added[best]
        if not moved:
            break
    return routes_of(after, n)


def _optimum(own: list[Costs], run: Run) -> Outcome:
    """A set of tasks is the bits of a number. The least sum-of-cost is found under a falling cap on
    the makespan, which gives the whole Pareto front, and so the best plan by any weights."""
    n, robots = own[0].task_count, range(len(own))
    steps = np.array([it.pace[0] * (it.travel + it.carry) + it.handling for it in own])
    steps = np.where(own[0].allowed[:, None], steps, np.inf)
    # ending[robot, tasks, last] is when the robot has done those tasks, ending with that one.
    ending = np.full((len(own), 1 << n, n), np.inf)
    sets = np.arange(1 << n)
    members = sets[:, None] >> np.arange(n) & 1
    for size, last in itertools.product(range(1, n + 1), range(n)):
        done = sets[(members.sum(axis=1) == size) & (members[:, last] == 1)]
        before = ending[:, done ^ 1 << last] + steps[:, None, :n, last]
        first = own[0].ready + steps[robots, n + np.array(robots), last]
        ending[:, done, last] = first[:, None] if size == 1 else before.min(axis=2)
    cost = ending.min(axis=2)
    cost[:, 0] = np.inf if run.require_all_robots else own[0].ready
    whole, part = np.nonzero(sets[:, None] & sets == sets)
    firsts = np.searchsorted(whole, sets)

    best: tuple[float, float, list[int]] = (math.inf, math.inf, [])
    cap = math.inf
    while True:
        capped = np.where(cost < cap, cost, np.inf)
        least = [np.where(sets == 0, 0.0, np.inf)]
        for robot in robots:
            least.append(np.minimum.reduceat(least[-1][whole ^ part] + capped[robot, part], firsts))
        if math.isinf(total := least[-1][-1]):
            break
        left = int(sets[-1])
        shares: list[int] = []
        for robot in reversed(robots):
            parts = sets[sets & left == sets]
            shares.insert(
                0, int(parts[(least[robot][left ^ parts] + capped[robot, parts]).argmin()])
            )
            left ^= shares[0]
        makespan = cost[robots, shares].max()
        value = run.weights.sum_of_cost * total + run.weights.makespan * makespan
        best, cap = min(best, (value, makespan, shares)), makespan * (1 - 1e-13)

    routes: Routes = [[] for _ in own]
    for robot, left in enumerate(best[2]):
        while left:
            onward = steps[robot, :n, routes[robot][0]] if routes[robot] else 0.0
            routes[robot].insert(0, int((ending[robot, left] + onward).argmin()))
            left ^= 1 << routes[robot][0]
    return Outcome(routes, float(best[0]))
