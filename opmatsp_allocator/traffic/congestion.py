"""Tolls that make crowded edges, and edges against the flow, cost more.

The plan's drives are routed again and again over the tolls that their own flow causes, and the flow
is averaged: traffic assignment by successive averages. Paying for oncoming traffic makes narrow
aisles settle on a direction, as in the guide paths of Chen, Harabor, Li and Stuckey, "Traffic Flow
Optimisation for Lifelong Multi-Agent Path Finding", AAAI 2024.
"""

import numpy as np

from opmatsp_allocator.solvers.kernels import Floats, Ints, kernel
from opmatsp_allocator.traffic.distances import edges_into, shortest_tree
from opmatsp_allocator.traffic.integers import as_int
from opmatsp_allocator.traffic.roadmap import Roadmap

_FOR_ONCOMING, _FOR_CROWDING = 1.0, 1.0
_FORGETTING = 0.04
_ROUNDS = 100
_GOALS_A_ROUND = 24
_MAX_NODES_SEARCHED = 4_000_000


def tolls_of(
    roadmap: Roadmap, lengths: Floats, origins: Ints, targets: Ints, robots: float, seed: int
) -> Floats:
    """For each edge a toll in metres, if on average so many robots make these drives."""
    random = np.random.default_rng(seed)
    order = np.argsort(targets, kind="stable")
    goals, first_drive = np.unique(targets[order], return_index=True)
    drives = origins[order], np.append(first_drive, len(order)).astype(np.int32), goals
    into, opposite = edges_into(roadmap), _opposite_edges(roadmap)
    a_round = min(_GOALS_A_ROUND, max(2, _MAX_NODES_SEARCHED // (_ROUNDS * roadmap.node_count)))
    flow, tolls = np.zeros((2, len(roadmap.heads)))
    for number in range(_ROUNDS):
        chosen = random.permutation(len(goals))[:a_round].astype(np.int32)
        # The noise spreads the flow over ways of equal length.
        costs = lengths * random.uniform(1, 1.05, len(flow)) + tolls
        routed = _route(*into, roadmap.tails, roadmap.heads, costs, *drives, chosen)
        flow += (routed - flow) * max(1 / (number + 1), _FORGETTING)
        # The share of the time for which a robot is on each edge.
        load = flow * lengths * (robots / max((flow * lengths).sum(), 1e-9))
        at_node = np.bincount(roadmap.heads, load, roadmap.node_count)[roadmap.heads]
        oncoming = np.append(load, 0.0)[opposite]
        tolls = lengths * (_FOR_ONCOMING * oncoming + _FOR_CROWDING * at_node**2)
    return tolls


def _opposite_edges(roadmap: Roadmap) -> Ints:
    """For each edge, one that runs the other way, or -1."""
    ends = list(zip(roadmap.tails.tolist(), roadmap.heads.tolist(), strict=True))
    number = {pair: edge for edge, pair in enumerate(ends)}
    return np.array([number.get((head, tail), -1) for tail, head in ends], np.int32)


@kernel
def _route(
    first: Ints,
    edges: Ints,
    tails: Ints,
    heads: Ints,
    costs: Floats,
    origins: Ints,
    first_drive: Ints,
    goals: Ints,
    chosen: Ints,
) -> Floats:
    """How many of the drives to the chosen goals take each edge."""
    flow = np.zeros(len(heads))
    for goal in chosen:
        _, onward = shortest_tree(first, edges, tails, costs, as_int(goals[goal]))
        for drive in range(first_drive[goal], first_drive[goal + 1]):
            edge = onward[origins[drive]]
            while edge >= 0:
                flow[edge] += 1
                edge = onward[heads[edge]]
    return flow
