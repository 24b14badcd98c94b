"""Which nodes and edges of a roadmap lie too near each other for two robots."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from opmatsp_allocator.solvers.kernels import Flags, Floats, Ints

Pairs = NDArray[np.int64]


def conflicting_pairs(points: Floats, tails: Ints, heads: Ints, clearance: float) -> Pairs:
    """The pairs of elements that come nearer than `clearance`, each once.

    Element v is node v, and element len(points) + e is edge e. A robot on an edge also holds both
    of its ends, so a pair is left out if it shares a node, or if an end's own conflict implies it.
    """
    nodes = np.arange(len(points))
    starts, ends = points[np.concatenate([nodes, tails])], points[np.concatenate([nodes, heads])]
    pairs = _candidates(starts, ends, clearance)
    low, high = pairs.T

    def near(places: Floats, elements: NDArray[np.int64]) -> Flags:
        return distance_to_segments(places, starts[elements], ends[elements]) < clearance

    two_nodes, two_edges = high < len(points), low >= len(points)
    kept = np.zeros(len(pairs), np.bool_)
    kept[two_nodes] = near(starts[low[two_nodes]], high[two_nodes])

    mixed = ~two_nodes & ~two_edges
    node, edge = low[mixed], high[mixed]
    kept[mixed] = near(points[node], edge) & ~near(starts[edge], node) & ~near(ends[edge], node)

    # Segments that do not cross are nearest at one of their ends.
    crossing = np.flatnonzero(two_edges)
    for one, other in ((low, high), (high, low)):
        start, end = starts[one[crossing]], ends[one[crossing]]
        sides = [_cross(end - start, tip[other[crossing]] - start) for tip in (starts, ends)]
        crossing = crossing[sides[0] * sides[1] < 0]
    for one, other in ((low, high), (high, low)):
        for tip in (starts, ends):
            crossing = crossing[~near(tip[one[crossing]], other[crossing])]
    kept[crossing] = True
    return pairs[kept]


def tight_corners(points: Floats, tails: Ints, heads: Ints, clearance: float) -> Flags:
    """The nodes where a robot that enters as another leaves could come nearer than `clearance`.

    `tails` is sorted. The gap between the two robots runs from the edge by which one comes, turned
    round, to the edge by which the other leaves.
    """
    first = np.searchsorted(tails, np.arange(len(points) + 1))
    counts = np.diff(first)[heads]
    coming = np.repeat(np.arange(len(heads)), counts)
    leaving = first[heads[coming]] + _ranks(counts)
    onward = heads[leaving] != tails[coming]
    coming, leaving = coming[onward], leaving[onward]
    drives = points[heads] - points[tails]
    gaps = distance_to_segments(np.zeros((1, 2)), drives[coming], drives[leaving])
    tight = np.zeros(len(points), np.bool_)
    tight[heads[coming[gaps < clearance]]] = True
    return tight


def distance_to_segments(places: Floats, starts: Floats, ends: Floats) -> Floats:
    """From each place to the segment in the same row."""
    along, offset = ends - starts, places - starts
    squared = np.maximum(np.einsum("ij,ij->i", along, along), 1e-300)
    share = (np.einsum("ij,ij->i", offset, along) / squared).clip(0, 1)
    return np.hypot(*(offset - share[:, None] * along).T)


def _candidates(starts: Floats, ends: Floats, clearance: float) -> Pairs:
    """Every pair of segments that may be near, found from points spread along them."""
    lengths = np.hypot(*(ends - starts).T)
    spacing = max(clearance, lengths.sum() / max(1, np.count_nonzero(lengths)))
    counts = np.ceil(lengths / spacing - 1e-9).clip(1).astype(np.int64)
    owner = np.repeat(np.arange(len(starts)), counts)
    shares = (_ranks(counts) + 0.5) / counts[owner]
    samples = starts[owner] + shares[:, None] * (ends - starts)[owner]
    found = KDTree(samples).query_pairs(clearance + spacing * 1.001, output_type="ndarray")
    low, high = owner[found].T
    keys = (low * len(starts) + high)[low != high]
    return np.column_stack(np.divmod(np.unique(keys) if counts.max() > 1 else keys, len(starts)))


def _ranks(counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """0 to count - 1 for each count, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def _cross(one: Floats, other: Floats) -> Floats:
    return one[:, 0] * other[:, 1] - one[:, 1] * other[:, 0]
