"""The linear assignment problem, where some pairs are forbidden."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from opmatsp_allocator.travel.distance import Floats


def cheapest_pairs(costs: Floats) -> list[tuple[int, int]]:
    """Rows with columns: as many finite pairs as can be, with the least sum."""
    finite = np.isfinite(costs)
    never = (costs[finite].max(initial=0.0) + 1.0) * (min(costs.shape) + 1)
    rows, columns = linear_sum_assignment(np.where(finite, costs, never))
    return [pair for pair in zip(rows.tolist(), columns.tolist(), strict=True) if finite[pair]]
