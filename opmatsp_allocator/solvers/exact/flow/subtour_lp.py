"""The subtour relaxation (Dantzig, Fulkerson and Johnson, Operations Research 2, 1954).

A plan has no cycle, so it has at most |S| - 1 arcs within any set S of tasks. The linear program
starts with a few arcs for each task. Violated sets are added as rows, and all other legs are priced
against the duals and added as columns.

`price` counts each task at the least reduced cost of all its legs, so its bound holds for all plans
in every round, not only in the last. Column j is `arcs[j]`.
"""

from typing import NamedTuple

import numpy as np

from opmatsp_allocator.model import Legs
from opmatsp_allocator.solvers.bounds.pricing import Duals, cheapest_arrivals
from opmatsp_allocator.solvers.bounds.steps import OutOfReach, Steps
from opmatsp_allocator.solvers.bounds.surrogate import EPSILON
from opmatsp_allocator.solvers.exact.flow.layers import Layers
from opmatsp_allocator.solvers.exact.flow.subtour_separation import violated_subtours
from opmatsp_allocator.solvers.exact.linear_program import (
    Entries,
    LinearProgram,
    LpSolution,
    sum_below,
)
from opmatsp_allocator.solvers.kernels import Flags, Floats, Indices, Ints

_FLAGS_PER_STEP = 1_500_000
_PRICED = 6


class Arcs(NamedTuple):
    """Legs within layers. A head of -1 ends the route."""

    layers: Indices
    tails: Indices
    heads: Indices

    def only(self, chosen: Flags | Indices) -> "Arcs":
        return Arcs(*(part[chosen] for part in self))

    def joined(self, *others: "Arcs") -> "Arcs":
        return Arcs(*map(np.concatenate, zip(self, *others, strict=True)))


class Pricing(NamedTuple):
    """A plan's travel is at least `bound` plus the reduced costs of its arcs, none negative."""

    bound: float
    arcs: Arcs
    reduced_costs: Floats
    """These two list each task's cheapest arcs, in order, by layer and task."""
    rest: float
    """The least reduced cost of any leg that is not listed."""
    improving: Flags
    """The listed arcs that would lower the relaxation's optimum."""


class SubtourLp:
    """Each task has one arc in, and a robot or a task that is reached has one arc out.

    The rows are the tasks', the robots', the tasks' in each layer, and then the cuts.
    """

    def __init__(
        self, legs: Legs, idle: Floats, layers: Layers, guess: Duals, spread: float
    ) -> None:
        self.legs, self.idle, self.layers = legs, idle, layers
        self.n, self.nodes = n, nodes = len(legs.column), len(legs.row)
        count = len(layers.stretch)
        self._layered = count > 1
        task_rows = nodes + np.arange(count * n).reshape(count, n)
        self._out_row = np.column_stack([task_rows, np.tile(np.arange(n, nodes), (count, 1))])
        self._visits = np.column_stack(
            [np.isfinite(layers.extra), layers.of_robot == np.arange(count)[:, None]]
        )
        limits = np.append(np.ones(nodes), np.full(count * n, float(not self._layered)))
        arrive = guess.tasks + self._layered * guess.nodes[:n]
        shift = np.concatenate([arrive, guess.nodes[n:], np.tile(guess.nodes[:n], count)])
        self.program = LinearProgram(limits, shift, spread)
        self._noise = 1e-13 * spread
        self.arcs = Arcs(*np.zeros((3, 0), np.intp))
        self._sets = np.zeros((0, nodes + 1), np.bool_)
        end_layers, last = np.nonzero(self._visits)
        self._ends = Arcs(end_layers, last, np.full(len(last), -1))

    def arcs_of(self, successors: Ints) -> Arcs:
        """The arcs of a plan."""
        after, layers = successors.tolist(), np.zeros(self.nodes, np.intp)
        for robot, layer in enumerate(self.layers.of_robot.tolist()):
            node = self.n + robot
            while node >= 0:
                layers[node], node = layer, after[node]
        return Arcs(layers, np.arange(self.nodes), successors.astype(np.intp))

    def begin(self, plan: Ints, matching: Ints, near: Ints) -> Steps[None]:
        """Start with one plan's arcs, so that there is a solution, and each task's likeliest."""
        layers, heads, slots = np.indices((len(self._visits), *near.shape)).reshape(3, -1)
        arcs = Arcs(layers, near[heads, slots].astype(np.intp), heads)
        arcs = arcs.only(self._visits[layers, arcs.tails] & (arcs.tails != heads))
        matched = Arcs(np.zeros(self.nodes, np.intp), np.arange(self.nodes), matching.astype(int))
        matched = matched.only(self._visits[0] & (matched.tails != matching))
        yield from self.add_arcs(self._ends.joined(self.arcs_of(plan), matched, arcs))
        if not self._layered:
            # The matching is optimal until the first cut; finding it again could take very long.
            basic = np.isin(self._keys(self.arcs), self._keys(matched))
            slack = np.ones(len(self.program.limits), np.bool_)
            slack[self._out_row[0, self.arcs.tails[basic]]] = False
            self.program.start_from(basic, slack)
            yield len(basic) / 3

    def add_arcs(self, arcs: Arcs) -> Steps[int]:
        """Add those that are new and possible, and count them. Only before any zero-half cut."""
        keys, chosen = np.unique(self._keys(arcs), return_index=True)
        arcs = arcs.only(chosen[~np.isin(keys, self._keys(self.arcs))])
        costs = self._costs(arcs)
        arcs, costs = arcs.only(costs < np.inf), costs[costs < np.inf]
        yield 100 + len(keys) / 4
        layers, tails, heads = arcs
        every, legs = np.arange(len(costs)), np.flatnonzero(heads >= 0)
        entries = Entries(self._out_row[layers, tails], every, np.ones(len(every)))
        entries = entries.joined(Entries(heads[legs], legs, np.ones(len(legs))))
        if self._layered:
            rows = self._out_row[layers[legs], heads[legs]]
            entries = entries.joined(Entries(rows, legs, -np.ones(len(legs))))
        inside = yield from _arcs_inside(self._sets, arcs)
        entries = entries.joined(inside._replace(rows=inside.rows + self.program.equations))
        self.program.add_columns(costs, entries)
        self.arcs = self.arcs.joined(arcs)
        yield 100 + len(costs) / 2
        return len(costs)

    def keep_arcs(self, kept: Flags) -> None:
        self.program.keep_columns(kept)
        self.arcs = self.arcs.only(kept)

    def cut_subtours(self, x: Floats) -> Steps[Flags]:
        """Add a row for each set whose constraint x violates, and return those sets."""
        sets = violated_subtours(self.arcs.tails, self.arcs.heads, x, self.n, self.nodes)
        yield 50 + self.n / 2
        if len(sets):
            limits = np.asarray(sets.sum(axis=1) - 1, np.float64)
            self.program.add_rows(limits, (yield from _arcs_inside(sets, self.arcs)))
        return sets

    def tighten(self) -> Steps[LpSolution]:
        """Solve over the present arcs, and cut until no subtour is left."""
        while solution := (yield from self.program.solve()):
            sets = yield from self.cut_subtours(solution.x)
            if not len(sets):
                return solution
            self._sets = np.concatenate([self._sets, sets])
        raise OutOfReach

    def duals(self, solution: LpSolution, layer: int = 0) -> Duals:
        """The duals that reduce one layer's legs, in metres of that layer."""
        duals, stretch = solution.duals, self.layers.stretch[layer]
        nodes, set_duals = duals[self._out_row[layer]], -duals[self.program.equations :]
        tasks = duals[: self.n] - self.layers.extra[layer] - self._layered * nodes[: self.n]
        sets = np.ascontiguousarray(self._sets[: len(set_duals)][set_duals > 0, :-1])
        nodes = np.where(self._visits[layer], nodes, -np.inf)
        return Duals(nodes / stretch, tasks / stretch, sets, set_duals[set_duals > 0] / stretch)

    def end_costs(self, solution: LpSolution) -> Floats:
        """The reduced cost of ending a route at each node, by layer."""
        layers, tails, _ = self._ends
        return self.idle[tails] - solution.duals[self._out_row[layers, tails]]

    def price(self, solution: LpSolution, count: int = _PRICED) -> Steps[Pricing]:
        """Read all legs against the solution's duals."""
        found = []
        for layer in range(len(self._visits)):
            duals = self.duals(solution, layer)
            found.append((yield from cheapest_arrivals(self.legs, duals, count)))
        tails = np.array([arrivals.nodes for arrivals in found], np.intp)
        reduced = np.array([arrivals.reduced_costs for arrivals in found])
        reduced *= self.layers.stretch[:, None, None]
        least = reduced[:, :, 0].min(axis=0)
        ends = np.minimum(self.end_costs(solution), 0.0)
        terms = np.concatenate([solution.duals * self.program.limits, least, ends])
        # Each task's least reduced cost is a sum of a few duals, and is rounded as often.
        error = 8 * EPSILON * float(np.abs(solution.duals * (self.program.limits + 1)).sum())
        improving = (reduced < -self._noise).ravel()
        reduced -= least[:, None]
        layers, heads, _ = np.indices(tails.shape).reshape(3, -1)
        rest = float(reduced[:, :, -1].min()) if count < self.nodes - 1 else np.inf
        arcs = Arcs(layers, tails.ravel(), heads)
        return Pricing(sum_below(terms) - error, arcs, reduced.ravel(), rest, improving)

    def _keys(self, arcs: Arcs) -> Indices:
        return (arcs.layers * self.nodes + arcs.tails) * self.nodes + arcs.heads + 1

    def _costs(self, arcs: Arcs) -> Floats:
        layers, tails, heads = arcs
        legs = self.layers.stretch[layers] * self.legs.between(tails, heads)
        return np.where(heads < 0, self.idle[tails], legs + self.layers.extra[layers, heads])


def _arcs_inside(sets: Flags, arcs: Arcs) -> Steps[Entries]:
    """A row for each set, with a 1 for each arc between two of its tasks."""
    entries = Entries.of(sets[:0])
    step = max(1, _FLAGS_PER_STEP // max(1, len(arcs.tails)))
    for first in range(0, len(sets), step):
        some = sets[first : first + step]
        inside = some.take(arcs.tails, axis=1) & some.take(arcs.heads, axis=1)
        found = Entries.of(inside)
        entries = entries.joined(found._replace(rows=found.rows + first))
        yield 50 + inside.size / 700
    return entries
