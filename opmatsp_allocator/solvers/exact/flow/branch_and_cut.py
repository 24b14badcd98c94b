"""Branch and cut (Padberg and Rinaldi, SIAM Review 33, 1991), over the arcs that a better plan
could use.

Each node solves the subtour relaxation, adds subtour and zero-half cuts, and fixes arcs by reduced
cost. Strong branching tries a few arcs, chosen by their pseudocosts. The search goes on with a
child unless a much better node is waiting. `x` is the relaxation's solution, with an entry for each
arc.

Invariant: every plan that beats the incumbent lies under an open node, or uses an arc that was left
out and so has at least the travel `ceiling`. The least of those bounds is valid at every pause.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from opmatsp_allocator.solvers.bounds.steps import Steps
from opmatsp_allocator.solvers.exact.flow.subtour_lp import SubtourLp
from opmatsp_allocator.solvers.exact.flow.travel_incumbent import TravelIncumbent
from opmatsp_allocator.solvers.exact.flow.zero_half_cuts import add_zero_half_cuts
from opmatsp_allocator.solvers.exact.linear_program import TOLERANCE
from opmatsp_allocator.solvers.kernels import Floats, Indices

_MAX_ROOT_ROUNDS = 30
_MIN_PROGRESS = 0.15
"""The share of the gap that two rounds of cuts at the root must close, for there to be more."""
_STRONG_BRANCHING_TRIALS = 4
_IDLE_SOLVES = 5


class _Node(NamedTuple):
    bound: float
    number: int
    lower: np.ndarray
    upper: np.ndarray
    """The arcs' bounds, a bit for each."""


class _Solved(NamedTuple):
    bound: float
    x: Floats
    reduced_costs: Floats


class BranchAndCut:
    """Searches the relaxation's arcs. No plan with any other arc has less travel than `ceiling`."""

    def __init__(self, relaxation: SubtourLp, best: TravelIncumbent, ceiling: float) -> None:
        self._relaxation, self._program = relaxation, relaxation.program
        self._best, self._ceiling = best, ceiling
        self._open: list[_Node] = []
        self._numbers = itertools.count(0, -1)
        self._idle_for = np.zeros(0, np.intp)
        self._groups = self._pairs()

    def search(self, dive: bool) -> Steps[None]:
        """Raise the incumbent's bound and offer it plans, until no better plan is left."""
        root = yield from self._cut_root()
        if root and dive:
            yield from self._dive(root)
            root = yield from self._cut_root()
        self._pseudocosts = np.full((2, len(self._groups)), np.nan)
        node = (yield from self._branch(root)) if root else None
        while node or self._open:
            node = node or heapq.heappop(self._open)
            self._report(min(node.bound, self._open[0].bound if self._open else math.inf))
            solved = None
            if node.bound <= self._best.cutoff:
                width = len(self._groups)
                lower, upper = (
                    np.unpackbits(bits, count=width) for bits in (node.lower, node.upper)
                )
                self._program.restrict(lower.astype(np.float64), upper.astype(np.float64))
                solved = yield from self._solve(zero_half_rounds=1)
            node = (yield from self._branch(solved)) if solved else None
        self._report(math.inf)

    def _report(self, bound: float) -> None:
        self._best.raise_bound(min(bound, self._ceiling, self._best.cutoff))

    def _pairs(self) -> Indices:
        """Numbers the arcs by the two nodes that they join. A plan uses one such arc at most."""
        _, tails, heads = self._relaxation.arcs
        keys = np.maximum(tails, heads) * (self._relaxation.nodes + 1) + np.minimum(tails, heads)
        return np.unique(keys, return_inverse=True)[1]

    def _cut_root(self) -> Steps[_Solved | None]:
        """Add cuts while they pay, and drop the arcs that they rule out."""
        bounds: list[float] = []
        while solved := (yield from self._solve(min(1, len(bounds)))):
            self._report(solved.bound)
            bounds.append(solved.bound)
            gap = self._best.cutoff - solved.bound
            kept = (solved.reduced_costs <= gap) | (solved.x > 0)
            if kept.mean() < 0.9:
                self._relaxation.keep_arcs(kept)
                self._groups = self._pairs()
                solved = _Solved(solved.bound, solved.x[kept], solved.reduced_costs[kept])
            if len(bounds) > _MAX_ROOT_ROUNDS or (
                len(bounds) > 3 and bounds[-1] - bounds[-3] < _MIN_PROGRESS * gap
            ):
                break
        return solved

    def _dive(self, solved: _Solved | None) -> Steps[None]:
        """Look for a plan by fixing the arcs with the largest values, one after another."""
        program = self._program
        lower, upper = program.lower, program.upper
        while solved:
            unsure = solved.x * (solved.x < 1 - TOLERANCE)
            arc = int(unsure.argmax())
            if unsure[arc] < TOLERANCE:
                break
            above = program.lower, program.upper
            for value in (1, 0):
                program.restrict(*_fixed(*above, arc, value))
                if solved := (yield from self._solve(zero_half_rounds=0)):
                    break
        program.restrict(lower, upper)

    def _solve(self, zero_half_rounds: int) -> Steps[_Solved | None]:
        """Solve under the present bounds, with cuts. None if no better plan lies within them."""
        while solution := (yield from self._program.solve()):
            x = solution.x
            bound, reduced_costs = self._program.bound(solution.duals)
            if bound > self._best.cutoff:
                break
            self._drop_idle_cuts(x)
            if len((yield from self._relaxation.cut_subtours(x))):
                continue
            if (np.minimum(x, 1 - x) < TOLERANCE).all():
                self._offer(x)
            elif zero_half_rounds and (
                yield from add_zero_half_cuts(self._program, self._groups, x)
            ):
                zero_half_rounds -= 1
                continue
            return _Solved(bound, x, reduced_costs) if bound <= self._best.cutoff else None
        return None

    def _offer(self, x: Floats) -> None:
        _, tails, heads = self._relaxation.arcs.only(x > 0.5)
        successors = np.full(self._relaxation.nodes, -1, np.int32)
        successors[tails] = heads
        self._best.offer(successors)

    def _drop_idle_cuts(self, x: Floats) -> None:
        slack = self._program.slacks(x) > 0.001
        ages = np.append(self._idle_for, np.zeros(len(slack) - len(self._idle_for), np.intp))
        self._idle_for = (ages + 1) * slack
        if (self._idle_for > _IDLE_SOLVES).sum() > 20:
            kept = self._idle_for <= _IDLE_SOLVES // 2
            self._program.keep_rows(kept)
            self._idle_for = self._idle_for[kept]

    def _branch(self, solved: _Solved) -> Steps[_Node | None]:
        """Split on one arc. Returns the child to go on with, unless a better node is waiting."""
        program, gap = self._program, self._best.cutoff - solved.bound
        lower = program.lower
        upper = np.where(solved.reduced_costs > gap, lower, program.upper)
        free = np.flatnonzero(lower < upper)
        if not len(free):
            return None
        arc, bounds = yield from self._choose(solved, free, lower, upper)
        children = []
        for side, bound in enumerate(bounds):
            bits = (np.packbits(part > 0) for part in _fixed(lower, upper, arc, side))
            children.append(_Node(max(bound, solved.bound), next(self._numbers), *bits))
        first, second = sorted(children)
        heapq.heappush(self._open, second)
        if first.bound - self._open[0].bound > 0.5 * (self._best.cutoff - self._open[0].bound):
            heapq.heappush(self._open, first)
            return None
        return first

    def _choose(
        self, solved: _Solved, free: Indices, lower: Floats, upper: Floats
    ) -> Steps[tuple[int, list[float]]]:
        """The arc whose two children promise the highest bounds, and what is proved of those."""
        x = solved.x[free]
        moves = np.array([x, 1 - x])
        fractional = moves.min(axis=0) > TOLERANCE
        if not fractional.any():
            # Rounding kept the bound from meeting a whole solution: fix its arcs one by one.
            return int(free[x.argmax()]), [solved.bound] * 2
        free, moves = free[fractional], moves[:, fractional]
        gap = self._best.cutoff - solved.bound
        known = self._pseudocosts[:, free]
        untried = np.isnan(known[0])
        scores = (np.where(untried, gap, known) * moves + 1e-6 * gap).prod(axis=0)
        tried = np.flatnonzero(~untried)
        tried = tried[np.argsort(-scores[tried], kind="stable")[: _STRONG_BRANCHING_TRIALS // 2]]
        fresh = np.flatnonzero(untried)
        fresh = fresh[np.argsort(-scores[fresh], kind="stable")]
        best: tuple[float, int, list[float]] = (-1.0, 0, [])
        for slot in np.append(tried, fresh)[:_STRONG_BRANCHING_TRIALS].tolist():
            arc, bounds = int(free[slot]), []
            for side in range(2):
                self._program.restrict(*_fixed(lower, upper, arc, side))
                solution = yield from self._program.solve()
                bounds.append(self._program.bound(solution.duals)[0] if solution else math.inf)
            gains = np.clip(np.array(bounds) - solved.bound, 1e-3 * gap, gap)
            self._pseudocosts[:, arc] = gains / moves[:, slot]
            best = max(best, (float(gains.prod()), arc, bounds))
            if max(bounds) > self._best.cutoff:
                return arc, bounds
        return best[1:]


def _fixed(lower: Floats, upper: Floats, arc: int, value: int) -> tuple[Floats, Floats]:
    lower, upper = lower.copy(), upper.copy()
    lower[arc] = upper[arc] = value
    return lower, upper
