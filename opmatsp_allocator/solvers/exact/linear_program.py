"""A linear program, kept warm in HiGHS, whose bounds do not rest on HiGHS's tolerances.

HiGHS only suggests duals. The bound is worked out from our own copy of the costs and the matrix, by
a formula that holds for any duals, less the most that rounding can have added (Neumaier and
Shcherbina, Mathematical Programming 99, 2004). A claim of infeasibility is checked on its dual ray.

`x`, `costs`, `lower` and `upper` have an entry for each column; `limits` and `duals` have one for
each row. Every column is bounded.
"""

import math
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.solvers.bounds.steps import OutOfReach, Steps
from opmatsp_allocator.solvers.bounds.surrogate import EPSILON
from opmatsp_allocator.solvers.kernels import Flags, Floats, Indices

TOLERANCE = 1e-6
"""How far a variable may be from a whole number, or a row over its limit, and count as met."""

_SCALED_SPREAD = 2.0**12
_MAX_COST = 1e12
_WORK_PER_STEP = 3_000
_MAX_PIVOTS_PER_ROW = 100
_DEVEX, _STEEPEST_EDGE = 1, 2
_OPTIONS: dict[str, float | str] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_strategy": 0,  # Primal after columns are added, and dual after rows.
    "dual_feasibility_tolerance": 1e-9,
}


class Entries(NamedTuple):
    """The non-zero entries of a matrix."""

    rows: Indices
    columns: Indices
    values: Floats

    @classmethod
    def of(cls, matrix: NDArray[np.generic]) -> "Entries":
        rows, columns = np.divmod(np.flatnonzero(matrix), matrix.shape[1])
        return cls(rows, columns, matrix[rows, columns].astype(np.float64))

    def joined(self, other: "Entries") -> "Entries":
        return Entries._make(map(np.concatenate, zip(self, other, strict=True)))

    def only(self, chosen: Flags | Indices) -> "Entries":
        return Entries(self.rows[chosen], self.columns[chosen], self.values[chosen])


class LpSolution(NamedTuple):
    x: Floats
    duals: Floats


class LinearProgram:
    """Least cost, subject to some equations and, after them, rows with an upper limit.

    `duals` are a guess at the equations' duals, and `spread` at how far the least cost lies above
    their bound. HiGHS sees reduced costs on that scale, so its tolerances suit any user's numbers.
    """

    def __init__(self, limits: Floats, duals: Floats, spread: float, max_x: float = 1.0) -> None:
        self.limits, self.equations = limits, len(limits)
        nothing: Floats = np.zeros(0)
        self.costs = self.lower = self.upper = nothing
        self.entries = Entries.of(np.zeros((0, 1)))
        self._shift, self._max_x = duals, max_x
        self._scale = _SCALED_SPREAD / 2.0 ** math.frexp(spread)[1]
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.addRows(len(limits), limits, limits, *_packed(self.entries, len(limits)))

    def add_columns(self, costs: Floats, entries: Entries) -> None:
        """The entries count their columns from the first new one."""
        count, (rows, columns, values) = len(costs), entries
        shift = np.append(self._shift, np.zeros(len(self.limits) - self.equations))
        seen = (costs - np.bincount(columns, values * shift[rows], count)) * self._scale
        lower, upper = np.zeros(count), np.full(count, self._max_x)
        packed = _packed(Entries(columns, rows, values), count)
        self._highs.addCols(count, seen.clip(-_MAX_COST, _MAX_COST), lower, upper, *packed)
        self.entries = self.entries.joined(Entries(rows, columns + len(self.costs), values))
        self.costs = np.append(self.costs, costs)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)

    def add_rows(self, limits: Floats, entries: Entries) -> None:
        """The entries count their rows from the first new one."""
        count = len(limits)
        self._highs.addRows(count, np.full(count, -math.inf), limits, *_packed(entries, count))
        self.entries = self.entries.joined(entries._replace(rows=entries.rows + len(self.limits)))
        self.limits = np.append(self.limits, limits)

    def keep_rows(self, kept: Flags) -> None:
        dropped = np.flatnonzero(~kept).astype(np.int32)
        self._highs.deleteRows(len(dropped), dropped)
        entries = self.entries.only(kept[self.entries.rows])
        self.entries = entries._replace(rows=(kept.cumsum() - 1)[entries.rows])
        self.limits = self.limits[kept]

    def keep_columns(self, kept: Flags) -> None:
        dropped = np.flatnonzero(~kept).astype(np.int32)
        self._highs.deleteCols(len(dropped), dropped)
        entries = self.entries.only(kept[self.entries.columns])
        self.entries = entries._replace(columns=(kept.cumsum() - 1)[entries.columns])
        self.costs, self.lower, self.upper = self.costs[kept], self.lower[kept], self.upper[kept]

    def restrict(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero((lower != self.lower) | (upper != self.upper)).astype(np.int32)
        self._highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        self.lower, self.upper = lower, upper

    def start_from(self, columns: Flags, rows: Flags) -> None:
        """Begin the next solve with these columns and these rows' slacks in the basis."""
        statuses = highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic
        basis = highspy.HighsBasis()
        basis.col_status = [statuses[basic] for basic in columns.tolist()]
        basis.row_status = [statuses[basic] for basic in rows.tolist()]
        basis.valid, basis.alien = True, False
        self._highs.setBasis(basis)

    def solve(self) -> Steps[LpSolution | None]:
        """The optimum to within HiGHS's tolerances, or None with a proof that there is none."""
        highs, status = self._highs, (yield from self._pivot())
        if status == highspy.HighsModelStatus.kInfeasible:
            ray = self._signed(np.array(highs.getDualRay()[-1]))  # type: ignore[attr-defined]
            if self._bound(np.zeros(len(self.costs)), ray)[0] > 0:
                return None
        solution = highs.getSolution()
        if status == highspy.HighsModelStatus.kInfeasible or not solution.dual_valid:
            raise OutOfReach
        duals = self._signed(np.array(solution.row_dual) / self._scale)
        duals[: self.equations] += self._shift
        return LpSolution(np.array(solution.col_value), duals)

    def slacks(self, x: Floats) -> Floats:
        rows, columns, values = self.entries
        return self.limits - np.bincount(rows, values * x[columns], len(self.limits))

    def bound(self, duals: Floats) -> tuple[float, Floats]:
        """A cost that no solution is below, however poor the duals; and the reduced costs."""
        return self._bound(self.costs, duals)

    def _pivot(self) -> Steps[highspy.HighsModelStatus]:
        """Run the simplex method to its end, a few milliseconds at a time."""
        highs, size = self._highs, len(self.entries.rows)
        per_pivot = 5 + len(self.limits) / 100 + size / 500
        pivots = int(_WORK_PER_STEP / per_pivot) + 20
        highs.setOptionValue("simplex_iteration_limit", pivots)
        for step in range(_MAX_PIVOTS_PER_ROW * len(self.limits) // pivots + 3):
            # Devex needs no set-up after rows are added, but each pause resets it, so it can stall.
            pricing = _DEVEX if step < 3 else _STEEPEST_EDGE
            highs.setOptionValue("simplex_dual_edge_weight_strategy", pricing)
            highs.run()
            yield 200 + size / 10 + per_pivot * highs.getInfoValue("simplex_iteration_count")[1]
            if highs.getModelStatus() != highspy.HighsModelStatus.kIterationLimit:
                return highs.getModelStatus()
        raise OutOfReach

    def _bound(self, costs: Floats, duals: Floats) -> tuple[float, Floats]:
        rows, columns, values = self.entries
        terms = values * duals[rows]
        size = np.abs(costs) + np.bincount(columns, np.abs(terms), len(costs))
        error = EPSILON * size * (2 + np.bincount(columns, terms != 0, len(costs)))
        reduced = costs - np.bincount(columns, terms, len(costs)) - error
        least = reduced * np.where(reduced > 0, self.lower, self.upper)
        return sum_below(np.append(duals * self.limits, least)), reduced

    def _signed(self, duals: Floats) -> Floats:
        duals[self.equations :] = np.minimum(duals[self.equations :], 0.0)
        return duals


def sum_below(terms: Floats) -> float:
    """The sum, less all that rounding can have added to it or, once, to each term."""
    terms = terms[terms != 0]
    return math.fsum(terms.tolist()) - 2 * EPSILON * float(np.abs(terms).sum())


def _packed(
    entries: Entries, count: int
) -> tuple[int, NDArray[np.int32], NDArray[np.int32], Floats]:
    """The entries row by row, as HiGHS takes them."""
    rows, columns, values = entries.only(np.argsort(entries.rows, kind="stable"))
    starts = np.searchsorted(rows, np.arange(count))
    return len(rows), starts.astype(np.int32), columns.astype(np.int32), values
