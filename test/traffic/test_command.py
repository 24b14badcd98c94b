import json

import pytest
from click.testing import CliRunner

from opmatsp_allocator.cli.main import opmatsp

QUEUE = {
    "robots": [{"id": "a", "position": [0, 0]}, {"id": "b", "position": [1, 0]}],
    "tasks": [
        {"id": "s", "kind": "move", "pod": [0, 0], "destination": [3, 0]},
        {"id": "t", "kind": "move", "pod": [1, 0], "destination": [4, 0]},
    ],
}


def run(command, *words):
    words = [command, "-", "--solver", "search", "--iterations", "500", *words]
    return CliRunner().invoke(opmatsp, words, json.dumps(QUEUE))


def test_the_json_has_paths_only_with_traffic():
    assert "paths" not in json.loads(run("solve", "--json").stdout)
    plan = json.loads(run("solve", "--traffic", "--json").stdout)
    assert (plan["makespan"], plan["lower_bound"], plan["optimal"]) == (4, 3, False)
    assert plan["paths"]["a"] == [[0, 0, 0], [1, 0, 0], [2, 1, 0], [3, 2, 0], [4, 3, 0]]
    assert json.loads(run("solve", "--traffic", "--following", "--json").stdout)["makespan"] == 3


def test_compare_plans_every_solver_with_traffic():
    rows = json.loads(run("compare", "--traffic", "--json").stdout)["results"]
    assert [(row["solver"], row["makespan"]) for row in rows] == [("nearest", 4), ("search", 4)]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--following"], "--following needs --traffic"),
        (["--traffic", "--pareto"], "cannot be combined with --traffic"),
        (["--traffic", "--robot-radius", "0.6"], "within two radii"),
    ],
)
def test_what_cannot_be_done_is_named(words, cause):
    result = run("solve", *words)
    assert result.exit_code
    assert cause in f"{result.output}{result.exception}"
