import math
import pickle

import numpy as np
import pytest

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.travel import PlaceError, lanes
from opmatsp_allocator.travel.lanes import Lane, LaneGraph, Node

CORNERS = [Node("a", 0, 0), Node("b", 10, 0, "east"), Node("c", 10, 5), Node("d", 0, 5)]
RING = [Lane(start + end, start, end) for start, end in ("ab", "bc", "cd", "da")]
A, B, C, D = ((node.x, node.y) for node in CORNERS)


def between(graph, origin, target):
    length = graph.pairs(np.array([origin]), np.array([target]))[0]
    assert graph.table(np.array([origin]), np.array([target]))[0, 0] == length
    return length


def random_graph(seed, size=12):
    """With loops, parallel lanes, lanes of no length, and parts that are cut off."""
    random = np.random.default_rng(seed)
    nodes = [Node(str(each), 3.0 * each, float(random.integers(20))) for each in range(size)]
    ends = random.integers(size, size=(3 * size, 2)).astype(str).tolist()
    return LaneGraph(
        nodes,
        [
            Lane("", start, end, float(random.integers(6)), random.choice([0.5, 1.0, math.inf]))
            for start, end in ends
        ],
    )


def floyd_warshall(graph, speed):
    times = np.where(np.eye(len(graph.nodes)), 0.0, np.inf)
    for lane in graph.lanes:
        ends = int(lane.start), int(lane.end)
        times[ends] = min(times[ends], lane.length / min(speed, lane.speed_limit))
    for via in range(len(times)):
        times = np.minimum(times, times[:, via, None] + times[via])
    return times


@pytest.mark.parametrize("speed", [0.25, 2.0])
@pytest.mark.parametrize("seed", range(6))
def test_times_and_routes_are_those_of_floyd_warshall(seed, speed, monkeypatch):
    monkeypatch.setattr(lanes, "_CACHE_BYTES", 12 * 12 * 5)
    graph = random_graph(seed).at_speed(speed)
    expected = floyd_warshall(graph, speed)
    assert graph.table(graph.places, graph.places) / speed == pytest.approx(expected)
    assert len(graph._kept) == 5
    both_ways = np.isfinite(expected + expected.T)
    assert np.array_equal(graph.regions[:, None] == graph.regions, both_ways)
    for start, end in np.argwhere(np.isfinite(expected)):
        route = graph.route(graph.places[start], graph.places[end])
        assert [start, *graph.ends[route]] == [*graph.starts[route], end]
        assert graph.seconds(speed)[route].sum() == pytest.approx(expected[start, end])


def test_the_way_back_goes_round_the_ring():
    graph = LaneGraph(CORNERS, RING)
    assert (between(graph, A, B), between(graph, B, A)) == (10, 20)
    assert graph.path(B, A).tolist() == [[*B], [*C], [*D], [*A]]
    assert graph.path(A, A).tolist() == [[*A], [*A]]


def test_a_place_snaps_to_a_node_within_the_snap_distance():
    graph = LaneGraph(CORNERS, RING)
    assert between(graph, (0.6, 0.0), (10.0, -1.0)) == 10
    assert between(graph, A, (8.0, 0.0)) == math.inf
    with pytest.raises(PlaceError, match="nearest node, 'east', is 2 m away"):
        graph.check((8.0, 0.0))
    assert graph.replace(snap_distance=2).snap((8.0, 0.0)) == B


def test_a_robot_between_nodes_drives_on_unless_the_lane_goes_both_ways():
    graph = LaneGraph(CORNERS, RING)
    graph.check_position((4.0, 0.3))
    assert between(graph, (4.0, 0.3), A) == pytest.approx(26)
    assert between(graph.replace(lanes=[*RING, Lane("", "b", "a")]), (4.0, 0.3), A) == 4
    assert graph.course((0.5, 0.0), A, under_way=True).metres[-1] == pytest.approx(29.5)
    assert graph.home_region((4.0, 0.3)) == graph.main_region
    with pytest.raises(PlaceError, match="off the lanes"):
        graph.check_position((5.0, 2.5))


def test_a_limit_slows_only_a_faster_robot_which_may_then_take_a_detour():
    graph = LaneGraph(CORNERS, [*RING, Lane("short cut", "a", "d", speed_limit=0.25)])
    assert graph.at_speed(0.25) is graph
    assert between(graph.at_speed(1.0), A, D) / 1.0 == 20
    assert between(graph.at_speed(2.0), A, D) / 2.0 == 12.5
    ends = np.array([A]), np.array([D])
    assert [graph.at_speed(speed).metres(*ends)[0] for speed in (1.0, 2.0)] == [5, 25]
    assert between(pickle.loads(pickle.dumps(graph.at_speed(1.0))), A, D) == 20


def test_a_curve_counts_its_bends():
    graph = LaneGraph(CORNERS[:2], [Lane("", "a", "b", bends=((0, 4), (10, 4)), speed_share=0.5)])
    course = graph.at_speed(1.0).course(A, B)
    assert course.metres.tolist() == pytest.approx([0, 4, 14, 18])
    assert course.distances[-1] == 36
    assert graph.path((3.0, 4.0), B).tolist() == [[3, 4], [10, 4], [*B]]
    assert between(graph, (3.0, 4.0), B) == pytest.approx(11)


def test_nodes_at_one_spot_keep_their_own_lanes():
    graph = LaneGraph(
        [Node("upper", *A), *CORNERS],
        [*RING, Lane("", "c", "upper", 1.0)],
        stations={"rack": ["upper", "b"]},
    )
    assert between(graph, C, graph.locations["upper"]) == 1
    assert between(graph, C, graph.locations["a"]) == between(graph, C, A) == 15
    assert graph.locations["rack"] == graph.locations["east"] == B


def test_what_is_cut_off_is_told_apart():
    nodes = [*CORNERS, Node("in", 20, 0), Node("out", 20, 5), Node("alone", 30, 0)]
    graph = LaneGraph(nodes, [*RING, Lane("", "in", "b"), Lane("", "c", "out")])
    assert [graph.cut_off(node) for node in range(3, 7)] == [
        "",
        "cannot be reached",
        "cannot be left",
        "cannot be reached or left",
    ]
    assert graph.home_region((20, 0)) == graph.main_region != graph.home_region((20, 5))
    with pytest.raises(PlaceError, match="no way"):
        graph.path((20, 5), A)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"nodes": []}, "1 to 200,000 nodes"),
        ({"nodes": [*CORNERS, CORNERS[0]]}, "'a' is used more than once"),
        ({"nodes": [*CORNERS, Node("e", math.nan, 0)]}, "node 'e': a coordinate"),
        ({"lanes": [Lane("x", "a", "z")]}, "lane 'x': there is no node 'z'"),
        ({"lanes": [Lane("x", "a", "b", -1.0)]}, "lane 'x': the length"),
        ({"lanes": [Lane("x", "a", "b", speed_limit=0.0)]}, "lane 'x': the speed limit"),
        ({"stations": {"s": ["z"]}}, "station 's': there is no node 'z'"),
        ({"snap_distance": -1}, "snap_distance"),
    ],
)
def test_a_malformed_graph_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        LaneGraph(CORNERS, RING).replace(**changes)
