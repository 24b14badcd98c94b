"""Finds violated subtour constraints exactly, by maximum flows.

A set of tasks violates its constraint if less than one unit of `x` enters it. All robots are merged
into one source, node n. A unit of flow is sent to each task in turn, which then joins the source,
as in Hao and Orlin's minimum cut algorithm (Journal of Algorithms 17, 1994).
"""

import numpy as np

from opmatsp_allocator.solvers.exact.linear_program import TOLERANCE
from opmatsp_allocator.solvers.kernels import Flags, Floats, Indices, hot_kernel

_ENOUGH = 0.999
_MAX_SETS = 400


def violated_subtours(tails: Indices, heads: Indices, x: Floats, n: int, nodes: int) -> Flags:
    """A row for each set found, with a column for each node and one for the end of a route."""
    used = (x > TOLERANCE) & (heads >= 0)
    tails, heads = np.minimum(tails[used], n), heads[used]
    # Arc a and its reverse, along which flow is taken back, are at 2a and 2a + 1.
    sources = np.column_stack([tails, heads]).ravel()
    targets = np.column_stack([heads, tails]).ravel()
    room = np.column_stack([x[used], np.zeros(len(heads))]).ravel()
    arriving = np.argsort(targets, kind="stable")
    first = np.searchsorted(targets[arriving], np.arange(n + 2))
    sets = np.zeros((min(n, _MAX_SETS), nodes + 1), np.bool_)
    count = _max_flows(sources, arriving, first, room, np.zeros((3, n + 1), np.intp), sets)
    return sets[:count]


@hot_kernel
def _max_flows(
    sources: Indices, arriving: Indices, first: Indices, room: Floats, scratch: Indices, sets: Flags
) -> int:
    """Send a unit of flow to each task in turn, from the robots and the tasks before it.

    Where that fails, the tasks that can still reach it are a violated set. The flow is left in
    place, as what runs between two earlier tasks adds nothing to a set of later ones.
    """
    queue, onward, seen = scratch[0], scratch[1], scratch[2]
    n, count, search = len(queue) - 1, 0, 0
    for task in range(n):
        fed = 0.0
        while fed < _ENOUGH and count < len(sets):
            search += 1
            queue[0], seen[task] = task, search
            done, size, last = 0, 1, -1
            while done < size and last < 0:
                for slot in range(first[queue[done]], first[queue[done] + 1]):
                    arc = arriving[slot]
                    node = sources[arc]
                    if room[arc] > TOLERANCE and seen[node] != search:
                        if node < task or node == n:
                            last = arc
                            break
                        queue[size], seen[node], onward[node] = node, search, arc
                        size += 1
                done += 1
            if last < 0:
                for slot in range(size):
                    sets[count, queue[slot]] = True
                count += 1
                break
            onward[task] = -1
            amount, arc = 1.0, last
            while arc >= 0:
                amount = room[arc] if room[arc] < amount else amount
                arc = onward[sources[arc ^ 1]]
            while last >= 0:
                room[last] -= amount
                room[last ^ 1] += amount
                last = onward[sources[last ^ 1]]
            fed += amount
    return count
