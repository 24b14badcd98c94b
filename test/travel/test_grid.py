import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from scipy.sparse import lil_matrix
from scipy.sparse.csgraph import dijkstra

from opmatsp_allocator import InfeasibleError, InputError, Problem, Robot, Task, solve
from opmatsp_allocator.travel import Manhattan, PlaceError, path_between
from opmatsp_allocator.travel.grid import Mask, OccupancyMap
from opmatsp_allocator.travel.router import Router


def drawn(*rows):
    """Occupancies from a drawing, whose top row is the map's last."""
    return np.array([[{".": 0, "#": 100, "?": -1}[mark] for mark in row] for row in rows[::-1]])


def distance(grid, origin, target):
    return grid.pairs(np.array([origin]), np.array([target]))[0]


def may_step(free, row, column, north, east):
    return free[row + north, column + east] and free[row + north, column] & free[row, column + east]


def search_every_cell(free, connectivity):
    """All distances between free cells, by SciPy on the plain graph of cells."""
    bordered = np.pad(free, 1)
    number = {cell: index for index, cell in enumerate(map(tuple, np.argwhere(bordered)))}
    graph = lil_matrix((len(number), len(number)))
    for (row, column), index in number.items():
        for north, east in [(0, 1), (1, 0), (1, 1), (1, -1)][: connectivity // 2]:
            if may_step(bordered, row, column, north, east):
                graph[index, number[row + north, column + east]] = math.hypot(north, east)
    return dijkstra(graph.tocsr(), directed=False)


def random_floor(seed):
    random = np.random.default_rng(seed)
    free = random.random(random.integers(1, 20, 2)) >= random.choice([0, 0.02, 0.1, 0.25, 0.4])
    for row, column, height, width in random.integers((0, 0, 1, 1), (18, 18, 7, 7), (seed % 4, 4)):
        free[row : row + height, column : column + width] = False
    free[0, 0] = True
    return free, np.argwhere(free)[:, ::-1] + 0.5


@pytest.mark.parametrize("connectivity", [4, 8])
def test_distances_equal_a_search_of_every_cell(connectivity):
    for seed in range(60):
        free, places = random_floor(seed)
        grid = OccupancyMap(~free * 100, 1.0, connectivity=connectivity)
        order = np.random.default_rng(seed).permutation(len(places))
        pairs = grid.pairs(places, places[order])
        table = grid.table(places, places)
        np.testing.assert_allclose(table, search_every_cell(free, connectivity), rtol=1e-9)
        assert (table == table.T).all()
        assert (grid.connected(places, places) == np.isfinite(table)).all()
        potentials = grid.potentials(places)
        assert ((potentials - potentials[:, None]).max(axis=2) <= table + 1e-12).all()
        assert (pairs == table[np.arange(len(places)), order]).all()
        regions = np.array([grid.region(place) for place in places])
        assert ((regions[:, None] == regions) == np.isfinite(table)).all()


@pytest.mark.parametrize("connectivity", [4, 8])
def test_short_searches_agree_with_whole_fields_to_the_bit_and_make_none(connectivity):
    short_lists = 0
    for seed in range(60):
        free, places = random_floor(seed)
        grid = OccupancyMap(np.kron(~free * 100, np.ones((1 + seed % 3,) * 2, int)), 1.0,
                            connectivity=connectivity)  # fmt: skip
        random = np.random.default_rng(seed)
        places = random.permutation(np.argwhere(grid.free)[:, ::-1] + 0.5)[:150]
        # Targets in one corner make some searches give up.
        targets = places[np.argsort(places.sum(axis=1))[:60]] if seed % 2 else places[::2]
        rows, columns = np.arange(len(places)), random.integers(len(targets), size=len(places))
        pairs = grid.pairs(places, targets[columns])
        (near,) = grid.nearest(places, targets, 3)
        assert grid._router.searches == 0
        table = grid.table(places, targets)
        assert (pairs == table[rows, columns]).all()
        for row, listed, lengths, reach in zip(table, *near, strict=True):
            assert (lengths[listed >= 0] == row[listed[listed >= 0]]).all()
            assert (lengths[listed >= 0] <= reach).all()
            assert (np.delete(row, listed[listed >= 0]) >= reach).all()
            short_lists += listed[-1] < 0 and reach < math.inf
    assert 0 < short_lists < 2000


def test_a_station_that_many_pairs_share_is_searched_once():
    free = np.pad(np.random.default_rng(0).random((15, 15)) > 0.1, 1)
    cells, router = np.flatnonzero(free), Router(free, diagonals=False)
    lengths = router.pairs(cells[:100], np.r_[cells[-1].repeat(90), cells[100:110]])
    assert router.searches == 1
    assert (lengths[:90] == router.table(cells[:90], cells[-1:])[:, 0]).all()


@pytest.mark.parametrize("connectivity", [4, 8])
def test_paths_are_drivable_and_as_long_as_the_distance(connectivity):
    walked = 0
    for seed in range(40):
        free, places = random_floor(seed)
        grid = OccupancyMap(~free * 100, 1.0, connectivity=connectivity)
        for origin, target in np.random.default_rng(seed).choice(places, (10, 2)):
            if grid.region(origin) != grid.region(target):
                with pytest.raises(PlaceError, match="no way"):
                    grid.path(origin, target)
                continue
            path = grid.path(origin, target)
            assert path[[0, -1]].tolist() == [origin.tolist(), target.tolist()]
            length = np.hypot(*np.diff(path, axis=0).T).sum()
            assert length == pytest.approx(distance(grid, origin, target))
            for start, end in pairwise(path.astype(int)):
                step = np.sign(end - start)
                assert connectivity == 8 or not step.all()
                for count in range(abs(end - start).max()):
                    assert may_step(free, *(start + count * step)[::-1], *step[::-1])
                    walked += 1
    assert walked > 1000


def test_the_moving_ai_lengths_are_reproduced(public_data):
    folder = public_data / "movingai"
    rows = (folder / "warehouse-10-20-10-2-1.map").read_text().splitlines()[4:]
    scenario = folder / "warehouse-10-20-10-2-1-random-1.scen"
    queries = np.loadtxt(scenario, skiprows=1, usecols=range(4, 9))
    grid = OccupancyMap(drawn(*(row.replace("T", "#") for row in rows)), 1.0, connectivity=8)
    places = (queries[:, :4].reshape(-1, 2) + 0.5) * (1, -1) + (0, len(rows))
    assert len(queries) == 1000
    np.testing.assert_allclose(grid.pairs(places[::2], places[1::2]), queries[:, 4], atol=1e-6)


def test_resolution_and_origin_turn_cells_into_metres():
    grid = OccupancyMap(drawn("....", ".##.", ".#.."), np.float32(0.1).item(), (-1.0, 0.0))
    assert grid.resolution == 0.1
    assert distance(grid, (-0.95, 0.05), (-0.75, 0.05)) == pytest.approx(0.8)
    assert grid.snap((-0.7, 0.0)) == pytest.approx((-0.65, 0.05))


def test_a_place_on_an_obstacle_snaps_within_the_stated_distance():
    cells = drawn(".....", ".###.", ".###.", ".###.", ".....")
    grid = OccupancyMap(cells, 1.0)
    assert grid.snap((1.5, 2.5)) == (0.5, 2.5)
    with pytest.raises(PlaceError, match="no free cell within 1 m"):
        grid.check((2.5, 2.5))
    assert OccupancyMap(cells, 1.0, snap_distance=2).region((2.5, 2.5)) == 1
    with pytest.raises(PlaceError):
        OccupancyMap(cells, 1.0, snap_distance=0).check((1.5, 2.5))


def test_snapping_passes_over_the_hollow_inside_of_a_shelf():
    grid = OccupancyMap(drawn(".....", ".###.", ".#.#.", ".###.", "....."), 0.5)
    assert grid.snap((0.95, 1.25)) == (0.25, 1.25)
    assert grid.in_pocket((1.25, 1.25))
    assert not grid.in_pocket((0.25, 0.25))


@pytest.mark.parametrize("place", [(-0.01, 0.5), (0.5, 1.01), (math.nan, 0.5), (math.inf, 0.5)])
def test_a_place_off_the_map_is_refused_and_infinitely_far(place):
    grid = OccupancyMap(drawn("..."), 1.0)
    with pytest.raises(PlaceError, match="off the map, which covers x from 0 to 3"):
        grid.check(place)
    assert grid.region(place) == 0
    places = np.array([place, (0.5, 0.5), (3.0, 1.0)])
    assert grid.table(places, places[1:]).tolist() == [[math.inf] * 2, [0, 2], [2, 0]]
    assert grid.pairs(places, places).tolist() == [math.inf, 0, 0]


def test_no_places_give_empty_answers():
    grid, none, one = OccupancyMap(drawn("."), 1.0), np.empty((0, 2)), np.zeros((1, 2))
    assert grid.table(none, one).shape == (0, 1)
    assert grid.table(one, none).shape == (1, 0)
    assert grid.pairs(none, none).shape == (0,)


def test_unknown_cells_are_not_driven_on_but_costly_ones_are():
    assert distance(OccupancyMap([[0, -1, 0]], 1.0), (0, 0), (2, 0)) == math.inf
    assert distance(OccupancyMap([[0, 99, 0]], 1.0), (0, 0), (2, 0)) == 2


def test_a_wide_robot_goes_round_a_narrow_gap():
    cells = drawn(".........", ".........", "#.###...#", ".........", ".........")
    ends = (1.5, 0.5), (1.5, 4.5)
    assert distance(OccupancyMap(cells, 1.0, robot_radius=0.9), *ends) == 4
    assert distance(OccupancyMap(cells, 1.0, robot_radius=1.0), *ends) == 14


def test_a_keepout_mask_has_its_own_scale_and_origin():
    mask = Mask([[100, -1]], 2.0, (1.0, 0.0))
    grid = OccupancyMap(np.zeros((3, 6), int), 1.0, keepout=mask)
    assert (grid.free == (drawn("......", ".##...", ".##...") == 0)).all()
    assert distance(pickle.loads(pickle.dumps(grid)), (0.5, 0.5), (3.5, 0.5)) == 7


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"occupancy": [0, 0]}, "rows of whole numbers"),
        ({"occupancy": np.zeros((0, 0), int)}, "not 0 x 0"),
        ({"resolution": 0}, "resolution"),
        ({"origin": (math.nan, 0)}, "origin"),
        ({"connectivity": 6}, "4 or 8"),
        ({"robot_radius": -1}, "robot_radius"),
        ({"snap_distance": math.nan}, "snap_distance"),
    ],
)
def test_bad_settings_are_named(change, cause):
    with pytest.raises(InputError, match=cause):
        OccupancyMap(**{"occupancy": [[0]], "resolution": 1.0, **change})


def test_moving_robots_cost_no_new_searches():
    free = np.pad(random_floor(5)[0], 1)
    cells = np.flatnonzero(free)
    router, pods = Router(free, diagonals=False), cells[:6]
    for window in range(3):
        router.table(np.r_[pods, cells[10 + 4 * window :][:4]], np.r_[pods, pods])
        router.pairs(pods, cells[-6:])
    assert router.searches == len(pods)


@pytest.mark.parametrize("cache_bytes", [0, 3000])
def test_threads_that_share_a_tiny_cache_get_right_answers(cache_bytes):
    floor = np.random.default_rng(0).random((15, 15)) > 0.15
    free, expected = np.pad(floor, 1), search_every_cell(floor, 4)
    cells, router = np.flatnonzero(free), Router(free, False, cache_bytes)

    def ask(seed):
        rows, columns = np.random.default_rng(seed).integers(0, 25, (2, 4)) * 7
        assert (router.table(cells[rows], cells[columns]) == expected[np.ix_(rows, columns)]).all()
        if np.isfinite(expected[rows[0], columns[0]]):
            bends = np.divmod(router.path(cells[rows[0]], cells[columns[0]]), free.shape[1])
            assert abs(np.diff(bends)).sum() == expected[rows[0], columns[0]]

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(ask, range(300)))


def test_a_problem_names_the_task_that_is_walled_in():
    grid = OccupancyMap(drawn("..#."), 1.0)
    task = Task("far", "move", (3.5, 0.5), destination=(0.5, 0.5))
    with pytest.raises(InfeasibleError, match="task 'far': no robot can reach"):
        solve(Problem([Robot("r", (0.5, 0.5))], [task], distance=grid), "nearest")


def test_the_path_on_an_open_floor_is_an_l():
    assert path_between(Manhattan(), (0, 1), (2, 3)).tolist() == [[0, 1], [2, 1], [2, 3]]
