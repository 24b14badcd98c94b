"""Draws the first population of `eax`: varied assignments that are nearly optimal.

Random noise is added to the reduced costs of each task's few best predecessors, and a few rounds of
the auction algorithm (Bertsekas, Annals of Operations Research 14, 1988) assign them. Tasks that
are still outbid then take the nearest free node. `near` and `costs` have shape (n, candidates), and
`prices` (n + m,).
"""

import numpy as np

from opmatsp_allocator.model import Legs
from opmatsp_allocator.solvers.bounds.patching import Network
from opmatsp_allocator.solvers.bounds.pricing import Arrivals, Duals
from opmatsp_allocator.solvers.bounds.steps import LEGS_PER_STEP, LEGS_PER_UNIT, Steps
from opmatsp_allocator.solvers.kernels import Floats, Ints, hot_kernel, leg

_AUCTION_ROUNDS = 12
_MIN_RAISE = 0.2


class Sampler:
    """`noise` scales the random part of the costs; at 1 it is up to a typical reduced cost."""

    def __init__(
        self, legs: Legs, idle: Floats, duals: Duals, arrivals: Arrivals, noise: float
    ) -> None:
        self.network = Network(legs, idle, arrivals.nodes)
        reduced = arrivals.reduced_costs - arrivals.reduced_costs[:, :1]
        seconds = reduced[:, :3][np.isfinite(reduced[:, :3])]
        typical = np.median(seconds[seconds > 1e-9 * seconds.max()]) if seconds.any() else 1.0
        self._costs = reduced / (noise * typical)
        self._ends = np.maximum(idle - duals.nodes, 0.0) / (noise * typical)

    def draw(self, random: np.random.Generator) -> Steps[Ints]:
        """Each node's successor, by an auction of nodes to tasks. There may be cycles."""
        near, sharpness = self.network.near, 1 / random.uniform(0.3, 1.0)
        costs = sharpness * self._costs + random.random(near.shape)
        # A node at which no route should end is cheap, so that some task takes it.
        prices = -np.minimum(sharpness * self._ends, 2.0)
        successors = np.full(len(prices), -1, np.int32)
        waiting = random.permutation(len(near)).astype(np.int32)
        yield 40 + near.size / 150
        for _ in range(_AUCTION_ROUNDS):
            if len(waiting):
                left = _bid(near, costs, prices, successors, waiting)
                yield 5 + 5 * len(waiting) * near.shape[1] / LEGS_PER_UNIT
                waiting = waiting[:left]
        step = LEGS_PER_STEP // len(prices) + 1
        for first in range(0, len(waiting) + 1, step):
            some = waiting[first : first + step]
            _assign_rest(self.network, successors, some)
            yield 10 + len(some) * len(prices) / LEGS_PER_UNIT
        return successors


@hot_kernel
def _bid(near: Ints, costs: Floats, prices: Floats, successors: Ints, waiting: Ints) -> int:
    """A round of bids. Leaves the outbid tasks first in `waiting`, and counts them."""
    left = 0
    for task in waiting:
        for _ in range(6):
            node, best, second = near[task, 0], np.inf, np.inf
            for slot in range(near.shape[1]):
                cost = costs[task, slot] + prices[near[task, slot]]
                if cost < best:
                    node, best, second = near[task, slot], cost, best
                elif cost < second:
                    second = cost
            prices[node] += _MIN_RAISE + (second - best if second < np.inf else 0.0)
            successors[node], task = task, successors[node]
            if task < 0:
                break
        if task >= 0:
            waiting[left] = task
            left += 1
    return left


@hot_kernel
def _assign_rest(network: Network, successors: Ints, tasks: Ints) -> None:
    """Put each task after the nearest node that has no successor."""
    for task in tasks:
        chosen, best = -1, np.inf
        for node in range(len(successors)):
            if successors[node] < 0:
                cost = leg(network.legs, node, task) - network.idle[node]
                if chosen < 0 or cost < best:
                    chosen, best = node, cost
        successors[chosen] = task
