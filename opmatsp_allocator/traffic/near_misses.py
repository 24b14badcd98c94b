"""The checker's inner loop: how near two robots come, in continuous time."""

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.solvers.kernels import Floats, inner, kernel

Numbers = NDArray[np.int64]


@kernel
def near_misses(
    entries: Floats, first: Numbers, levels: Numbers, clearance: float, most: int
) -> Floats:
    """Rows of (robot, robot, time, x, y, gap) for pairs that come nearer than `clearance`.

    Robot r's path is `entries[first[r] : first[r + 1]]`. While both robots drive straight, the gap
    is least at a time that a projection gives. Robots that are far apart skip ahead.
    """
    found, count, fastest = np.zeros((most, 6)), 0, 1e-300
    for robot in range(len(first) - 1):
        for index in range(first[robot], first[robot + 1] - 1):
            _, _, east, north, _ = _motion(entries, index, first[robot + 1], 0.0)
            fastest = max(fastest, np.hypot(east, north))
    for one in range(len(first) - 1):
        for other in range(one):
            i, j, time = first[one], first[other], 0.0
            while time < np.inf and count < most:
                while i + 1 < first[one + 1] and entries[i + 1, 0] <= time:
                    i += 1
                while j + 1 < first[other + 1] and entries[j + 1, 0] <= time:
                    j += 1
                x, y, east, north, until = _motion(entries, i, first[one + 1], time)
                dx, dy, de, dn, other_until = _motion(entries, j, first[other + 1], time)
                dx, dy, de, dn = dx - x, dy - y, de - east, dn - north
                until = min(until, other_until)
                soon = -(dx * de + dy * dn) / max(de * de + dn * dn, 1e-300)
                soon = min(max(soon, 0.0), until - time)
                gap = np.sqrt((dx + soon * de) ** 2 + (dy + soon * dn) ** 2)
                i_next, j_next = min(i + 1, first[one + 1] - 1), min(j + 1, first[other + 1] - 1)
                apart = levels[i] == levels[i_next] != levels[j] == levels[j_next]
                if gap < clearance and not apart:
                    row = found[count]
                    row[0], row[1], row[2], row[5] = other, one, time + soon, gap
                    row[3], row[4] = x + soon * east, y + soon * north
                    count += 1
                    break
                time = max(until, time + (np.sqrt(dx * dx + dy * dy) - clearance) / (2 * fastest))
    return found[:count]


@inner
def _motion(
    entries: Floats, index: int, end: int, time: float
) -> tuple[float, float, float, float, float]:
    """The place at the time and the velocity after an entry, and until when that lasts."""
    since, x, y = entries[index, 0], entries[index, 1], entries[index, 2]
    if index + 1 == end:
        return x, y, 0.0, 0.0, np.inf
    until = entries[index + 1, 0]
    east = (entries[index + 1, 1] - x) / (until - since)
    north = (entries[index + 1, 2] - y) / (until - since)
    return x + east * (time - since), y + north * (time - since), east, north, until
