from itertools import combinations

import numpy as np
import pytest
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from opmatsp_allocator.traffic.floors import roadmap_of
from opmatsp_allocator.traffic.roadmap import Roadmap
from opmatsp_allocator.travel import Manhattan
from opmatsp_allocator.travel.grid import OccupancyMap
from test.traffic.floor_plans import grid


def distances(roadmap, places):
    shape, nodes = (roadmap.node_count,) * 2, roadmap.nodes_at(places)
    graph = csr_matrix((roadmap.lengths, (roadmap.tails, roadmap.heads)), shape)
    return dijkstra(graph, indices=nodes)[:, nodes]


def test_wide_cells_are_the_nodes():
    roadmap = roadmap_of(grid("..", ".#"), [], 0.5)
    assert roadmap.points.tolist() == [[0, 0], [1, 0], [0, 1]]
    assert sorted(zip(roadmap.tails, roadmap.heads, strict=True)) == [
        (0, 1), (0, 2), (1, 0), (2, 0),
    ]  # fmt: skip
    assert not len(roadmap.graph().conflict)


@pytest.mark.parametrize("seed", range(4))
def test_two_robots_are_excluded_exactly_where_they_could_come_within_two_radii(seed):
    random, radius = np.random.default_rng(seed), 0.4
    points, (tails, heads) = random.uniform(0, 9, (14, 2)), random.integers(0, 14, (2, 14))
    roadmap = Roadmap(points, tails, heads, np.ones(14), radius=radius)
    ends = [(node, node) for node in range(14)] + [*zip(roadmap.tails, roadmap.heads, strict=True)]
    lines = [np.linspace(points[a], points[b], 200) for a, b in ends]
    for one, other in combinations(range(len(ends)), 2):
        held = {one, *ends[one]}
        barred = held.union(*(roadmap.conflicts(element).tolist() for element in held))
        gap = np.linalg.norm(lines[one][:, None] - lines[other], axis=2).min()
        if abs(gap - 2 * radius) > 0.01:
            assert bool(barred & {other, *ends[other]}) == (gap < 2 * radius)


@pytest.mark.parametrize("connectivity", [4, 8])
def test_a_fine_maps_roadmap_connects_what_the_map_does_and_is_no_shorter(connectivity):
    random = np.random.default_rng(connectivity)
    cells = 100 * (random.random((20, 20)) < 0.3).repeat(7, axis=0).repeat(7, axis=1)
    floor = OccupancyMap(cells, 0.1, connectivity=connectivity, robot_radius=0.3)
    places = (random.permutation(np.argwhere(floor.free))[:25, ::-1] + 0.5) * 0.1
    roadmap = roadmap_of(floor, list(map(tuple, places)), 0.3)
    ours, least = distances(roadmap, list(map(tuple, places))), floor.table(places, places)
    joined = np.isfinite(least)
    assert roadmap.node_count < floor.free.sum() / 4
    assert (np.isfinite(ours) == joined).all()
    assert (ours[joined] >= least[joined] - 1e-6).all()
    assert ours[joined].sum() < 1.15 * least[joined].sum()


def test_an_open_floor_has_a_node_at_each_place():
    places = [(0.0, 0.0), (3.0, 2.0), (1.25, 5.5), (4.0, 7.5)]
    roadmap = roadmap_of(Manhattan(), places, 0.0)
    assert list(map(tuple, roadmap.points[roadmap.nodes_at(places)].tolist())) == places
    assert distances(roadmap, places) == pytest.approx(Manhattan().table(*[np.array(places)] * 2))
