import json
from pathlib import Path

import pytest
import yaml
from PIL import Image

from opmatsp_allocator import SolverError, solve, solvers
from opmatsp_allocator.cli.main import COMMANDS
from opmatsp_allocator.files import load_problem, load_stream
from opmatsp_allocator.model.recipe import uniform_problem


def test_json_is_the_librarys_plan(run):
    printed = json.loads(
        run("solve small.json --solver search --weights 1 2 --iterations 50 --json")
    )
    plan = solve(load_problem("small.json"), "search", weights=(1, 2), iterations=50)
    for field in ("routes", "sum_of_cost", "empty_travel", "makespan", "objective", "lower_bound"):
        assert printed[field] == getattr(plan, field)
    assert (printed["solver"], printed["optimal"]) == ("search", plan.optimal)
    assert printed["seconds"] > 0


def test_a_table_is_printed_while_files_are_written(run):
    printed = run("solve matrix.json --solver nearest -o plan.csv --plot-costs costs.svg")
    assert printed.splitlines()[:5] == [
        "robot  cost  tasks in order",
        "r0       11  t0",
        "r1       24  t2, t1",
        "",
        "makespan      24",
    ]
    assert Path("plan.csv").read_text() == run("solve matrix.json --solver nearest --csv")
    assert "<svg" in Path("costs.svg").read_text()


def test_the_front_holds_the_printed_plan_and_no_dominated_one(run):
    plan = json.loads(run("solve small.json --objective soc --iterations 300 --pareto --json"))
    sums, makespans = ([other[key] for other in plan["front"]] for key in ("objective", "makespan"))
    assert len(sums) > 1
    assert sums == sorted(set(sums))
    assert makespans == sorted(set(makespans), reverse=True)
    assert plan["routes"] == plan["front"][0]["routes"]
    assert [other["optimal"] for other in plan["front"][1:]] == [False] * (len(sums) - 1)


def test_the_gas_options_reach_it(run):
    pytest.importorskip("geatpy")
    line = "solve small.json --solver ga --iterations 3 --ga-population 8 --no-ga-seeding --json"
    assert "front" not in json.loads(run(line))
    assert json.loads(run(f"{line} --ga-template nsga2"))["front"]


def test_every_robot_can_be_required_to_work(run):
    run("generate --robots 3 --tasks 2 -o few.json")
    assert "each of the 3 robots" in run("solve few.json --require-all-robots", 3)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve gone.json", "error: gone.json: cannot be read"),
        ("solve 'a\x1b[2J.json'", r"error: a\x1b[2J.json"),
        ("solve csv/tasks.csv", "--robots names a file"),
        ("solve maps/warehouse.yaml", "no list of tasks"),
        ("solve small.json --map maps/warehouse.png", "give its YAML file"),
        ("solve small.json --time-limit nan", "not a finite number"),
        ("solve small.json --objective soc --weights 1 1", "not both"),
        ("solve small.json --weights 0 0", "above 0"),
        ("solve small.json --json --csv", "not both"),
        ("solve small.json --ga-template sga", "needs --solver ga"),
        ("solve small.json --solver ga --ga-population 1", "population must be"),
        ("solve small.json --solver ilp --pareto", "needs --solver auto"),
        ("solve small.json --plot plan.gif", "must end in .png or .svg"),
        ("solve small.json -o gone/plan.csv", "no folder 'gone'"),
        ("solve small.json -o ./small.json", "would be overwritten"),
        ("solve matrix.json --plot-routes routes.png", "needs places"),
        ("generate --robot-radius 1", "needs --map"),
        ("generate --map maps/warehouse.yaml --robot-radius 50", "no free cell"),
    ],
)
def test_a_wrong_call_exits_with_2_and_its_cause(run, line, cause):
    assert cause in run(line, 2)


def test_a_file_that_the_problem_refers_to_is_not_overwritten(run):
    parts = {name: f"csv/{name}.csv" for name in ("robots", "tasks", "locations")}
    Path("parts.json").write_text(json.dumps(parts))
    tasks = Path("csv/tasks.csv").read_bytes()
    assert "would be overwritten" in run("solve parts.json --solver nearest -o csv/tasks.csv", 2)
    assert Path("csv/tasks.csv").read_bytes() == tasks


def test_a_picture_does_not_replace_the_maps_image(run):
    description = Path("maps/warehouse.yaml")
    image = description.with_name(yaml.safe_load(description.read_text())["image"])
    description.write_text(description.read_text().replace(image.name, "floor.png"))
    Image.open(image).save("maps/floor.png")
    for command in ("solve", "compare"):
        line = f"{command} warehouse.yaml --solver nearest --plot maps/floor.png"
        assert "would be overwritten" in run(line, 2)


def test_compare_gives_the_gain_and_the_gap_to_the_best_bound(run):
    report = json.loads(
        run("compare matrix.json --solver exact --time-limit 60 --json --plot c.svg")
    )
    nearest, exact = report["results"]
    assert (nearest["objective"], exact["objective"], report["lower_bound"]) == (24, 19, 19)
    assert (exact["gain"], exact["gap"], exact["optimal"]) == (pytest.approx(5 / 24), 0, True)
    assert (nearest["gain"], nearest["gap"]) == (0, pytest.approx(5 / 24))
    assert "-20.8%" in Path("c.svg").read_text()


def test_a_solver_that_cannot_run_exits_with_4_and_spoils_no_comparison(run, monkeypatch):
    def only_nearest(solver):
        if solver != "nearest":
            raise SolverError("not installed")

    monkeypatch.setattr(solvers, "warm_up", only_nearest)
    assert run("solve small.json --solver ga", 4) == "error: not installed\n"
    assert "note: ga did not run: not installed" in run("compare small.json")
    assert "nearest " in run("compare small.json --solver ga", 4)


def test_generate_follows_the_recipe_and_feeds_solve(run):
    text = run("generate --robots 2 --tasks 7 --size 50 9 --seed 3")
    expected = solve(uniform_problem(2, 7, 50, 9, 3), "nearest")
    assert (
        json.loads(run("solve - --solver nearest --json", input=text))["routes"] == expected.routes
    )


def test_generate_on_a_map_uses_free_cells_and_names_the_map_from_its_own_folder(run):
    options = "--map maps/warehouse.yaml --robot-radius 0.5 --snap-distance 0 --stations 2 --rate 2"
    run(f"generate --tasks 200 {options} -o csv/shift.yaml")
    problem, stream = load_stream("csv/shift.yaml")
    assert all(problem.distance.snap(task.pod) == task.pod for task in problem.tasks)
    assert problem.distance.robot_radius == 0.5
    assert len({task.station for task in problem.tasks} - {None}) == 2
    assert 80 < stream[-1].release_time < 120


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_has_examples(run, command):
    assert f"Examples:\n    opmatsp {command}" in run(f"{command} --help")
