"""The inner loop: a stretch of the cooling schedule, keeping the best plan met."""

import math
from typing import NamedTuple

from opmatsp_allocator.solvers.kernels import hot_kernel, inner
from opmatsp_allocator.solvers.search.chance import Dice, below, fraction
from opmatsp_allocator.solvers.search.energy import Prices, level_for
from opmatsp_allocator.solvers.search.exchange import cross, shift
from opmatsp_allocator.solvers.search.neighbours import Ints, Neighbours
from opmatsp_allocator.solvers.search.rebuild import Scratch, rebuild
from opmatsp_allocator.solvers.search.state import Chains, Floor
from opmatsp_allocator.travel.distance import Floats

_REBUILD_CHANCE = 0.2
_SHIFT_CHANCE = 0.1


class Cooling(NamedTuple):
    """Each pair is a setting's value at the start and at the end; it moves geometrically."""

    temperature: tuple[float, float]
    softness: tuple[float, float]
    """The routes' mean excess over the level."""
    balance: tuple[float, float]
    """The share of a route's marginal price that comes from its excess, on average."""
    worth: Floats
    cap: float
    """If finite, the level stays here and `balance` is the price of each unit above it."""
    focus: float
    """The share of moves that start in the longest route."""


class Record(NamedTuple):
    """The best plan that a walk has met."""

    links: Ints
    figures: Floats
    """Its sum-of-cost and makespan."""
    sum_weight: float
    makespan_weight: float


@hot_kernel
def anneal(
    floor: Floor,
    near: Neighbours,
    chains: Chains,
    scratch: Scratch,
    dice: Dice,
    record: Record,
    cooling: Cooling,
    progress: tuple[float, float],
    moves: int,
) -> None:
    """Make the moves while the schedule goes from one point of progress, 0 to 1, to the other."""
    step = 32 + 4 * len(chains.cost)
    for done in range(0, moves, step):
        now = progress[0] + (progress[1] - progress[0]) * done / moves
        prices = _prices(cooling, chains.cost, now)
        temperature = _between(cooling.temperature, now)
        longest = _longest(chains.cost)
        for _ in range(min(step, moves - done)):
            tolerance = -temperature * math.log(fraction(dice))
            origin = below(dice, len(chains.after))
            if fraction(dice) < cooling.focus:
                origin = _node_of(floor, chains, dice, longest)
            kind = fraction(dice)
            if kind < _REBUILD_CHANCE:
                changed = rebuild(floor, near, chains, prices, scratch, dice, origin, tolerance)
            elif kind < _REBUILD_CHANCE + _SHIFT_CHANCE:
                changed = shift(floor, near, chains, prices, scratch, dice, origin, tolerance)
            else:
                changed = cross(floor, near, chains, prices, scratch, dice, origin, tolerance)
            if changed:
                longest = _longest_now(chains.cost, longest, scratch.touched[:changed])
                _note(chains, record, chains.cost[longest], cooling.cap)


@inner
def _between(ends: tuple[float, float], progress: float) -> float:
    return ends[0] * math.pow(ends[1] / ends[0], progress) if ends[0] else 0.0


@inner
def _prices(cooling: Cooling, route_costs: Floats, progress: float) -> Prices:
    balance, softness = _between(cooling.balance, progress), _between(cooling.softness, progress)
    if cooling.cap < math.inf:
        return Prices(1.0, cooling.worth, cooling.cap, balance, 0.0)
    level = level_for(route_costs, softness)
    return Prices(1.0 - balance, cooling.worth, level, 0.0, balance / (2.0 * softness))


@inner
def _node_of(floor: Floor, chains: Chains, dice: Dice, robot: int) -> int:
    node = len(floor.carry) + robot
    for _ in range(below(dice, chains.place[chains.last[robot]] + 1)):
        node = chains.after[node]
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
def _note(chains: Chains, record: Record, makespan: float, cap: float) -> None:
    if makespan > cap or (record.sum_weight == 0 and makespan > record.figures[1]):
        return
    total = 0.0
    for cost in chains.cost:
        total += cost
    more_total, more_makespan = total - record.figures[0], makespan - record.figures[1]
    change = record.sum_weight * more_total + record.makespan_weight * more_makespan
    if change < 0 or (change == 0 and more_total + more_makespan < 0):
        record.figures[0], record.figures[1] = total, makespan
        for node in range(len(chains.after)):
            record.links[node] = chains.after[node]
