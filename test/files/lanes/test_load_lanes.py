"""The samples are one ring in every format: dock (0, 0), pack (10, 0), (10, 5) and plug (0, 5).

Only the lane between plug and dock goes both ways, and that from dock to pack has a limit.
"""

import json
import math
import os
import random
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files import load_lanes
from opmatsp_allocator.travel.lanes import LaneAction

SAMPLES = Path(__file__).parent / "samples"
NAV2, LIF, NAV, BUILDING, TCS = NAMES = (
    "ring.geojson",
    "ring.lif.json",
    "ring_nav.yaml",
    "ring.building.yaml",
    "ring.xml",
)


def between(graph, origin, target):
    return graph.pairs(*(np.array([graph.locations[name]]) for name in (origin, target)))[0]


@pytest.fixture
def load(tmp_path):
    """Loads a text, under a name that does not tell its format."""

    def load(text, encoding="utf-8", **options):
        (tmp_path / "site").write_bytes(text.encode(encoding))
        return load_lanes(tmp_path / "site", **options)

    return load


def edited(name, *changes):
    text = (SAMPLES / name).read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", NAMES)
def test_every_format_gives_the_same_ring(name, encoding, load, caplog):
    graph = load(edited(name, "\n", "\r\n"), encoding)
    assert (len(graph.nodes), len(graph.lanes), caplog.messages) == (4, 5, [])
    assert [graph.locations[it] for it in ("dock", "pack", "plug")] == [(0, 0), (10, 0), (0, 5)]
    ways = ("dock", "pack"), ("pack", "dock"), ("dock", "plug"), ("plug", "dock")
    assert [between(graph, *ends) for ends in ways] == pytest.approx([10, 20, 5, 5])
    assert between(graph.at_speed(1.0), "dock", "pack") == 20
    if name != NAV2:
        assert (len(graph.stations), list(graph.chargers)) == (1, ["plug"])
    if name in (NAV, BUILDING, TCS):
        assert [graph.place_of(node) for node in graph.parking] == [(0, 0)]


@pytest.mark.parametrize(("limit", "seconds"), [(25, 40), (0.25, 40), (0, 10), (100, 10)])
def test_nav2_limits_a_share_of_the_speed(limit, seconds, load):
    graph = load(edited(NAV2, '"abs_speed_limit": 0.5', f'"speed_limit": {limit}'))
    assert between(graph.at_speed(1.0), "1", "2") == seconds


def test_lif_keeps_what_an_order_needs(load):
    graph = load(edited(LIF))
    route = graph.route(graph.locations["S1"], graph.locations["N4"])
    assert [graph.lanes[lane].id for lane in route] == ["E23", "E34"]
    corner = graph.nodes[graph.number["N3"]]
    assert corner.map_id == "hall"
    assert corner.actions == (LaneAction("beep", True, "NONE", (("times", "2"),)),)


def test_a_lif_trajectory_has_the_length_of_its_curve(load):
    # A rational quadratic with this weight is a quarter of a circle.
    curve = f'"y": 10, "weight": {math.sqrt(0.5)}'
    graph = load(edited(LIF, '"y": 5, "weight": 1', curve))
    assert between(graph, "N3", "N4") == pytest.approx(math.sqrt(50) * math.pi / 2, rel=1e-3)


def test_a_lif_vehicle_type_has_only_its_own_lanes(load, caplog):
    tree = json.loads(edited(LIF))
    layout, tug = tree["layouts"][0], {"vehicleTypeId": "tug"}
    for node in layout["nodes"][:2]:
        node["vehicleTypeNodeProperties"].append(tug)
    back = {"edgeId": "back", "startNodeId": "N2", "endNodeId": "N1"}
    layout["edges"].append(back | {"vehicleTypeEdgeProperties": [tug]})
    assert between(load(json.dumps(tree)), "pack", "dock") == 20
    assert "the lanes of 'tug', since vehicle_type is 'lifter'" in caplog.text
    graph = load(json.dumps(tree), vehicle_type="tug")
    assert (between(graph, "pack", "dock"), len(graph.nodes)) == (10, 2)
    with pytest.raises(InputError, match="no vehicle_type 'cart'; it has 'lifter', 'tug'"):
        load(json.dumps(tree), vehicle_type="cart")


def test_a_lif_node_that_does_not_list_its_edges_type_is_named(load, caplog):
    tree = json.loads(edited(LIF))
    tree["layouts"][0]["nodes"][2]["vehicleTypeNodeProperties"] = [{"vehicleTypeId": "Lifter"}]
    assert between(load(json.dumps(tree)), "pack", "dock") == math.inf
    assert "edges at nodes that do not list 'lifter' ('N3')" in caplog.text


def test_a_building_has_a_graph_for_each_fleet(load):
    text = edited(BUILDING, "lifts", "      - [1, 0, {graph_idx: [2, 3]}]\nlifts")
    assert between(load(text), "pack", "dock") == 20
    assert between(load(text, vehicle_type="3"), "pack", "dock") == 10


def test_another_floor_is_fitted_by_its_fiducials(load, caplog):
    tree = yaml.safe_load(edited(BUILDING))
    tree["levels"]["L1"]["fiducials"] = [[0, 0, "a"], [200, 0, "b"]]
    # Drawn at half the size, a quarter turn round, and shifted.
    tree["levels"]["L2"] = {
        "fiducials": [[30, 140, "b"], [30, 40, "a"]],
        "vertices": [[30, 40, 0, "over dock"], [80, 140, 0, "corner"]],
        "lanes": [[0, 1, {"bidirectional": [4, True]}]],
    }
    graph = load(yaml.safe_dump(tree))
    assert graph.locations["corner"] == pytest.approx((10, 5), abs=1e-5)
    assert between(graph, "dock", "over dock") == math.inf
    assert "which of the levels 'L1', 'L2'" in caplog.text
    assert len(load(yaml.safe_dump(tree), level="L2").nodes) == 2


def test_a_building_in_metres_is_not_flipped(load):
    graph = load(edited(BUILDING, "reference_image", "cartesian_meters"))
    assert graph.locations["plug"] == (0, -100)


def test_a_building_in_degrees_is_projected(load):
    rows = "[[10, 60, 0, a], [10.001, 60, 0, east], [10, 60.001, 0, north]]"
    level = f"{{vertices: {rows}, lanes: [[0, 1, {{}}], [0, 2, {{}}]]}}"
    graph = load(f"coordinate_system: wgs84\nlevels: {{L1: {level}}}")
    # At 60 degrees north, a degree is 55.80 km of longitude or 111.41 km of latitude.
    lengths = [between(graph, "a", name) for name in ("east", "north")]
    assert lengths == pytest.approx([55.80, 111.41], abs=0.01)


def test_opentcs_has_stated_lengths_and_older_names(load):
    changes = "positionX", "xPosition", "positionY", "yPosition", 'length="10000"', 'length="4000"'
    graph = load(edited(TCS, *changes))
    assert between(graph, "dock", "pack") == 4
    assert graph.nodes[0].theta == pytest.approx(math.pi / 2)


def test_xml_is_read_in_the_encoding_that_it_declares(load):
    assert "包装" in load(edited(TCS, "UTF-8", "GBK", "pack", "包装"), "gbk").stations


@pytest.mark.parametrize(
    ("name", "changes", "note"),
    [
        (NAV2, ("true", "false"), "fixed costs"),
        (LIF, ('"maxSpeed": 0.5', '"loadRestriction": {"loaded": false}'), "load restrictions"),
        (LIF, ('[{"x": 10, "y": 5}', '[{"x": 20, "y": 5}'), "trajectories that are no curve"),
        (NAV, ("{}", "{door_name: gate}", "name: ''", "lift: up"), "doors; lifts"),
        (TCS, ("</model>", '<block name="b"><member name="P2"/></block></model>'), "blocks"),
    ],
)
def test_what_is_not_honoured_gets_one_note(name, changes, note, load, caplog):
    load(edited(name, *changes))
    (message,) = caplog.messages
    assert f"site: not honoured: {note}" in message


def test_places_that_are_cut_off_are_named(load, caplog):
    load(edited(NAV, "- [1, 2, {speed_limit: 0}]", ""))
    (message,) = caplog.messages
    assert message.endswith("'pack' cannot be left; node 'L1/2' cannot be reached")
    load(edited(TCS, '<link point="P2"/>', ""))
    assert caplog.messages[1].endswith("'pack' is on no open lane")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the file is empty"),
        ("robots: []\n", "not a lane graph: Nav2 route GeoJSON, VDMA LIF"),
        ("id,x,y\na,1,2\n", "not a lane graph"),
        ("Notes: see: the wiki\n", "not a lane graph"),
        ('{"origins": [{"layouts": []}]}', "only LIF 1"),
        ("<svg/>", "not a lane graph"),
        ('<model name="an SDF model"><link/></model>', "there are no lanes"),
        ('{"features": [{"geometry": {"type": "Polygon"}}]}', "no feature has a startid"),
        (edited(NAV2, '"endid": 3', '"endid": 9'), "features.5., properties: there is no node '9'"),
        (edited(NAV2, '"id": 2,', '"id": 1,'), "the node id '1' is used more than once"),
        (edited(LIF, '"x": 10, "y": 0', '"x": NaN, "y": 0'), "nodes.1., nodePosition: x must be"),
        (edited(LIF, '["N2"]', '["N9"]'), "stations.0.: there is no node 'N9'"),
        (edited(NAV, "[2, 3, {}]", "[2, 4, {}]"), "lanes.2.: there is no vertex 4"),
        (edited(NAV, "[2, 3, {}]", "[2, -1, {}]"), "end must be between 0"),
        (edited(BUILDING, "measurements", "walls"), "no measurement to give its scale"),
        (edited(BUILDING, "reference_image", "web_mercator"), "give the nav graph"),
        (edited(TCS, 'length="5000"', 'length="-1"'), "line 8: length must be between 0"),
        (edited(TCS, "</model>", ""), "not valid XML at line"),
        ('<!DOCTYPE model [<!ENTITY a "aa">]><model name="&a;"/>', "DOCTYPE"),
        ('<!DOCTYPE model SYSTEM "other.dtd"><model/>', "DOCTYPE"),
        ("<model>" * 40, "nesting is deeper"),
    ],
)
def test_a_bad_file_is_refused_by_name(text, cause, load):
    with pytest.raises(InputError, match=f"site.*{cause}"):
        load(text)


def test_too_many_elements_are_refused(load):
    with pytest.raises(InputError, match="limit of 1,000,000 elements"):
        load("<model>" + "<a/>" * 1_000_000 + "</model>")


ODD = ["", "0", "-1", "3", "1e308", "1e-320", "NaN", "null", "true", "[]", "{}", '""', "[[1]]", "é"]


@pytest.mark.parametrize("name", NAMES)
def test_seeded_changes_give_a_graph_or_a_clear_error(name, load):
    rng, loaded = random.Random(name), 0
    tokens = re.findall(r'\[[^][]*\]|\{[^{}]*\}|"[^"]*"|[\w.]+|.', edited(name), re.S)
    fine = re.findall(r"[\w.]+|.", edited(name), re.S)
    rounds = int(os.environ.get("OPMATSP_FUZZ_ROUNDS", 200))
    for _ in range(rounds):
        changed = list(rng.choice((tokens, fine)))
        words = [at for at, token in enumerate(changed) if len(token) > 1 or token.isalnum()]
        for at in rng.sample(words, rng.randint(1, 3)):
            changed[at] = rng.choice((rng.choice(ODD), changed[rng.choice(words)]))
        try:
            graph = load("".join(changed)).at_speed(1.0)
        except InputError as error:
            assert "site" in str(error)
        else:
            loaded += 1
            assert (graph.table(graph.places, graph.places) >= 0).all()
            assert graph.locations
    assert 0 < loaded < rounds


PUBLIC = {
    "nav2/depot_graph.geojson": (34, 78, 0),
    "nav2/warehouse_graph.geojson": (96, 172, 36),
    "nav2/sample_graph.geojson": (9, 24, 0),
    "nav2/aws_graph.geojson": (40, 84, 33),
    "rmf/office_nav.yaml": (24, 54, 0),
    "opentcs/Demo-01.xml": (59, 75, 75),
}


@pytest.fixture
def public():
    folder = Path(os.environ.get("OPMATSP_DATA", "none"), "lanes")
    if not folder.is_dir():
        pytest.skip("OPMATSP_DATA has no lanes")
    return folder


@pytest.mark.parametrize("name", PUBLIC)
def test_public_graphs_have_their_known_counts(name, public):
    graph = load_lanes(public / name)
    ends = [(lane.start, lane.end) for lane in graph.lanes]
    one_way = sum((end, start) not in ends for start, end in ends)
    assert (len(graph.nodes), len(ends), one_way) == PUBLIC[name]
    assert (graph.regions == graph.main_region).all()


def test_the_office_is_where_open_rmf_puts_it(public):
    drawn, generated = (load_lanes(path) for path in sorted((public / "rmf").glob("*.yaml")))
    # They are different revisions, in which some places were moved a little.
    for name in ("coe", "pantry", "hardware_2"):
        assert math.dist(drawn.locations[name], generated.locations[name]) < 1.5


def test_the_examples_of_lif_load(public):
    graphs = {path.stem: load_lanes(path) for path in (public / "lif").glob("*.json")}
    rack = graphs["spec_10_16_rack_station"]
    # In the standard's own example, the edge from level B starts at level A.
    assert [between(rack, f"S01_Level_{level}", "N2") for level in "ABC"] == pytest.approx(
        [2, math.inf, 2]
    )
    assert list(graphs["spec_10_11_load_restrictions"].chargers) == ["N0"]
