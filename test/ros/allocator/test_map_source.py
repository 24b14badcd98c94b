from pathlib import Path

import pytest

from opmatsp_allocator.ros.allocator.map_source import MapSource
from opmatsp_allocator.ros.allocator.options import Options
from opmatsp_allocator.ros.common.warnings import Warnings
from test.ros.allocator.support import add_allocator


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("hall.pgm").write_text("P2 3 1 255 254 205 254\n")
    Path("hall.yaml").write_text(
        "{image: hall.pgm, resolution: 1, origin: [0, 0, 0], negate: 0,"
        " occupied_thresh: 0.65, free_thresh: 0.25}"
    )
    Path("fleet.yaml").write_text("map: hall.yaml")
    Path("careful.yaml").write_text("map: hall.yaml\nunexplored: unknown")


@pytest.mark.parametrize("source", [{"map_file": "hall.yaml"}, {"fleet_file": "fleet.yaml"}])
def test_the_node_warns_of_unexplored_space_that_is_free(ros, capfd, source):
    add_allocator(ros, **source)

    def warned():
        lines = capfd.readouterr().err.splitlines()
        return any("[WARN]" in line and "makes unexplored space free" in line for line in lines)

    ros.wait_until(warned)


@pytest.mark.parametrize(
    ("options", "free_cells"),
    [
        ({"fleet_file": "fleet.yaml"}, 3),
        ({"fleet_file": "fleet.yaml", "unexplored": "unknown"}, 2),
        ({"map_file": "hall.yaml", "unexplored": "unknown"}, 2),
        ({"fleet_file": "careful.yaml"}, 2),
        ({"fleet_file": "careful.yaml", "unexplored": "free"}, 3),
    ],
)
def test_the_parameter_or_the_fleet_file_closes_it(ros, options, free_cells):
    node = add_allocator(ros)
    source = MapSource(node, Options(**options), Path("hall.yaml"), Warnings(node))
    source.close()
    assert source.distance.free.sum() == free_cells
