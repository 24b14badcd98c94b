"""Sizing a fleet with `opmatsp simulate`."""

import csv
import io
import json
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pytest
from click.testing import CliRunner

from opmatsp_allocator import Problem, Robot, SolverError, Task
from opmatsp_allocator.cli.main import opmatsp
from opmatsp_allocator.cli.simulate_options import FleetSizes
from opmatsp_allocator.cli.simulate_report import report
from opmatsp_allocator.files import save_problem
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.plots.sizing import plot_sizing
from opmatsp_allocator.sim import sweep
from opmatsp_allocator.sim.run import Figures
from opmatsp_allocator.sim.sizing import Row, Targets
from opmatsp_allocator.sim.streams import fleet_of, shortfall
from opmatsp_allocator.travel import Manhattan

HEAVY = """
robots:
  - {id: r1, position: [0, 0]}
  - {id: r2, position: [1, 1]}
  - {id: r3, position: [2, 2], capabilities: [heavy]}
tasks:
  - {id: t1, kind: pick, pod: [3, 4], station: [0, 0], capability: heavy}
  - {id: t2, kind: pick, pod: [5, 4], station: [0, 0]}
"""
WORKLOAD = sweep.Workload([], [], Manhattan())


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("heavy.yaml").write_text(HEAVY)
    save_problem(uniform_problem(2, 12), "random.json")
    # Each takes 10 s from the robots' start and back, so n robots lift n of them every 10 s.
    # Without pod ids of their own, picks at one place would take turns.
    pick = {"kind": "pick", "pod": [0, 0], "station": [5, 0]}
    tasks = [{"id": f"t{n}", "pod_id": f"p{n}", **pick} for n in range(4)]
    robots = [{"id": "r", "position": [0, 0]}]
    Path("same.json").write_text(json.dumps({"robots": robots, "tasks": tasks}))

    def run(line, code=0):
        line = f"simulate {line} --set solver=nearest --workers 1"
        result = CliRunner().invoke(opmatsp, line, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output

    return run


def printed(output):
    return json.loads(next(line for line in output.splitlines() if line.startswith("{")))


def row_of(robots, *waits):
    others = {"duration": 1, "throughput": 1, "mean_wait": 1, "empty_travel": 1, "utilisation": 1}
    return Row(robots, sweep.NEAREST, [Figures(p95_wait=wait, **others) for wait in waits])


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        ("7", [7]),
        ("2-4", [2, 3, 4]),
        ("2..3", [2, 3]),
        ("10-21:5", [10, 15, 20]),
        ("9, 1:2", [9, 1, 2]),
    ],
)
def test_sizes_are_given_as_ranges_and_lists(text, sizes):
    assert FleetSizes()(text) == sizes


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--fleet-size 5-2", "smaller size to the larger"),
        ("--fleet-size 0-2", "1<=x<=2000"),
        ("--fleet-size 1-4:0", "1<=x<=2000"),
        ("--fleet-size 2.5", "must be like 8, 4-12"),
        ("--target-p95-wait nan", "finite"),
        ("--task-log log.txt", ".csv or .xlsx"),
        ("--robots robots.csv --task-log robots.csv", "would be overwritten"),
        ("--fleet-size 1-200 --seeds 220 --task-log log.xlsx", "no room for 1,056,000 rows"),
    ],
)
def test_bad_options_are_refused_before_any_run(run, arguments, cause):
    Path("robots.csv").write_text("id,x,y\nr,0,0\n")
    assert cause in run(f"random.json {arguments}", 2)


def test_a_size_that_cannot_do_the_work_is_a_row_with_its_reason(run):
    line = "heavy.yaml --fleet-size 3 --fleet-size 2 --fleet-size 6"
    reason = "2 robots lack 'heavy' for task 't1'"
    rows = printed(run(f"{line} --json"))["results"]
    assert [(row["robots"], row["duration"], row["reason"]) for row in rows[1::2]] == [
        (3, 25, None),
        (2, None, reason),
        (6, 23, None),
    ]
    assert run(f"{line} --plot sizes.png").count(reason) == 2
    assert f"error: {reason}" in run("heavy.yaml --fleet-size 1-2 --plot none.svg", 3)


def test_a_forbidden_pair_is_named_as_the_reason():
    task = Task("t", "move", (0, 0), destination=(1, 0))
    problem = Problem([Robot("a", (0, 0)), Robot("b", (0, 0))], [task], forbidden=[("a", "t")])
    assert [shortfall(problem, size) for size in (1, 2)] == ["1 robot may not take task 't'", None]


def test_copies_are_named_after_their_robot():
    fleet = fleet_of([Robot("a", (0, 0)), Robot("a_2", (1, 0))], 5)
    assert [robot.id for robot in fleet] == ["a", "a_2", "a_3", "a_2_2", "a_4"]


@pytest.mark.parametrize(
    ("targets", "size"),
    [
        ("--target-p95-wait 15", 2),
        ("--target-mean-wait 4", 3),
        ("--target-throughput 20/min", 4),
        ("--target-p95-wait 15 --target-throughput 1000", 4),
        ("--target-throughput 1500", None),
    ],
)
def test_the_smallest_fleet_that_meets_the_targets_is_named(run, targets, size):
    found = printed(run(f"same.json --fleet-size 5 --fleet-size 1-4 {targets} --json"))
    assert {it["dispatch"]: it["robots"] for it in found["smallest_fleets"]} == {
        "nearest robot": size,
        "opmatsp": size,
    }


def test_a_target_holds_on_every_seed_and_the_answer_names_its_doubts():
    rows = [row_of(2, 1, 11), row_of(4, 9, 10), row_of(5, 9, 12)]
    table = report(rows, WORKLOAD, Targets(p95_wait=10), "table")
    assert "nearest robot: 4 robots (3 not tried), but missed with 5" in table


def test_a_throughput_beyond_the_arrivals_gets_a_note(run):
    assert "as they arrive at only" in run("random.json --rate 60 --target-throughput 600")


def test_several_seeds_give_the_mean_and_range_of_the_single_runs(run):
    line = "random.json --rate 300"
    singles = [printed(run(f"{line} --seed {seed} --json"))["results"][1] for seed in (4, 5, 6)]
    waits = [single["mean_wait"] for single in singles]
    row = list(csv.DictReader(io.StringIO(run(f"{line} --seed 4 --seeds 3 --csv"))))[1]
    assert len(set(waits)) == 3
    assert [float(row[f"mean_wait{end}"]) for end in ("", "_min", "_max")] == pytest.approx(
        [sum(waits) / 3, min(waits), max(waits)]
    )


def test_the_task_log_has_each_tasks_times_and_keeps_text_as_text(run):
    tasks = [
        {"id": "=1+1", "kind": "move", "pod": [4, 0], "destination": [10, 0]},
        {"id": "007", "kind": "pick", "pod": [12, 0], "station": [12, 3], "release_time": 1},
    ]
    Path("p.json").write_text(
        json.dumps({"robots": [{"id": "@ü", "x": 0, "y": 0}], "tasks": tasks})
    )
    run("p.json --set lift_time=2 --task-log log.csv")
    run("p.json --set lift_time=2 --task-log log.xlsx")
    assert Path("log.csv").read_text("utf-8").splitlines()[:3] == [
        "\ufeffrobots,dispatch,window,seed,task,robot,release,lift,end,wait",
        "1,nearest robot,,0,'=1+1,'@ü,0,4,12,4",
        "1,nearest robot,,0,007,'@ü,1,14,22,13",
    ]
    rows = list(openpyxl.load_workbook("log.xlsx").active.iter_rows(min_row=4, min_col=5))
    assert [[cell.value for cell in row] for row in rows] == [
        ["=1+1", "@ü", 0, 4, 12, 4],
        ["007", "@ü", 1, 14, 22, 13],
    ]
    assert {row[0].data_type for row in rows} == {"s"}


def test_a_run_that_fails_does_not_lose_the_rows_before_it(run, monkeypatch):
    def play(workload, trial, on_task_done, real=sweep.play):
        if trial.robots == 2:
            raise SolverError("the licence is too small")
        return real(workload, trial, on_task_done)

    monkeypatch.setattr(sweep, "play", play)
    output = run("same.json --fleet-size 1-2 --json", 4)
    assert [row["duration"] for row in printed(output)["results"]] == [40, 40]
    assert "licence is too small" in output


def test_the_picture_has_a_line_and_a_band_for_each_rule(run):
    axes = plot_sizing([row_of(4, 2, 4), row_of(2, 10, 20)], WORKLOAD, Targets()).axes[2]
    assert axes.lines[0].get_xydata().tolist() == [[2, 15], [4, 3]]
    assert set(axes.collections[0].get_paths()[0].vertices[:, 1]) == {2, 4, 10, 20}
    run("same.json --fleet-size 1-3 --target-p95-wait 15 --plot sizes.svg")
    texts = {node.text for node in ElementTree.parse("sizes.svg").iter()}
    assert {"nearest robot: 2 meet the target", "opmatsp: 2 meet the target"} <= texts
