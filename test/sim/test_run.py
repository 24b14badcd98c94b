import csv
import io
import json

import pytest
from click.testing import CliRunner

from opmatsp_allocator import InfeasibleError, Robot, load_problem, solve
from opmatsp_allocator.cli.simulate import simulate as command
from opmatsp_allocator.files import load_stream, save_problem
from opmatsp_allocator.fleet.dispatcher import Dispatcher
from opmatsp_allocator.fleet.settings import Settings
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.sim.baseline import NearestDispatcher
from opmatsp_allocator.sim.run import Figures, simulate
from opmatsp_allocator.sim.streams import full_rate, random_arrivals
from opmatsp_allocator.travel import Manhattan
from test.fleet.support import move, pick

SETTINGS = Settings(solver="search", iterations=30)
QUICK = ("--set", "solver=search", "--iterations", "30")


@pytest.fixture
def file(tmp_path):
    save_problem(uniform_problem(3, 15), tmp_path / "problem.json")
    return str(tmp_path / "problem.json")


@pytest.mark.parametrize("sort", [Dispatcher, NearestDispatcher])
def test_the_figures_of_a_run_that_can_be_checked_by_hand(sort):
    stream = [
        (100.0, move("a", (4, 0), (10, 0))),
        (101.0, pick("b", (12, 0), (12, 3), service_time=4.0)),
        (90_086.0, move("next day", (12, 6), (12, 14))),
    ]
    figures = simulate([Robot("r", (0, 0))], stream, Manhattan(), SETTINGS, dispatcher_type=sort)
    assert figures == Figures(
        duration=90_000,
        throughput=3 / 25,
        mean_wait=(4 + 11 + 6) / 3,
        p95_wait=10.5,
        empty_travel=4 + 2 + 6,
        utilisation=36 / 90_000,
    )


def test_with_one_robot_and_no_arrivals_the_baseline_is_the_nearest_rule(tmp_path):
    save_problem(uniform_problem(1, 25, 1000, 1000), tmp_path / "p.json")
    problem, timed = load_stream(tmp_path / "p.json")
    stream = [(0.0, task.request) for task in timed]
    settings = Settings(robot_speed=100.0)
    robots = [Robot("r", problem.robots[0].position, speed=100.0)]
    figures = simulate(robots, stream, Manhattan(), settings, dispatcher_type=NearestDispatcher)
    plan = solve(load_problem(tmp_path / "p.json"), "nearest")
    assert figures.empty_travel == pytest.approx(plan.empty_travel)
    assert figures.duration == pytest.approx(plan.makespan / 100)


def test_a_task_that_no_robot_can_do_ends_the_run_with_its_cause():
    stream = [(0.0, pick("t", (1, 0), capability="cold"))]
    with pytest.raises(InfeasibleError, match=r"task 't'.*'cold'"):
        simulate([Robot("r", (0, 0))], stream, Manhattan(), SETTINGS)


@pytest.mark.parametrize(("load", "most_empty_travel"), [(0.5, 1.0), (2.0, 0.75)])
def test_the_defaults_beat_nearest_robot_dispatch_on_a_kiva_map(
    public_data, load, most_empty_travel
):
    problem, timed = load_stream(public_data / "kiva" / "kiva-50x500.json")
    stream = random_arrivals([task.request for task in timed], load * full_rate(problem), seed=0)
    ours, nearest = (
        simulate(problem.robots, stream, problem.distance, SETTINGS, dispatcher_type=sort)
        for sort in (Dispatcher, NearestDispatcher)
    )
    assert ours.empty_travel <= most_empty_travel * nearest.empty_travel
    assert ours.mean_wait <= nearest.mean_wait and ours.p95_wait <= nearest.p95_wait
    assert ours.throughput >= 0.99 * nearest.throughput


def test_the_command_sweeps_fleet_sizes_and_windows_and_repeats_itself(file):
    sweep = ["--fleet-size", "2", "--fleet-size", "5", "--window", "1", "--window", "9"]
    arguments = [file, "--rate", "900", *sweep, *QUICK]
    rows = json.loads(CliRunner().invoke(command, [*arguments, "--json"]).stdout)["results"]
    assert [(row["robots"], row["window"]) for row in rows] == [
        (size, window) for size in (2, 5) for window in (None, 1, 9)
    ]
    assert rows[4]["mean_wait"] < rows[1]["mean_wait"]
    again = csv.DictReader(io.StringIO(CliRunner().invoke(command, [*arguments, "--csv"]).stdout))
    assert [float(row["p95_wait"]) for row in again] == pytest.approx(
        [row["p95_wait"] for row in rows]
    )


def test_the_table_says_that_robots_do_not_block_each_other(file):
    output = CliRunner().invoke(command, [file, "--load", "1", *QUICK]).stdout
    assert "nearest robot" in output and "do not block each other" in output


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--rate", "1", "--load", "1"], "not both"),
        (["--rate", "0"], "above 0"),
        (["--set", "colour=red"], "no parameter 'colour'"),
        (["--set", "lift_time=soon"], "lift_time"),
        (["--set", "mode=simple"], "no part in a simulation"),
    ],
)
def test_bad_options_are_refused_by_name(file, arguments, cause):
    result = CliRunner().invoke(command, [file, *arguments])
    assert result.exit_code == 2 and cause in result.output
