"""Puts the methods for the least travel together."""

import itertools
from dataclasses import replace

import numpy as np

from opmatsp_allocator.model import Costs
from opmatsp_allocator.solvers.bounds.matching import Matching
from opmatsp_allocator.solvers.bounds.patching import Network, patched
from opmatsp_allocator.solvers.bounds.pricing import Duals, cheapest_arrivals
from opmatsp_allocator.solvers.bounds.scale import find_scale
from opmatsp_allocator.solvers.bounds.steps import OutOfReach, Steps, in_turns
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.exact.flow.branching import Tree
from opmatsp_allocator.solvers.exact.flow.breeding import Leads, breed
from opmatsp_allocator.solvers.exact.flow.goal import Goal
from opmatsp_allocator.solvers.exact.flow.layers import Layers
from opmatsp_allocator.solvers.exact.flow.relaxation import Relaxation
from opmatsp_allocator.solvers.exact.flow.twins import Merger, find_hosts
from opmatsp_allocator.solvers.exact.program import Solution
from opmatsp_allocator.solvers.incumbent import Incumbent
from opmatsp_allocator.travel.distance import Floats

_NEAR = 10
_FIRST_ARCS = 5
_MOST_ROWS = 5_000
"""With more, one step of the simplex method would keep a request to stop waiting."""
_MOST_TASKS_TO_PROVE = 300
_MOST_TASKS_IN_LAYERS = 2_500
_MOST_ARCS = 40_000
_MOST_PLANS = 300
FIRST = 30


class Travel:
    """Bounds the run's objective by way of travel, and offers the plans that it meets."""

    def __init__(self, costs: Costs, run: Run, incumbent: Incumbent) -> None:
        self._costs, self._run, self._incumbent = costs, run, incumbent
        self._alike = costs.unrestricted and np.ptp(costs.pace) == 0
        self.is_all = not run.weights.makespan or costs.robot_count == 1
        """Whether the objective is, but for a factor, the sum-of-cost."""

    def match(self, merge: bool = True) -> Steps[None]:
        """Solve the assignment relaxation. This comes first, and suits any size."""
        costs, run = self._costs, self._run
        scale = yield from find_scale(costs, run.weights, run.require_all_robots)
        hosts = np.arange(costs.task_count)
        if merge and self.is_all and self._alike and not run.require_all_robots:
            hosts = yield from find_hosts(costs.legs)
        merger = Merger(costs.legs, hosts)
        self._goal = goal = Goal(costs, scale, merger, self._incumbent, run.require_all_robots)
        self._n = len(goal.legs.column)
        if not self._n:
            goal.offer(np.full(costs.robot_count, -1, np.int32))
            goal.raise_bound(0.0)
            yield 0
            return
        self._matching = matching = Matching(goal.legs, goal.idle)
        try:
            yield from matching.solve()
        finally:
            goal.raise_bound(matching.least_travel())

    def patch(self) -> Steps[None]:
        """Make a plan of the matching."""
        goal = self._goal
        self._duals = Duals.without_sets(*self._matching.duals())
        yield from self._follow(self._duals)
        goal.offer((yield from patched(self._network, self._matching.successors)))
        yield 100 + self._n

    def relax(self, layers: Layers | None = None) -> Steps[tuple[Relaxation, Solution]]:
        """Solve the linear relaxation over all legs."""
        goal = self._goal
        spread = max(goal.wanted - goal.least_travel, 1e-9 * goal.wanted)
        layers = layers or Layers.single(self._n, self._costs.robot_count)
        relaxation = Relaxation(goal.legs, goal.idle, layers, self._duals, spread)
        yield from relaxation.begin(goal.plan, self._network.near[:, :_FIRST_ARCS])
        while True:
            solution = yield from relaxation.tighten()
            prices = yield from relaxation.price(solution)
            goal.raise_bound(prices.bound)
            if not (yield from relaxation.add_arcs(prices.arcs.only(prices.tempting))):
                return relaxation, solution

    def charges(self) -> Steps[tuple[float, Floats, Floats]]:
        """A bound on the objective, and what each leg and each end of a route adds to it."""
        yield from self.match(merge=False)
        yield from self.patch()
        relaxation, solution = yield from self.relax()
        prices = yield from relaxation.price(solution, relaxation.nodes)
        legs = np.full((relaxation.nodes, self._n), np.inf)
        np.minimum.at(legs, (prices.arcs.tails, prices.arcs.heads), prices.reduced_costs)
        ends = np.maximum(relaxation.end_costs(solution), 0.0)
        blend = self._goal.scale.blend
        floor = blend.bound(0.0) + blend.rate * prices.bound
        return floor, blend.rate * legs, blend.rate * ends

    def minimise(self) -> Steps[None]:
        """Go for the least sum-of-cost and its proof."""
        if self._alike:
            yield from self._minimise_alike()
            return
        goal = self._goal
        if 2 * self._n <= _MOST_ROWS:
            yield from self.relax()
        layers = Layers.by_kind(self._costs, goal.scale.blend)
        if layers.extra.size <= _MOST_TASKS_IN_LAYERS:
            goal.scale = replace(goal.scale, travel_unit=0.0)
            yield from self._prove(*(yield from self.relax(layers)))

    def breed(self, size: int, random: np.random.Generator) -> Steps[None]:
        """Evolve that many plans, led by the last relaxation solved."""
        return breed(self._network, self._leads, self._goal, size, random)

    def _minimise_alike(self) -> Steps[None]:
        random = np.random.default_rng(self._run.seed % 2**64)
        sizes = (min(FIRST << doublings, _MOST_PLANS) for doublings in itertools.count())
        broods = (self.breed(size, random) for size in sizes)
        later = (work for brood in broods for work in brood)
        try:
            if 2 * self._n <= _MOST_ROWS:
                relaxation, solution = yield from self.relax()
                yield from self._follow(relaxation.duals(solution))
                yield from next(broods)
                share = 0.7 if self._n <= _MOST_TASKS_TO_PROVE else 0.3
                yield from in_turns(self._prove(relaxation, solution), later, share)
        except OutOfReach:
            pass
        yield from later

    def _follow(self, duals: Duals) -> Steps[None]:
        """Let these duals guide the making of plans."""
        goal = self._goal
        arrivals = yield from cheapest_arrivals(goal.legs, duals, _NEAR)
        self._network = Network(goal.legs, goal.idle, arrivals.nodes)
        reduced = arrivals.reduced_costs
        self._leads = Leads(reduced - reduced[:, :1], np.maximum(goal.idle - duals.nodes, 0.0))

    def _prove(self, relaxation: Relaxation, solution: Solution) -> Steps[None]:
        """Branch and cut over the arcs of least reduced cost; if that proves nothing, over more."""
        goal, layers = self._goal, relaxation.layers
        most = 12 * self._n + 1_500
        while True:
            prices = yield from relaxation.price(solution, 4 * most // layers.extra.size + 2)
            reduced = prices.reduced_costs
            chosen = reduced <= goal.wanted - prices.bound
            if chosen.sum() > most:
                chosen[np.argpartition(reduced, most)[most:]] = False
            ceiling = prices.bound + reduced[~chosen].min(initial=prices.rest)
            yield from relaxation.add_arcs(prices.arcs.only(chosen))
            yield from Tree(relaxation, goal, ceiling).search()
            most *= 3
            if ceiling >= goal.wanted or most > _MOST_ARCS:
                return
            relaxation, solution = yield from self.relax(layers)
