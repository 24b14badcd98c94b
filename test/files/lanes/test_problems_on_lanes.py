import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from opmatsp_allocator.cli.main import opmatsp
from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files import load_problem, load_tasks
from opmatsp_allocator.files.fleet_file import Pose, load_fleet

PICK = "tasks: [{id: t, kind: pick, pod: dock, station: pack}]\n"
ROBOT = "robots: [{id: r, position: plug}]\n"


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "samples", tmp_path / "site")
    shutil.copytree(Path(__file__).parents[3] / "examples" / "maps", tmp_path / "maps")
    monkeypatch.chdir(tmp_path)


def write(name, text):
    Path(name).write_text(text)
    return name


def run(line, code=0):
    result = CliRunner().invoke(opmatsp, line, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output if code else result.stdout


@pytest.mark.parametrize(
    ("field", "option"),
    [
        ("lanes: ring.xml", ""),
        ("lanes: gone.xml", "--lanes site/ring.geojson"),
        ("fleet: fleet.yaml", ""),
        ("lanes: ring_nav.yaml\nmap: ../maps/warehouse.yaml", ""),
    ],
)
def test_solve_drives_the_lanes_by_their_names(field, option):
    write("site/fleet.yaml", "lanes: ring.lif.json")
    write("site/problem.yaml", f"{field}\n{ROBOT}{PICK}")
    plan = json.loads(run(f"solve site/problem.yaml {option} --solver nearest --json"))
    # 5 m to the pod, 10 m out at 0.5 m/s, and 20 m back round the ring.
    assert (plan["empty_travel"], plan["makespan"]) == (5, 5 + 20 + 20)


def test_the_picture_has_the_lanes_over_the_map():
    write("problem.yaml", f"lanes: site/ring.xml\nmap: maps/warehouse.yaml\n{ROBOT}{PICK}")
    run("solve problem.yaml --solver nearest --plot plan.svg")
    picture = Path("plan.svg").read_text()
    assert picture.index("<image") < picture.index('id="lanes"') < picture.index('id="one-way"')


def test_generated_tasks_use_the_stations_and_can_be_compared_and_simulated():
    run("generate --lanes site/ring.lif.json --robots 2 --tasks 9 -o site/shift.yaml")
    problem = load_problem("site/shift.yaml")
    assert {task.station for task in problem.tasks} == {None, (10, 0)}
    assert {robot.position for robot in problem.robots} == {(0, 0), (10, 5)}
    assert "nearest" in run("compare site/shift.yaml --solver search --iterations 50")
    write("one.yaml", ROBOT + PICK)
    line = "simulate one.yaml --lanes site/ring.xml --set solver=nearest --json"
    for row in json.loads(run(line))["results"]:
        assert (row["empty_travel"], row["duration"]) == (5, pytest.approx(45, abs=2))


def test_own_names_may_use_the_lanes_names_and_come_first():
    names = "locations: {pack: P3}\nstations: [{id: dock, pose: P2}]\n"
    (task,) = load_problem(write("p.yaml", f"lanes: site/ring.xml\n{names}{ROBOT}{PICK}")).tasks
    assert (task.pod, task.station) == ((10, 0), (10, 5))


def test_tasks_to_submit_may_name_places_on_the_lanes():
    tasks = write("tasks.csv", "id,kind,pod,station\nt,pick,3,PACK\n")
    fleet = write("site/fleet.yaml", "lanes: ring.geojson")
    for source in ({"lanes": "site/ring.geojson"}, {"fleet": fleet}):
        ((_, request),) = load_tasks(tasks, **source)
        assert (request.pod, request.station) == ((10, 5), (10, 0))


@pytest.mark.parametrize(
    ("pod", "station", "option", "cause"),
    [
        ("dock", "pack", "", "station 'pack' or 'chute' or 'L1/1' at (10, 0) cannot be left"),
        ("L1/2", "dock", "", "pod 'L1/2' at (10, 5) cannot be reached"),
        ("pack", "dock", "", "at (0, 0) cannot be reached from the pod 'pack'"),
        ("dokk", "dock", "", "'dokk' is not among the lanes' names or the locations"),
        (
            "[2, 0]",
            "dock",
            "",
            "pod (2, 0) is off the lanes: the nearest node, 'dock', is 2 m away",
        ),
        ("dock", "dock", "--lanes maps/warehouse.yaml", "warehouse.yaml: this is not a lane graph"),
        ("dock", "dock", "--level L9", "there is no level 'L9'; it has 'L1'"),
    ],
)
def test_a_fault_is_named(pod, station, option, cause):
    ring = Path("site/ring_nav.yaml").read_text()
    write("cut.yaml", ring.replace("- [1, 2, {speed_limit: 0}]", ""))
    task = f"tasks: [{{id: t, kind: pick, pod: {pod}, station: {station}}}]"
    write("p.yaml", f"lanes: cut.yaml\n{ROBOT}{task}")
    assert cause in run(f"solve p.yaml {option}", 2)


def test_the_snap_distance_needs_no_map():
    write("p.yaml", ROBOT + PICK.replace("dock", "[2, 0]"))
    run("solve p.yaml --lanes site/ring.xml --snap-distance 2 --solver nearest")


def test_a_fleet_takes_what_it_lacks_from_its_lanes():
    fleet = load_fleet(write("site/fleet.yaml", "lanes: ring.xml\nrobots: [{id: r, start: dock}]"))
    assert fleet.robots[0].start == Pose(0, 0, pytest.approx(1.5708, abs=1e-4))
    assert (fleet.site.chargers, fleet.site.parking) == (((0, 5),), ((0, 0),))
    assert (fleet.stations[0].id, fleet.locations["P3"]) == ("pack", (10, 5))
    own = "robots: [{id: r, parking: P3}]\nchargers: [{id: c, pose: P2}]"
    site = load_fleet(write("own.yaml", own), "site/ring.xml").site
    assert (site.chargers, site.parking) == (((10, 0),), ((10, 5),))
    with pytest.raises(InputError, match="parking 'P3' is not among the lanes' names"):
        load_fleet("own.yaml", "site/ring.geojson")
