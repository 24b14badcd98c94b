"""Simulated annealing's inner loop (Kirkpatrick, Gelatt and Vecchi, Science 220, 1983).

Each move is given a *tolerance* of -temperature * log(u), for a uniform u, and is accepted if it
raises the energy by less. That is the Metropolis rule, drawn first so that a move can give up
early. The plan is whole and feasible after every move. The best one is kept by the true
objective, never by the energy.
"""

import math
from typing import NamedTuple

from opmatsp_allocator.solvers.kernels import Floats, Ints, ProblemData, hot_kernel, inner
from opmatsp_allocator.solvers.search.energy import Prices, level_for
from opmatsp_allocator.solvers.search.exchange import cross_exchange, or_3opt
from opmatsp_allocator.solvers.search.linked_plan import LinkedPlan
from opmatsp_allocator.solvers.search.neighbours import Neighbours
from opmatsp_allocator.solvers.search.rng import Rng, randrange, uniform
from opmatsp_allocator.solvers.search.ruin_recreate import Scratch, ruin_recreate

_RUIN_PROBABILITY = 0.2
_OR_3OPT_PROBABILITY = 0.1


class Schedule(NamedTuple):
    """Each pair is a setting's value at the start and at the end; it moves geometrically."""

    temperature: tuple[float, float]
    softness: tuple[float, float]
    """The routes' mean excess over the level."""
    balance: tuple[float, float]
    """The share of a route's marginal price that comes from its excess, on average."""
    robot_weights: Floats
    cap: float
    """If finite, the level stays here and `balance` is the price of each unit above it."""
    focus: float
    """The share of moves that start in the longest route."""


class BestPlan(NamedTuple):
    """The best plan that a walk has met."""

    successors: Ints
    measures: Floats
    """Its sum-of-cost and makespan."""
    sum_weight: float
    makespan_weight: float


@hot_kernel
def anneal(
    data: ProblemData,
    near: Neighbours,
    plan: LinkedPlan,
    scratch: Scratch,
    rng: Rng,
    best: BestPlan,
    schedule: Schedule,
    progress: tuple[float, float],
    moves: int,
) -> None:
    """Make the moves while the schedule goes from one point of progress, 0 to 1, to the other."""
    step = 32 + 4 * len(plan.cost)
    for done in range(0, moves, step):
        now = progress[0] + (progress[1] - progress[0]) * done / moves
        prices = _prices(schedule, plan.cost, now)
        temperature = _between(schedule.temperature, now)
        longest = _longest(plan.cost)
        for _ in range(min(step, moves - done)):
            tolerance = -temperature * math.log(uniform(rng))
            origin = randrange(rng, len(plan.after))
            if uniform(rng) < schedule.focus:
                origin = _node_of(data, plan, rng, longest)
            kind = uniform(rng)
            if kind < _RUIN_PROBABILITY:
                changed = ruin_recreate(data, near, plan, prices, scratch, rng, origin, tolerance)
            elif kind < _RUIN_PROBABILITY + _OR_3OPT_PROBABILITY:
                changed = or_3opt(data, near, plan, prices, scratch, rng, origin, tolerance)
            else:
                changed = cross_exchange(data, near, plan, prices, scratch, rng, origin, tolerance)
            if changed:
                longest = _longest_now(plan.cost, longest, scratch.touched[:changed])
                _keep_if_best(plan, best, plan.cost[longest], schedule.cap)


@inner
def _between(ends: tuple[float, float], progress: float) -> float:
    return ends[0] * math.pow(ends[1] / ends[0], progress) if ends[0] else 0.0


@inner
def _prices(schedule: Schedule, route_costs: Floats, progress: float) -> Prices:
    balance, softness = _between(schedule.balance, progress), _between(schedule.softness, progress)
    if schedule.cap < math.inf:
        return Prices(1.0, schedule.robot_weights, schedule.cap, balance, 0.0)
    level = level_for(route_costs, softness)
    return Prices(1.0 - balance, schedule.robot_weights, level, 0.0, balance / (2.0 * softness))


@inner
def _node_of(data: ProblemData, plan: LinkedPlan, rng: Rng, robot: int) -> int:
    node = len(data.carry) + robot
    for _ in range(randrange(rng, plan.place[plan.last[robot]] + 1)):
        node = plan.after[node]
    return node


@inner
def _longest(route_costs: Floats) -> int:
    longest, most = 0, -1.0
    for robot in range(len(route_costs)):
        if route_costs[robot] > most:
            longest, most = robot, route_costs[robot]
    return longest


@inner
def _longest_now(route_costs: Floats, longest: int, changed: Ints) -> int:
    found = longest
    for robot in changed:
        if robot == longest:
            return _longest(route_costs)
        if route_costs[robot] > route_costs[found]:
            found = robot
    return found


@inner
def _keep_if_best(plan: LinkedPlan, best: BestPlan, makespan: float, cap: float) -> None:
    if makespan > cap or (best.sum_weight == 0 and makespan > best.measures[1]):
        return
    total = 0.0
    for cost in plan.cost:
        total += cost
    more_total, more_makespan = total - best.measures[0], makespan - best.measures[1]
    change = best.sum_weight * more_total + best.makespan_weight * more_makespan
    if change < 0 or (change == 0 and more_total + more_makespan < 0):
        best.measures[0], best.measures[1] = total, makespan
        for node in range(len(plan.after)):
            best.successors[node] = plan.after[node]
