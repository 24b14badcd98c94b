"""Puts the methods for the least travel together."""

import itertools
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from opmatsp_allocator.model import Costs
from opmatsp_allocator.solvers.bounds.matching import Matching
from opmatsp_allocator.solvers.bounds.patching import Network, patched
from opmatsp_allocator.solvers.bounds.pricing import Duals, cheapest_arrivals
from opmatsp_allocator.solvers.bounds.scale import find_scale
from opmatsp_allocator.solvers.bounds.steps import (
    OutOfReach,
    Steps,
    for_at_most,
    in_turns,
    work_left,
)
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.exact.flow.branching import Tree
from opmatsp_allocator.solvers.exact.flow.breaking import break_cycles
from opmatsp_allocator.solvers.exact.flow.breeding import breed
from opmatsp_allocator.solvers.exact.flow.goal import Goal
from opmatsp_allocator.solvers.exact.flow.layers import Layers
from opmatsp_allocator.solvers.exact.flow.relaxation import Relaxation
from opmatsp_allocator.solvers.exact.flow.sampling import Sampler
from opmatsp_allocator.solvers.exact.flow.twins import Merger, find_hosts
from opmatsp_allocator.solvers.exact.program import Solution
from opmatsp_allocator.solvers.incumbent import Incumbent
from opmatsp_allocator.travel.distance import Floats

_NEAR = 10
_FIRST_ARCS = 5
_MOST_TASKS_RELAXED = 2_500
"""Counted in every layer. With more, one step of the simplex method would delay a stop."""
_MOST_TASKS_TO_PROVE = 300
_MOST_TASKS_TO_PROVE_IN_LAYERS = 60
_HEAD_START_A_TASK = 200
"""The work that the linear relaxation usually takes. Only then does breeding begin without it."""
_BREAKING_A_TASK = 400
_MOST_ARCS = 40_000
_BROODS = ((30, 10, 1.0), (70, 14, 2.0), (60, 64, 4.0), (160, 16, 3.0), (300, 32, 6.0))
"""For each population in turn: its size, each task's candidate predecessors, and their blur."""
_MOST_CANDIDATES = 150_000


def are_alike(costs: Costs) -> bool:
    """Whether it makes no difference to the sum-of-cost which robot drives a leg."""
    return costs.unrestricted and bool(np.ptp(costs.pace) == 0)


def is_summed(costs: Costs, run: Run) -> bool:
    """Whether the objective is, but for a factor, the sum-of-cost."""
    return not run.weights.makespan or costs.robot_count == 1


class Travel:
    """Bounds the run's objective by way of travel, and offers the plans that it meets."""

    def __init__(self, costs: Costs, run: Run, incumbent: Incumbent) -> None:
        self._costs, self._run, self._incumbent = costs, run, incumbent

    def match(self, merge: bool = False) -> Steps[None]:
        """Solve the assignment relaxation. This comes first, and suits any size."""
        costs, run = self._costs, self._run
        scale = yield from find_scale(costs, run.weights, run.require_all_robots)
        hosts = (yield from find_hosts(costs.legs)) if merge else np.arange(costs.task_count)
        merger = Merger(costs.legs, hosts)
        self._goal = goal = Goal(costs, scale, merger, self._incumbent, run.require_all_robots)
        self._n = len(goal.legs.column)
        yield 100 + costs.task_count / 2
        self._matching = matching = Matching(goal.legs, goal.idle)
        try:
            yield from matching.solve()
        finally:
            goal.raise_bound(matching.least_travel())

    def patch(self) -> Steps[None]:
        """Make a plan of the matching."""
        goal = self._goal
        self._guess = self._duals = Duals.without_sets(*self._matching.duals())
        self._near = (yield from cheapest_arrivals(goal.legs, self._duals, _NEAR)).nodes
        network = Network(goal.legs, goal.idle, self._near)
        goal.offer((yield from patched(network, self._matching.successors)))
        yield 100 + self._n / 2

    def relax(self, layers: Layers | None = None) -> Steps[tuple[Relaxation, Solution]]:
        """Solve the linear relaxation over all legs."""
        goal = self._goal
        layers = layers or Layers.single(self._n, self._costs.robot_count)
        if layers.extra.size > _MOST_TASKS_RELAXED:
            raise OutOfReach
        spread = max(goal.wanted - goal.least_travel, 1e-9 * goal.wanted)
        relaxation = Relaxation(goal.legs, goal.idle, layers, self._guess, spread)
        yield from relaxation.begin(
            goal.plan, self._matching.successors, self._near[:, :_FIRST_ARCS]
        )
        while True:
            solution = yield from relaxation.tighten()
            prices = yield from relaxation.price(solution)
            goal.raise_bound(prices.bound)
            if not (yield from relaxation.add_arcs(prices.arcs.only(prices.tempting))):
                self._duals = relaxation.duals(solution)
                return relaxation, solution

    def charges(self) -> Steps[tuple[float, Floats, Floats]]:
        """A bound on the objective, and what each leg and each end of a route adds to it."""
        yield from self.match()
        yield from self.patch()
        relaxation, solution = yield from self.relax()
        prices = yield from relaxation.price(solution, relaxation.nodes)
        legs = np.full((relaxation.nodes, self._n), np.inf)
        real = np.isfinite(prices.reduced_costs)
        legs[prices.arcs.tails[real], prices.arcs.heads[real]] = prices.reduced_costs[real]
        ends = np.maximum(relaxation.end_costs(solution), 0.0)
        blend = self._goal.scale.blend
        floor = blend.bound(0.0) + blend.rate * prices.bound
        return floor, blend.rate * legs, blend.rate * ends

    def minimise(self, stream: int) -> Steps[None]:
        """Go for the least sum-of-cost. Only stream 0 tries to prove it."""
        alike = are_alike(self._costs)
        yield from self.match(merge=alike and not self._run.require_all_robots)
        yield from self.patch()
        if alike:
            yield from self._minimise_alike(stream)
            return
        yield from self.relax()
        goal = self._goal
        layers = Layers.by_kind(self._costs, goal.scale.blend)
        goal.scale = replace(goal.scale, travel_unit=0.0)
        if self._run.require_all_robots:
            goal.idle[self._n :] += 2 * goal.wanted  # Layers add travel, so idling must cost more.
        proof = self._prove(*(yield from self.relax(layers)))
        # Layers give weak bounds, so on a large problem the search is the better use of a core.
        small = self._n <= _MOST_TASKS_TO_PROVE_IN_LAYERS
        yield from for_at_most(math.inf if small else 0.35 * work_left(self._run), proof)

    def breed(self, size: int, near: int, blur: float, random: np.random.Generator) -> Steps[None]:
        """Evolve that many plans, led by the last relaxation solved."""
        goal, duals = self._goal, self._duals
        near = min(near, max(_NEAR, _MOST_CANDIDATES // self._n))
        arrivals = yield from cheapest_arrivals(goal.legs, duals, near)
        yield from breed(Sampler(goal.legs, goal.idle, duals, arrivals, blur), goal, size, random)

    def break_cycles(self) -> Steps[None]:
        return break_cycles(self._goal, self._guess.nodes, self._matching.successors)

    def _cuts_add_little(self) -> bool:
        """Whether the bound is within a few average legs of the assignment's."""
        assigned = self._matching.least_travel()
        return self._goal.least_travel - assigned <= 3 * assigned / self._n

    def _minimise_alike(self, stream: int) -> Steps[None]:
        random = np.random.default_rng([self._run.seed % 2**64, stream])
        kinds = itertools.islice(itertools.cycle(_BROODS), 3 * stream, None)
        broods = (self.breed(*kind, random) for kind in kinds)
        later = (work for brood in broods for work in brood)
        head_start = _HEAD_START_A_TASK * self._n
        with suppress(OutOfReach):
            if stream:
                yield from for_at_most(3 * head_start, self.relax())
            else:
                root = yield from in_turns(self.relax(), later, 0.5, head_start)
                if self._cuts_add_little():
                    yield from for_at_most(_BREAKING_A_TASK * self._n, self.break_cycles())
                # A good plan first, as its gap decides which arcs the tree needs.
                yield from next(broods)
                share = 0.75 if self._n <= _MOST_TASKS_TO_PROVE else 0.3
                yield from in_turns(self._prove(*root), later, share)
        yield from later

    def _prove(self, relaxation: Relaxation, solution: Solution) -> Steps[None]:
        """Branch and cut over the arcs of least reduced cost; if that proves nothing, over more."""
        goal, layers = self._goal, relaxation.layers
        most = 4 * layers.extra.size + 2_500
        while True:
            prices = yield from relaxation.price(solution, 4 * most // layers.extra.size + 2)
            reduced = prices.reduced_costs
            chosen = reduced <= goal.wanted - prices.bound
            if chosen.sum() > most:
                chosen[np.argpartition(reduced, most)[most:]] = False
            ceiling = prices.bound + reduced[~chosen].min(initial=prices.rest)
            yield len(reduced) / 50
            yield from relaxation.add_arcs(prices.arcs.only(chosen))
            yield from Tree(relaxation, goal, ceiling).search(dive=len(layers.stretch) > 1)
            if ceiling >= goal.wanted or most == _MOST_ARCS:
                return
            most = min(5 * most, _MOST_ARCS)
            relaxation, solution = yield from self.relax(layers)
