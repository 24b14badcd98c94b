import itertools
import json
import math
from pathlib import Path

import pytest
import yaml

from opmatsp_allocator import InputError, Robot, Task
from opmatsp_allocator.files import load_problem, problems, save_problem
from opmatsp_allocator.files.parsing import json_yaml, text
from opmatsp_allocator.files.writers import problem_fields
from test.solvers.brute_force import random_problem

EXAMPLES = Path(__file__).parents[2] / "examples"

CLEAN = {
    "robots": [{"id": "007", "position": [1.5, 2]}],
    "tasks": [
        {"id": "Käse", "kind": "pick", "pod": [4, 5], "station": [0, 8]},
        {"id": "no", "kind": "move", "pod": [9, 1000], "destination": [12, -7.25]},
    ],
}
AS_JSON = json.dumps(CLEAN, ensure_ascii=False, indent=1)
BY_HAND = """\
Locations:
  Pack 1: [0, 8]
defaults: &moving {Kind: MOVE}
Robots:
  007: {x: "1,5", y: 2}
Tasks:
  - {ID: " Käse ", type: Pick, pod: {x: 4, y: 5}, station: pack  1, destination: ~}
  -
  - {<<: *moving, taskId: no, pod_x: 9, Pod Y: 1e3, target: "(12, -7.25)"}
"""


@pytest.fixture
def load(tmp_path):
    def load(content, name="problem.json", **overrides):
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_problem(tmp_path / name, **overrides)

    return load


def faults(load, *arguments, **overrides):
    with pytest.raises(InputError) as caught:
        load(*arguments, **overrides)
    return [line.rpartition("/problem")[2] for line in str(caught.value).splitlines()]


def test_a_clean_file_gives_its_robots_and_tasks(load, caplog):
    problem = load(CLEAN)
    assert problem.robots == (Robot("007", (1.5, 2)),)
    assert problem.tasks == (
        Task("Käse", "pick", (4, 5), station=(0, 8)),
        Task("no", "move", (9, 1000), destination=(12, -7.25)),
    )
    assert not caplog.records


@pytest.mark.parametrize(
    ("name", "content"),
    [
        *(
            ("problem.json", AS_JSON.encode(encoding))
            for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ),
        ("problem.json", f"// by hand\n{AS_JSON[:-1]}, /* no more, ] */ }}"),
        ("problem.YML", yaml.safe_dump(CLEAN)),
        ("problem.yaml", BY_HAND),
        ("problem.yaml", BY_HAND.replace(": ", ":\xa0").replace("\n", "\r\n")),
        ("problem", BY_HAND),
        ("problem.txt", AS_JSON),
    ],
    ids=range(11),
)
def test_the_same_problem_however_it_is_saved(load, name, content):
    assert problem_fields(load(content, name)) == CLEAN


def test_a_misspelt_field_is_noted(load, caplog):
    load({**CLEAN, "robots": [{"id": "r", "position": [0, 0], "sped": 2}]})
    assert caplog.messages[0].endswith("problem.json: ignored 'sped'")


def test_all_faults_are_reported_at_once_with_their_lines(load):
    assert faults(
        load,
        """\
locations: {dock: [0, 0], Dock: [1, 1], pack-1: [2, 2]}
robots:
  - {id: r, position: [1, 2, 3], speed: 0}
  - {id: r, position: DOCK}
tasks:
  - {id: a, kind: fetch, pod: [1, .nan]}
  - {id: b, kind: move, pod: pack-2, station: dock}
  - {kind: pick, pod: dock, pod_x: 5, pod_y: 5, station: dock, station: dock}
  - just text
""",
        "problem.yaml",
    ) == [
        ".yaml: tasks[3] must be a mapping with an id, not 'just text'",
        ".yaml, line 3: robot 'r': position must be a list of 2 numbers, not ['1', '2', '3']",
        ".yaml, line 3: robot 'r': speed must be between 1e-06 and 1e+15, not 0.0",
        ".yaml, line 4: robot 'r': this id is already used at line 3",
        ".yaml, line 4: robot 'r': position 'DOCK' could be 'dock' or 'Dock'",
        ".yaml, line 6: task 'a': kind must be pick, replenish or move, not 'fetch'",
        ".yaml, line 6: task 'a': pod must be a number, not '.nan'",
        ".yaml, line 7: task 'b': pod 'pack-2' is not in the list of locations; 'pack-1' is",
        ".yaml, line 7: task 'b': a move task takes no station",
        ".yaml, line 7: task 'b': destination (or destination_x and destination_y) is missing",
        ".yaml, line 8: id is missing",
        ".yaml, line 8: pod is at (0, 0), but pod_x and pod_y say (5, 5)",
        ".yaml, line 8: station is given more than once",
    ]


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("problem.json", " \n", "the file is empty"),
        ("problem.json", '{"robots": [\n{"id" 1}', "not valid JSON at line 2, column 7"),
        ("problem.json", "12", "must hold a mapping"),
        ("problem.json", '{"robots": []}', "no list of tasks"),
        ("problem.json", '{"tasks": [], "Tasks": [], "robots": []}', "more than once"),
        ("problem.json", '{"tasks": [], "robots": [{"id": 1.10}]}', "put it in quotes"),
        ("problem.json", '{"tasks": "problem.json", "robots": []}', "leads back here"),
        ("problem.json", '{"tasks": "gone.csv", "robots": []}', "gone.csv: cannot be read"),
        ("problem.json", '{"tasks": [], "robots": [], "robot_radius": 1}', "no map for robot_r"),
        ("problem.json", "[" * 100_000, "deeper than the limit of 32"),
        ("problem.json", "[" * 33 + "]" * 33, "deeper than the limit of 32"),
        ("problem.yaml", "[" * 100_000, "deeper than the limit of 32"),
        ("problem.yaml", LAUGHS, "over 2,000,000 values"),
        ("problem.yaml", "tasks: &t [*t]", r"\*t is undefined"),
        ("problem.yaml", "tasks:\n\t- a", "line 2, column 1: YAML is indented with spaces"),
        ("problem.yaml", "tasks: []\n---\nrobots: []", "more than one YAML document"),
        ("problem.json", "[" + "[]," * 2_000_000, "limit of 2,000,000 lists"),
        ("problem.csv", "id" + "," * 5_000_001, "limit of 5,000,000 cells"),
        ("problem.yaml", "locations: {1 2: [0, 0]}\nrobots: {r: 1 3}", "'1 3' is not in the list"),
        ("problem.xlsx", b"PK\x03\x04...", "save the sheet as CSV"),
        ("problem.json", bytes(range(256)), "not a text file"),
    ],
    ids=range(21),
)
def test_a_file_that_cannot_be_used_says_why(load, name, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content, name)


@pytest.mark.parametrize(
    ("module", "limit"),
    [(text, "MAX_BYTES"), (json_yaml, "MAX_YAML_CHARACTERS"), (problems, "MAX_TASKS")],
)
def test_sizes_are_limited(load, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(InputError, match="limit"):
        load(CLEAN, "problem.yaml")


def test_faults_of_a_matrix_name_their_entries(load):
    problem = {
        "robots": [{"id": "r"}],
        "tasks": [{"id": "a", "cost": 1}, {"id": "b", "cost": 2}],
        "travel": [[None, -1], [True, 0], [1]],
        "forbidden": [["r", "c"], "r"],
    }
    assert faults(load, problem) == [
        ".json: forbidden[0]: there is no task 'c'",
        ".json: forbidden[1] must be [robot id, task id], not 'r'",
        ".json: travel row 1, column 2 must be between 0 and 1e+15, not -1",
        ".json: travel row 2, column 1 must be a number, not True",
        ".json: travel row 3 needs 2 numbers (each task), not 1",
    ]
    assert "needs 3 rows" in faults(load, {**problem, "travel": [[0, 0]]})[-1]
    assert "needs a travel matrix" in faults(load, {**problem, "travel": None})[1]


@pytest.mark.parametrize("suffix", [".json", ".yaml"])
def test_a_saved_problem_loads_as_it_was(tmp_path, suffix):
    path = tmp_path / f"saved{suffix}"
    for seed in range(10):
        problem = random_problem(seed)
        save_problem(problem, path)
        again = load_problem(path)
        assert (again.robots, again.tasks) == (problem.robots, problem.tasks)
        assert again.forbidden == problem.forbidden
        assert (again.travel == problem.travel).all()
    on_a_map = load_problem(EXAMPLES / "warehouse.yaml")
    with pytest.raises(InputError, match="name of the map's file"):
        save_problem(on_a_map, path)
    save_problem(on_a_map, path, map=EXAMPLES / "maps/warehouse.yaml")
    assert (load_problem(path).distance.free == on_a_map.distance.free).all()


def test_what_the_caller_gives_replaces_what_the_file_says():
    path = EXAMPLES / "warehouse.yaml"
    problem = load_problem(path, robots=EXAMPLES / "csv/robots.csv", connectivity=8, map=None)
    assert [robot.id for robot in problem.robots] == ["001", "002", "007"]
    assert (problem.distance.connectivity, problem.distance.robot_radius) == (8, 0.3)
    with pytest.raises(TypeError, match="radius"):
        load_problem(path, radius=1)


FIELDS = ["id", "kind", "pod", "station", "destination", "position", "x", "y", "cost", "speed"]
FIELDS += ["capabilities", "capability", "handling_time", "robots", "tasks", "locations"]
FIELDS += ["travel", "forbidden", "map", "connectivity"]
VALUES = [None, True, -1, 10**400, math.nan, "", "\0", "\ud800", [], [[1], 2], {"x": {}}, [{}]]


def test_any_value_in_any_field_is_read_or_refused_by_the_files_name(load, tmp_path):
    for where, field, value in itertools.product(range(3), FIELDS, VALUES):
        problem = json.loads(AS_JSON)
        [problem, *problem["robots"], *problem["tasks"]][where][field] = value
        try:
            assert all(task.id for task in load(problem).tasks)
        except InputError as error:
            assert all(line.startswith(str(tmp_path)) for line in str(error).split("\n"))
