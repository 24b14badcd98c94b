import json

import numpy as np
import pytest
import yaml
from PIL import Image

from opmatsp_allocator import InputError, solve
from opmatsp_allocator.files import load_map, load_problem

SETTINGS = {
    "resolution": 1,
    "origin": [0, 0, 0],
    "negate": 0,
    "occupied_thresh": 0.65,
    "free_thresh": 0.196,
}
GREYS = np.array([[0, 50, 100, 128, 205, 206, 255]], np.uint8)


@pytest.fixture
def saved(tmp_path):
    """Writes an image and its YAML file, and returns the latter's path."""

    def saved(picture, name="floor.png", **settings):
        if isinstance(picture, bytes):
            (tmp_path / name).write_bytes(picture)
        else:
            picture.save(tmp_path / name)
        path = (tmp_path / name).with_suffix(".yaml")
        path.write_text(yaml.safe_dump({"image": name} | SETTINGS | settings))
        return path

    return saved


def drawn(*rows):
    return Image.fromarray(np.array([[255 * (mark == ".") for mark in row] for row in rows], "u1"))


@pytest.mark.parametrize("suffix", ["png", "pgm", "bmp"])
def test_nav2s_test_map_loads_to_the_grid_that_nav2_expects(public_data, tmp_path, suffix):
    folder, path = public_data / "nav2_maps", tmp_path / "map.yaml"
    text = (folder / "testmap.yaml").read_text()
    path.write_text(text.replace("testmap.png", f"{folder}/testmap.{suffix}"))
    grid = load_map(path)
    assert (grid.occupancy == np.loadtxt(folder / "expected_occupancy.csv", delimiter=",")).all()
    assert (grid.resolution, grid.origin) == (0.1, (2, 3))


def test_the_nearest_rule_gives_its_known_makespan_on_a_kiva_map(public_data):
    assert solve(load_problem(public_data / "kiva/kiva-50x500.json"), "nearest").makespan == 256


def test_nav2s_depot_has_a_keepout_mask(public_data):
    folder = public_data / "nav2_maps"
    plain = load_map(folder / "depot.yaml")
    masked = load_map(folder / "depot.yaml", keepout=folder / "depot_keepout.yaml")
    ends = np.array([[16.0, 10.0]]), np.array([[19.0, 10.0]])
    assert plain.pairs(*ends)[0] == pytest.approx(3)
    assert masked.pairs(*ends)[0] > 7


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [100, 100, -1, -1, -1, 0, 0]),
        ({"free_thresh": 0.25}, [100, 100, -1, -1, 0, 0, 0]),
        ({"free_thresh": 0, "occupied_thresh": 1}, [100, -1, -1, -1, -1, -1, 0]),
        ({"negate": 1}, [0, -1, -1, -1, 100, 100, 100]),
        ({"negate": True, "free_thresh": 0.2}, [0, 0, -1, -1, 100, 100, 100]),
        ({"mode": "Scale"}, [100, 100, 91, 67, 0, 0, 0]),
        ({"mode": "raw", "negate": 1}, [0, 50, 100, -1, -1, -1, -1]),
    ],
)
def test_modes_thresholds_and_negate(saved, settings, expected):
    assert load_map(saved(Image.fromarray(GREYS), **settings)).occupancy.tolist() == [expected]


@pytest.mark.parametrize(
    ("name", "picture"),
    [
        ("a.pgm", b"P5\n# CREATOR: map_saver\n3 1\n# more\n255\n\x00\xcd\xfe"),
        ("a.pgm", b"P2\r\n3 1\r\n15\r\n0 8 15\r\n"),
        ("a.pgm", b"P5 3 1 65535 \x00\x00\x80\x00\xff\xff"),
        ("a.png", Image.fromarray(np.array([[0, 32768, 65535]], np.uint16))),
        ("a.bmp", Image.fromarray(np.array([[[0, 0, 255], [0, 255, 0], [255, 255, 0]]], "u1"))),
        ("a.png", Image.fromarray(np.array([[[0, 255], [255, 254], [255, 255]]], np.uint8))),
    ],
    ids=["comments", "plain", "deep pgm", "deep png", "colour", "transparent"],
)
def test_kinds_of_image(saved, name, picture):
    assert load_map(saved(picture, name)).occupancy.tolist() == [[100, -1, 0]]


def test_a_transparent_colour_is_unknown_except_in_raw_mode(saved):
    picture = Image.fromarray(np.array([[0, 255]], np.uint8)).convert("P")
    picture.info["transparency"] = 0
    assert load_map(saved(picture)).occupancy.tolist() == [[-1, 0]]
    assert load_map(saved(picture, mode="raw")).occupancy.tolist() == [[0, -1]]


@pytest.mark.parametrize(
    ("picture", "settings", "cause"),
    [
        (b"P5 3 3 255 \x00", {}, "damaged or cut short"),
        (b"P5 9000 9000 255 ", {}, "64,000,000 cells"),
        (b"P5 90000 90000 255 ", {}, "64,000,000 cells"),
        (b"hello", {}, "not a PGM, PNG or BMP"),
        (b"", {"image": "gone.pgm"}, "gone.pgm: No such file"),
        (b"", {"origin": [0, 0], "mode": "x"}, r"list of 3 numbers.*\n.*trinary, scale or raw"),
        (b"", {"resolution": None, "negate": "?"}, r"resolution is missing\n.*true or false"),
    ],
)
def test_a_bad_map_says_why(saved, picture, settings, cause):
    with pytest.raises(InputError, match=cause):
        load_map(saved(picture, "floor.pgm", **settings))


def test_places_off_the_map_or_walled_in_are_refused_by_id(saved, tmp_path):
    saved(drawn("......#####.", "......#####.", "......######", "......#####."))
    problem = {
        "map": "floor.yaml",
        "robots": [{"id": "free", "position": [0.5, 0.5]}, {"id": "shut", "position": [11.5, 0.5]}],
        "tasks": [
            {"id": name, "kind": "move", "pod": pod, "destination": destination}
            for name, pod, destination in [
                ("on a rack", [6.5, 0.5], [0, 0]),
                ("outside", [-1, 0], [0, 0]),
                ("buried", [8.5, 1.5], [0, 0]),
                ("boxed", [11.5, 3.5], [11.5, 2.5]),
                ("cut off", [0, 0], [11.5, 3.5]),
            ]
        ],
    }
    (tmp_path / "p.json").write_text(json.dumps(problem))
    with pytest.raises(InputError) as caught:
        load_problem(tmp_path / "p.json")
    assert [line.split(": ", 1)[1] for line in str(caught.value).splitlines()] == [
        "task 'outside': pod (-1, 0) is off the map, which covers x from 0 to 12 and y from 0 to 4",
        "task 'buried': pod (8.5, 1.5) is walled in: the map has no free cell within 1 m of it",
        "task 'boxed': pod (11.5, 3.5) is walled in: no robot can reach it",
        "task 'cut off': destination (11.5, 3.5) is walled in: there is no way from the pod",
        "robot 'shut': position (11.5, 0.5) is walled in: it can reach no task",
    ]


@pytest.fixture
def across_a_rack(saved, tmp_path):
    """The length of a way past a rack whose inside was never scanned."""
    greys = np.full((4, 3), 254, np.uint8)
    greys[1:, 1] = 205
    saved(Image.fromarray(greys), free_thresh=0.25)

    def length(fields, **overrides):
        task = {"id": "t", "kind": "move", "pod": [0.5, 0.5], "destination": [2.5, 0.5]}
        problem = {"robots": {"r": [0.5, 0.5]}, "tasks": [task], **fields}
        (tmp_path / "p.json").write_text(json.dumps(problem))
        return solve(load_problem(tmp_path / "p.json", **overrides), "nearest").makespan

    return length


def test_unexplored_space_is_free_as_in_nav2_with_a_note(across_a_rack, caplog):
    assert across_a_rack({"map": "floor.yaml"}, unexplored="free") == 2
    assert not caplog.records
    assert across_a_rack({"map": "floor.yaml"}) == 2
    [note] = caplog.messages
    assert "free_thresh 0.25 makes unexplored space free (25% of the map)" in note


def test_unexplored_space_can_be_closed_by_a_keyword_or_a_field(across_a_rack, tmp_path, caplog):
    (tmp_path / "fleet.yaml").write_text("map: floor.yaml\nunexplored: unknown")
    assert across_a_rack({"map": "floor.yaml"}, unexplored="unknown") == 8
    assert across_a_rack({"map": "floor.yaml", "unexplored": "unknown"}) == 8
    assert across_a_rack({"fleet": "fleet.yaml"}) == across_a_rack({"map": "fleet.yaml"}) == 8
    assert load_map(tmp_path / "fleet.yaml").free.sum() == 9
    assert not caplog.records


def test_a_station_at_a_wall_stays_inside_once_the_outside_is_unknown(saved, caplog):
    greys = np.pad(np.pad(np.full((2, 2), 254, np.uint8), 1), 9, constant_values=205)
    path, at_the_wall = saved(Image.fromarray(greys), free_thresh=0.25), (9.6, 10.5)
    assert load_map(path, snap_distance=2).snap(at_the_wall) == (8.5, 10.5)
    assert "free_thresh" in caplog.text
    assert load_map(path, snap_distance=2, unexplored="unknown").snap(at_the_wall) == (10.5, 10.5)


def test_a_map_without_unexplored_grey_gets_no_note(saved, caplog):
    load_map(saved(drawn("..#"), free_thresh=0.25))
    load_map(saved(Image.fromarray(GREYS)))
    assert not caplog.records


def test_thresholds_in_per_cent_are_refused(saved):
    with pytest.raises(InputError, match=r"free_thresh runs from 0 to 1.*\n.*occupied_thresh"):
        load_map(saved(drawn(".#."), free_thresh=25, occupied_thresh=65))


@pytest.mark.parametrize(
    ("row", "origin", "note"),
    [
        (".#.", [0, 0, 0], ""),
        (".#.", [-20, -20, 0], "misses the map"),
        (".#.", [2, 0, 0], "misses the map"),
        ("...", [0, 0, 0], "none of its cells is occupied"),
    ],
)
def test_a_mask_that_closes_nothing_is_noted(saved, caplog, row, origin, note):
    grid = load_map(saved(drawn("...")), keepout=saved(drawn(row), "mask.png", origin=origin))
    assert grid.free.all() == bool(caplog.records) == bool(note)
    assert note in caplog.text
