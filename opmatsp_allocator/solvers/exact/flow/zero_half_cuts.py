"""Zero-half cuts (Caprara and Fischetti, Mathematical Programming 74, 1996).

A sum of rows, halved and rounded down, holds for every integer solution. The cut is violated when
the rows' limits add up to an odd number, and their slacks and the `x` of the columns with an odd
sum add up to less than 1. Combs and odd alternating trails are such cuts. They are found by
Gaussian elimination modulo 2, on rows held as the bits of integers. The search is a heuristic, but
each cut is rebuilt from its rows, so it is always valid.
"""

import numpy as np

from opmatsp_allocator.solvers.bounds.steps import Steps
from opmatsp_allocator.solvers.exact.linear_program import TOLERANCE, Entries, LinearProgram
from opmatsp_allocator.solvers.kernels import Floats, Indices

_MAX_LOSS = 0.8
_MAX_ROW_LENGTH = 100
"""Longer rows are left out of sums, as they give dense cuts that slow every later solve."""
_ROWS_PER_STEP = 200


def add_zero_half_cuts(program: LinearProgram, groups: Indices, x: Floats) -> Steps[int]:
    """Add violated cuts, and count them. Within one group, x adds up to 1 at most."""
    own_rows, width = len(program.limits), len(x)
    entries = program.entries.joined(Entries(own_rows + groups, np.arange(width), np.ones(width)))
    limits = np.append(program.limits, np.ones(groups.max() + 1))
    slacks = np.append(program.slacks(x), 1 - np.bincount(groups, x)).astype(float)
    whole = x > 1 - TOLERANCE
    slacks[np.bincount(entries.rows, minlength=len(limits)) > _MAX_ROW_LENGTH] = 1.0

    cuts: dict[bytes, tuple[float, float, Floats]] = {}
    most = 10 + program.equations // 50
    for rows in (yield from _odd_sums(entries, limits, slacks, x, 2 * most)):
        times = np.zeros(len(limits))
        times[rows] = 1.0
        sums = np.bincount(entries.columns, entries.values * times[entries.rows], width)
        # A column at 1 with an odd sum is made even by its group's row, which has no slack.
        evened = np.bincount(groups, whole * (sums.astype(np.intp) & 1))
        values = np.floor((sums + evened[groups]) / 2)
        limit = (limits[rows].sum() + evened.sum()) // 2
        excess = (values * x).sum() - limit
        if excess > 0.05:
            cuts[values.tobytes()] = (excess**2 / (1 + (values**2).sum()), limit, values)
        yield 40 + len(entries.rows) / 150
    best = sorted(cuts.values(), key=lambda cut: -cut[0])[:most]
    if best:
        _, new_limits, new_rows = map(np.array, zip(*best, strict=True))
        program.add_rows(new_limits, Entries.of(new_rows))
    return len(best)


def _odd_sums(
    entries: Entries, limits: Floats, slacks: Floats, x: Floats, most: int
) -> Steps[list[list[int]]]:
    """Sets of rows whose sum is likely to give a violated cut, the smallest first."""
    odd = entries.only((x > TOLERANCE)[entries.columns] & (slacks < _MAX_LOSS)[entries.rows])
    odd = odd.only(odd.values % 2 == 1)
    whole = (x > 1 - TOLERANCE)[odd.columns]
    parities = (limits - np.bincount(odd.rows, whole, len(limits))) % 2
    odd = odd.only(~whole)
    rows = np.unique(odd.rows)
    rows = rows[np.argsort(np.bincount(entries.rows)[rows], kind="stable")]
    loose = rows[slacks[rows] > TOLERANCE]
    columns, places = np.unique(odd.columns, return_inverse=True)

    # From the low bits up: which rows were added, the limit's parity, and what the cut would
    # lose, by rising loss. Elimination works from the top, so it removes the worst losses.
    losses = np.append(x[columns], slacks[loose])
    order = np.argsort(losses, kind="stable")
    odd_bit = len(rows)
    bits = odd_bit + 1 + np.argsort(order)
    vectors = {
        row: 1 << slot | int(parities[row]) << odd_bit for slot, row in enumerate(rows.tolist())
    }
    owners = np.append(odd.rows, loose).tolist()
    for row, bit in zip(
        owners, np.append(bits[places], bits[len(columns) :]).tolist(), strict=True
    ):
        vectors[row] |= 1 << bit
    yield 300 + len(owners) / 3

    found = yield from _eliminate(list(vectors.values()), odd_bit, losses[order].tolist())
    found.sort(key=int.bit_count)
    numbers = rows.tolist()
    return [[numbers[slot] for slot in _ones(added)] for added in found[:most]]


def _eliminate(vectors: list[int], odd_bit: int, losses: list[float]) -> Steps[list[int]]:
    """The low bits of sums of the vectors that are odd and lose little."""
    pivots: dict[int, int] = {}
    sums = []
    for done, vector in enumerate(vectors):
        while (top := vector.bit_length() - 1) in pivots:
            vector ^= pivots[top]
        if top > odd_bit:
            pivots[top] = vector
        else:
            sums.append(vector)
        if not done % _ROWS_PER_STEP:
            yield 3 * min(_ROWS_PER_STEP, len(vectors))
    lower_pivots = 0
    for done, top in enumerate(sorted(pivots)):
        while shared := pivots[top] & lower_pivots:
            pivots[top] ^= pivots[shared.bit_length() - 1]
        lower_pivots |= 1 << top
        if not done % _ROWS_PER_STEP:
            yield 3 * min(_ROWS_PER_STEP, len(pivots))

    def loses_little(vector: int) -> bool:
        lost, vector = 0.0, vector >> odd_bit + 1
        while vector and lost < _MAX_LOSS:
            top = vector.bit_length() - 1
            lost, vector = lost + losses[top], vector ^ 1 << top
        return lost < _MAX_LOSS

    odd = (vector for vector in (*sums, *pivots.values()) if vector >> odd_bit & 1)
    return [vector & (1 << odd_bit) - 1 for vector in odd if loses_little(vector)]


def _ones(bits: int) -> list[int]:
    places = []
    while bits:
        places.append(bits.bit_length() - 1)
        bits ^= 1 << places[-1]
    return places
