"""Runs the methods for the least travel in order.

A homogeneous fleet gets the presolve, the assignment relaxation and the subtour relaxation; then
Carpaneto and Toth's branch and bound if cuts added little; and then branch and cut by turns with
edge assembly crossover. A heterogeneous fleet gets branch and cut in layers. For other objectives
than the sum-of-cost, only the two relaxations are used.
"""

import itertools
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from opmatsp_allocator.model import Costs
from opmatsp_allocator.solvers.bounds.matching import Matchings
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
from opmatsp_allocator.solvers.exact.flow.auction import Sampler
from opmatsp_allocator.solvers.exact.flow.branch_and_cut import BranchAndCut
from opmatsp_allocator.solvers.exact.flow.carpaneto_toth import branch_and_bound
from opmatsp_allocator.solvers.exact.flow.eax import evolve
from opmatsp_allocator.solvers.exact.flow.layers import Layers
from opmatsp_allocator.solvers.exact.flow.presolve import Presolve, find_hosts
from opmatsp_allocator.solvers.exact.flow.subtour_lp import SubtourLp
from opmatsp_allocator.solvers.exact.flow.travel_incumbent import TravelIncumbent
from opmatsp_allocator.solvers.exact.linear_program import LpSolution
from opmatsp_allocator.solvers.incumbent import Incumbent
from opmatsp_allocator.travel.distance import Floats

_NEAR = 10
_FIRST_ARCS = 5
_MAX_TASKS_RELAXED = 2_500
"""Counted in every layer. With more, one step of the simplex method would delay a stop."""
_MAX_TASKS_TO_PROVE = 300
_MAX_TASKS_TO_PROVE_IN_LAYERS = 60
_HEAD_START_PER_TASK = 200
"""The work that the linear relaxation usually takes. Only then does EAX begin without it."""
_BRANCHING_PER_TASK = 400
_MAX_ARCS = 40_000
_POPULATIONS = ((30, 10, 1.0), (70, 14, 2.0), (60, 64, 4.0), (160, 16, 3.0), (300, 32, 6.0))
"""For each population in turn: its size, each task's candidate predecessors, and their noise."""
_MAX_CANDIDATES = 150_000


def is_sum_of_cost(costs: Costs, run: Run) -> bool:
    """Whether the objective is, but for a factor, the sum-of-cost."""
    return not run.weights.makespan or costs.robot_count == 1


class MinTravel:
    """Bounds the run's objective by way of travel, and offers the plans that it meets."""

    def __init__(self, costs: Costs, run: Run, incumbent: Incumbent, matchings: Matchings) -> None:
        self._matchings = matchings
        self._costs, self._run, self._incumbent = costs, run, incumbent

    def match(self, reduce: bool = False) -> Steps[None]:
        """Solve the assignment relaxation. This comes first, and suits any size."""
        costs, run = self._costs, self._run
        scale = yield from find_scale(costs, run.weights, run.require_all_robots)
        hosts = (yield from find_hosts(costs.legs)) if reduce else np.arange(costs.task_count)
        presolve = Presolve(costs.legs, hosts)
        self._best = best = TravelIncumbent(
            costs, scale, presolve, self._incumbent, run.require_all_robots
        )
        self._n = len(best.legs.column)
        yield 100 + costs.task_count / 2
        self._matching = matching = self._matchings.of(best.legs, best.idle)
        try:
            yield from matching.solve()
        finally:
            best.raise_bound(matching.travel_bound())

    def patch(self) -> Steps[None]:
        """Make a plan of the matching."""
        best = self._best
        self._guess = self._duals = Duals.without_sets(*self._matching.duals())
        self._near = (yield from cheapest_arrivals(best.legs, self._duals, _NEAR)).nodes
        network = Network(best.legs, best.idle, self._near)
        best.offer((yield from patched(network, self._matching.successors)))
        yield 100 + self._n / 2

    def relax(self, layers: Layers | None = None) -> Steps[tuple[SubtourLp, LpSolution]]:
        """Solve the linear relaxation over all legs."""
        best = self._best
        layers = layers or Layers.single(self._n, self._costs.robot_count)
        if layers.extra.size > _MAX_TASKS_RELAXED:
            raise OutOfReach
        spread = max(best.cutoff - best.travel_bound, 1e-9 * best.cutoff)
        relaxation = SubtourLp(best.legs, best.idle, layers, self._guess, spread)
        yield from relaxation.begin(
            best.plan, self._matching.successors, self._near[:, :_FIRST_ARCS]
        )
        while True:
            solution = yield from relaxation.tighten()
            pricing = yield from relaxation.price(solution)
            best.raise_bound(pricing.bound)
            if not (yield from relaxation.add_arcs(pricing.arcs.only(pricing.improving))):
                self._duals = relaxation.duals(solution)
                return relaxation, solution

    def reduced_costs(self) -> Steps[tuple[float, Floats, Floats]]:
        """A bound on the objective, and what each leg and each end of a route adds to it."""
        yield from self.match()
        yield from self.patch()
        relaxation, solution = yield from self.relax()
        pricing = yield from relaxation.price(solution, relaxation.nodes)
        legs = np.full((relaxation.nodes, self._n), np.inf)
        real = np.isfinite(pricing.reduced_costs)
        legs[pricing.arcs.tails[real], pricing.arcs.heads[real]] = pricing.reduced_costs[real]
        ends = np.maximum(relaxation.end_costs(solution), 0.0)
        surrogate = self._best.scale.surrogate
        lp_bound = surrogate.bound(0.0) + surrogate.rate * pricing.bound
        return lp_bound, surrogate.rate * legs, surrogate.rate * ends

    def minimise(self, stream: int) -> Steps[None]:
        """Go for the least sum-of-cost. Only stream 0 tries to prove it."""
        homogeneous = self._costs.homogeneous
        yield from self.match(reduce=homogeneous and not self._run.require_all_robots)
        yield from self.patch()
        if homogeneous:
            yield from self._minimise_homogeneous(stream)
            return
        yield from self.relax()
        best = self._best
        layers = Layers.by_class(self._costs, best.scale.surrogate)
        best.scale = replace(best.scale, travel_unit=0.0)
        if self._run.require_all_robots:
            best.idle[self._n :] += 2 * best.cutoff  # Layers add travel, so idling must cost more.
        proof = self._prove(*(yield from self.relax(layers)))
        # Layers give weak bounds, so on a large problem the search is the better use of a core.
        small = self._n <= _MAX_TASKS_TO_PROVE_IN_LAYERS
        yield from for_at_most(math.inf if small else 0.35 * work_left(self._run), proof)

    def evolve(
        self, size: int, near: int, noise: float, random: np.random.Generator
    ) -> Steps[None]:
        """Evolve that many plans, led by the last relaxation solved."""
        best, duals = self._best, self._duals
        near = min(near, max(_NEAR, _MAX_CANDIDATES // self._n))
        arrivals = yield from cheapest_arrivals(best.legs, duals, near)
        yield from evolve(Sampler(best.legs, best.idle, duals, arrivals, noise), best, size, random)

    def branch_and_bound(self) -> Steps[None]:
        return branch_and_bound(self._best, self._guess.nodes, self._matching.successors)

    def _cuts_add_little(self) -> bool:
        """Whether the bound is within a few average legs of the assignment's."""
        assigned = self._matching.travel_bound()
        return self._best.travel_bound - assigned <= 3 * assigned / self._n

    def _minimise_homogeneous(self, stream: int) -> Steps[None]:
        random = np.random.default_rng([self._run.seed % 2**64, stream])
        kinds = itertools.islice(itertools.cycle(_POPULATIONS), 3 * stream, None)
        populations = (self.evolve(*kind, random) for kind in kinds)
        later = (work for population in populations for work in population)
        head_start = _HEAD_START_PER_TASK * self._n
        with suppress(OutOfReach):
            if stream:
                yield from for_at_most(3 * head_start, self.relax())
            else:
                root = yield from in_turns(self.relax(), later, 0.5, head_start)
                if self._cuts_add_little():
                    yield from for_at_most(_BRANCHING_PER_TASK * self._n, self.branch_and_bound())
                # A good plan first, as its gap decides which arcs the tree needs.
                yield from next(populations)
                share = 0.75 if self._n <= _MAX_TASKS_TO_PROVE else 0.3
                yield from in_turns(self._prove(*root), later, share)
        yield from later

    def _prove(self, relaxation: SubtourLp, solution: LpSolution) -> Steps[None]:
        """Branch and cut over the arcs of least reduced cost; if that proves nothing, over more."""
        best, layers = self._best, relaxation.layers
        most = 4 * layers.extra.size + 2_500
        while True:
            pricing = yield from relaxation.price(solution, 4 * most // layers.extra.size + 2)
            reduced = pricing.reduced_costs
            chosen = reduced <= best.cutoff - pricing.bound
            if chosen.sum() > most:
                chosen[np.argpartition(reduced, most)[most:]] = False
            ceiling = pricing.bound + reduced[~chosen].min(initial=pricing.rest)
            yield len(reduced) / 50
            yield from relaxation.add_arcs(pricing.arcs.only(chosen))
            yield from BranchAndCut(relaxation, best, ceiling).search(dive=len(layers.stretch) > 1)
            if ceiling >= best.cutoff or most == _MAX_ARCS:
                return
            most = min(5 * most, _MAX_ARCS)
            relaxation, solution = yield from self.relax(layers)
