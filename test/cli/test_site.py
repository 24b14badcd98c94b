"""What a user writes takes effect in every command, or gets a note."""

import json
from pathlib import Path

import pytest

from opmatsp_allocator.files import load_stream, load_tasks
from opmatsp_allocator.fleet.agent import Agent
from opmatsp_allocator.fleet.dispatcher import Dispatcher
from opmatsp_allocator.fleet.settings import RobotProfile, Settings, Site
from opmatsp_allocator.fleet.state.stored import Stored
from opmatsp_allocator.travel import Manhattan
from test.fleet.support import move

MOVES = "id,kind,pod_x,pod_y,dest_x,dest_y"
FLEET = """\
robots: [{id: agv1, start: [1, 1, 3.14], parking: [2, 1]}]
stations: [{id: pack1, pose: [0, 4, 1.57]}]
"""


@pytest.fixture(autouse=True)
def files(run):
    write(robot_csv="id,x,y\nr1,0,0", far_csv=f"{MOVES}\nt1,move,10,0,40,0")


def write(**texts):
    for name, text in texts.items():
        Path(name.replace("_", ".")).write_text(text)


def printed(output):
    return json.loads(next(line for line in output.splitlines() if line.startswith("{")))


@pytest.fixture
def durations(run):
    def durations(line):
        output = run(f"simulate {line} --set solver=nearest --json")
        return [row["duration"] for row in printed(output)["results"]]

    return durations


@pytest.fixture
def makespan(run):
    return lambda line: printed(run(f"solve {line} --solver nearest --json"))["makespan"]


def test_a_moves_handling_time_counts_in_a_simulation_as_in_a_plan(durations, makespan):
    write(slow_csv=f"{MOVES},handling_time\nt1,move,2,0,8,0,4")
    assert makespan("slow.csv --robots robot.csv") == 12
    assert durations("slow.csv --robots robot.csv") == [12, 12]
    assert load_tasks("slow.csv")[0].request.service_time == 4


def test_the_csv_example_can_be_simulated(durations):
    assert durations("csv/tasks.csv --robots csv/robots.csv --locations csv/locations.csv")


def test_robot_speed_is_for_the_robots_that_name_none(durations, caplog):
    assert durations("far.csv --robots robot.csv --set robot_speed=2") == [20, 20]
    assert not caplog.records
    write(robot_csv="id,x,y,speed\nr1,0,0,4")
    assert durations("far.csv --robots robot.csv --set robot_speed=2") == [10, 10]
    assert "ignored robot_speed" in caplog.text


@pytest.mark.parametrize("change", ["battery_range=5", "ga_population=9", "park_after=1"])
def test_a_setting_without_a_part_in_a_simulation_is_noted(durations, caplog, change):
    durations(f"far.csv --robots robot.csv --set {change}")
    assert f"ignored {change.partition('=')[0]}" in caplog.text


def test_a_simulation_keeps_to_forbidden_pairs_and_to_ready_times(durations):
    robots = [
        {"id": "near", "position": [10, 0]},
        {"id": "late", "position": [0, 0], "ready_at": 7},
    ]
    problem = {"robots": robots, "tasks": "far.csv"}
    write(free_json=json.dumps(problem))
    write(barred_json=json.dumps(problem | {"forbidden": [["near", "t1"]]}))
    assert durations("free.json") == [30, 30]
    assert durations("barred.json") == durations("barred.json --fleet-size 3") == [47, 47]


def test_any_number_of_forbidden_pairs_can_be_simulated(durations):
    robots = [{"id": f"r{number}", "position": [0, number]} for number in range(8)]
    tasks = [{"id": f"t{n}", "kind": "move", "pod": [0, 0], "dest": [1, 0]} for n in range(1, 80)]
    pairs = [[f"r{bit}", f"t{n}"] for n in range(1, 80) for bit in range(7) if n >> bit & 1]
    write(many_json=json.dumps({"robots": robots, "tasks": tasks, "forbidden": pairs}))
    assert len(durations("many.json")) == 2


@pytest.mark.parametrize("option", ["--robots", "--fleet", "--locations"])
def test_a_fleet_file_gives_robots_and_stations(durations, makespan, caplog, option):
    write(fleet_yaml=FLEET, picks_csv="id,kind,pod_x,pod_y,station\nt1,pick,5,4,pack1")
    assert makespan(f"picks.csv {option} fleet.yaml") == 17
    assert durations(f"picks.csv {option} fleet.yaml") == [17, 17]
    assert load_tasks("picks.csv", **{option[2:]: "fleet.yaml"})[0].request.station == (0, 4)
    assert not caplog.records


@pytest.mark.parametrize(
    "line",
    [
        "picks.csv --robots site/fleet.yaml",
        "picks.csv --map site/fleet.yaml",
        "picks.csv --robots site/fleet.yaml --locations site/fleet.yaml --map site/fleet.yaml",
        "fleet.json",
        "robots.json",
        "site/whole.yaml",
    ],
)
def test_a_fleet_file_brings_its_map_wherever_it_is_named(makespan, caplog, line):
    Path("site").mkdir()
    fleet = f"map: ../maps/warehouse.yaml\n{FLEET}".replace("[0, 4,", "[9, 4,")
    Path("site/fleet.yaml").write_text(fleet)
    Path("site/whole.yaml").write_text(f"{fleet}tasks: ../picks.csv")
    write(picks_csv="id,kind,pod_x,pod_y,station\nt1,pick,9,10.5,pack1")
    write(robot_csv="id,x,y\nagv1,1,1", places_csv="id,x,y\npack1,9,4")
    for key in ("fleet", "robots"):
        write(**{f"{key}_json": json.dumps({key: "site/fleet.yaml", "tasks": "picks.csv"})})
    apart = "picks.csv --robots robot.csv --locations places.csv"
    assert makespan(line) == makespan(f"{apart} --map maps/warehouse.yaml") != makespan(apart)
    assert not caplog.records


def test_a_stations_capacity_counts_in_a_simulation_and_the_rest_is_noted(durations, caplog):
    robots = "robots: [{id: a, start: [0, 0]}, {id: b, start: [0, 0], battery_range: 9}]\n"
    picks = "t1,pick,1 0,s,10,p1\nt2,pick,1 0,s,10,p2"
    write(picks_csv=f"id,kind,pod,station,service_time,pod_id\n{picks}")
    for capacity, least, most in ((2, 13, 13), (1, 23, 27)):
        stations = f"stations: [{{id: s, pose: [2, 0], capacity: {capacity}}}]\n"
        write(fleet_yaml=f"{robots}{stations}chargers: [{{id: c, pose: [5, 5]}}]")
        assert all(least <= each <= most for each in durations("picks.csv --fleet fleet.yaml"))
    assert "ignored 'chargers', 'battery_range'" in caplog.text


def test_solve_notes_the_columns_that_a_batch_has_no_use_for(run):
    write(pods_csv=f"{MOVES},pod_id,cost\nbring,move,30,0,2,0,P1,3\nonward,move,2,0,25,0,P1,")
    assert "ignored 'pod_id', 'cost'" in run("solve pods.csv --robots robot.csv --solver nearest")


def test_a_rate_takes_a_unit_and_keeps_each_commands_own(run):
    made = {
        run(f"generate --rate '{rate}'") for rate in ("0.5", "0.5/s", "30/min", "1800 per hour")
    }
    assert len(made) == 1
    line = "simulate far.csv --robots robot.csv --set solver=nearest --json --rate"
    assert {printed(run(f"{line} {rate}"))["rate"] for rate in ("600", "600/h", "10/min")} == {600}
    for wrong in ("5/m", "0/h", "nan", "/h"):
        assert "--rate" in run(f"generate --rate {wrong}", 2)


def test_an_export_of_order_lines_needs_no_editing(run, makespan):
    write(
        export_csv="Order;Line;Process;Bin;Dauer (min);Qty\n7;1;PUTAWAY;A;0,5;3\n7;2;Pick;B;1;1",
        bins_csv="Bin;East;North\nA;1;0\nB;2;0\nP;0;0",
    )
    line = "export.csv --robots robot.csv --locations bins.csv --kind putaway=replenish"
    line += " --column id=Order+Line --column kind=Process --column pod=Bin --fill station=P"
    line += " --column handling_time=Dauer --column locations.id=Bin"
    line += " --column locations.x=East --column locations.y=North"
    assert makespan(line) == 1 + 2 + 30 + 1 + 4 + 60
    assert "7-1, 7-2" in run(f"solve {line} --solver nearest")
    assert "no column 'Step'; the columns are 'Order'" in run(
        f"solve {line.replace('Process', 'Step')}", 2
    )
    assert "tasks have no field 'colour'" in run(f"solve {line} --column colour=Qty", 2)
    assert "FIELD=COLUMN" in run(f"solve {line} --column Qty", 2)


def test_generate_can_keep_off_unexplored_space(run):
    rows = ["205 " * 6] * 2 + ["205 254 254 205 205 205"] + ["205 " * 6] * 2
    write(hall_pgm="P2 6 5 255\n" + "\n".join(rows))
    write(
        hall_yaml="{image: hall.pgm, resolution: 1, origin: [0, 0, 0], negate: 0,"
        " occupied_thresh: 0.65, free_thresh: 0.25}"
    )
    assert "free_thresh 0.25 makes unexplored space free" in run(
        "generate --map hall.yaml -o a.json"
    )
    assert run("generate --map hall.yaml --unexplored unknown -o b.json") == ""
    problem, _ = load_stream("b.json")
    assert {task.pod for task in problem.tasks} == {(1.5, 2.5), (2.5, 2.5)}
    assert problem.distance.free.sum() == 2


@pytest.mark.parametrize("asked", ["Cold Store", "COLD  STORE", "\uff43old store"])
def test_capabilities_match_by_one_rule(durations, makespan, asked):
    write(robot_csv="id,x,y,capabilities\nnear,10,0,\nable,0,0,cold store")
    Path("cold.csv").write_text(f"{MOVES},capability\nt1,move,10,0,40,0,{asked}", "utf-8")
    assert makespan("cold.csv --robots robot.csv") == 40
    assert durations("cold.csv --robots robot.csv") == [40, 40]

    dispatcher = Dispatcher(Settings(), Site(), Manhattan(), Stored(journal_id=1))
    agent = Agent(RobotProfile("able", capabilities=("cold store",)), 1)
    agent.position = (0, 0)
    dispatcher.on_state(agent.poll(0).state, 0)
    dispatcher.submit([move("t1", (10, 0), (40, 0), capability=asked)], 0)
    dispatcher.poll(0)
    assert dispatcher.tasks(0)[0].robot_id == "able"


@pytest.mark.parametrize(
    ("column", "seconds"),
    [
        *((it, 120) for it in ("Minutes", "Time/min", "time-min", "Minutes per pick", "TimeMin")),
        *((it, 120) for it in ("Time (min) planned", "Time in min.", "Dauer_Minuten")),
        *((it, 2) for it in ("min_time", "H", "Second scan", "Time in", "Durée", "Długość")),
    ],
)
def test_a_mapped_column_keeps_its_unit(column, seconds):
    Path("t.csv").write_text(f"id,kind,pod,station,{column}\nt,pick,1 1,2 2,2", "utf-8")
    [task] = load_tasks("t.csv", columns={"handling_time": column})
    assert task.request.service_time == seconds


@pytest.mark.parametrize(
    ("column", "value"), [("Speed km/h", 7.2), ("v_kmh", 7.2), ("v_mm_s", 2000), ("m per min", 120)]
)
def test_a_mapped_speed_keeps_its_unit(column, value):
    write(robot_csv=f"id,x,y,{column}\nr1,0,0,{value}")
    problem, _ = load_stream("far.csv", robots="robot.csv", columns={"robots.speed": column})
    assert problem.robots[0].speed == 2


def test_submit_takes_the_robots_and_the_map_of_solve(run):
    write(fleet_yaml=FLEET, picks_csv="id,kind,pod,station\nt1,pick,5 4,pack1\nt2,pick,5 4,pack2")
    refusal = run("submit picks.csv --robots fleet.yaml --map maps/warehouse.yaml", 2)
    assert "ignored maps/warehouse.yaml, as the allocator has its own map" in refusal
    assert "'pack2' is not in the list of locations; 'pack1' is" in refusal


def test_generate_keeps_to_the_lanes_of_a_fleet_file_that_is_given_as_the_map(run):
    write(fleet_yaml="{map: maps/warehouse.yaml, lanes: lanes/hall.lif.json}")
    run("generate --map fleet.yaml -o made.json")
    problem, _ = load_stream("made.json")
    assert {task.pod for task in problem.tasks} <= set(problem.distance.locations.values())


def test_many_tasks_that_no_robot_can_do_get_one_message(run):
    rows = "".join(f"\nt{number},move,1,0,2,0,heavy" for number in range(1000))
    write(heavy_csv=f"{MOVES},capability{rows}")
    assert run("simulate heavy.csv --robots robot.csv", 3) == (
        "error: task 't0': no robot has the capability 'heavy'. 1,000 have this fault: "
        "task 't0', task 't1', task 't2', task 't3', task 't4', ...\n"
    )
