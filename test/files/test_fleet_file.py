from pathlib import Path

import pytest

from opmatsp_allocator import InputError
from opmatsp_allocator.files.fleet_file import Pose, load_fleet
from opmatsp_allocator.fleet.settings import RobotProfile, Site, Station

FLEET = """
map: maps/hall.yaml
robots:
  - {id: agv1, start: [1, 2, 3], parking: [4, 5], speed: 0.5, capabilities: [heavy]}
  - {id: agv2, battery_range: 900, start_battery: 0.25}
stations:
  - {id: 007, pose: [6, 7], capacity: 2}
chargers:
  - {id: dock, pose: [8, 9, -1.5]}
"""


def write(folder, text, encoding="utf-8"):
    path = folder / "fleet.yaml"
    path.write_text(text, encoding)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_everything_is_derived_from_the_file(tmp_path, encoding):
    fleet = load_fleet(write(tmp_path, FLEET, encoding))
    assert fleet.map == tmp_path / "maps" / "hall.yaml"
    assert (fleet.robot("agv1").start, fleet.robot("agv2").start) == (Pose(1, 2, 3), None)
    assert fleet.robot("agv2").start_battery == 0.25
    assert fleet.locations == {"007": (6, 7)}
    assert fleet.site == Site(
        robots=(RobotProfile("agv1", 0.5, 0, ("heavy",)), RobotProfile("agv2", 0, 900)),
        stations=(Station("007", (6, 7), 2),),
        chargers=((8, 9),),
        parking=((4, 5),),
    )
    with pytest.raises(InputError, match="no robot 'agv3'"):
        fleet.robot("agv3")


def test_all_faults_are_named_at_once_with_their_lines(tmp_path):
    text = """robots:
  - {id: agv-1}
  - {id: twin}
  - {id: twin}
  - {id: a, sped: 1}
  - {id: b, start: [1]}
  - {id: c, start: [1, 2, 90]}
  - {id: d, speed: -1}
  - {start: [1, 2]}
stations:
  - {id: s}
charger: [{id: dock}]
"""
    with pytest.raises(InputError) as raised:
        load_fleet(write(tmp_path, text))
    expected = [
        ("line 2", "must be a letter, then"),
        ("line 4", "more than once"),
        ("line 5", "no field 'sped'"),
        ("line 6", "2 or 3 numbers"),
        ("line 7", "radians"),
        ("line 8", "speed must be between"),
        ("line 9", "id is missing"),
        ("line 11", "pose is missing"),
        ("fleet.yaml", "no field 'charger'"),
    ]
    for line, (place, words) in zip(str(raised.value).splitlines(), expected, strict=True):
        assert place in line
        assert words in line


def test_the_demos_fleet_file_loads():
    fleet = load_fleet(Path(__file__).parents[2] / "config" / "demo" / "fleet.yaml")
    assert len(fleet.robots) == 4
    assert fleet.map.exists()
