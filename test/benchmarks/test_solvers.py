"""The benchmarks' verdicts can fail, and the paper's tables can be made. No speed is judged."""

import json
import math

import pytest
from PIL import Image

from benchmarks.data import NoDataError
from benchmarks.paper import genetic
from benchmarks.paper.trials import Effort
from benchmarks.solvers import proofs
from benchmarks.solvers.bench import Bench, Theirs
from opmatsp_allocator import Problem, Robot, Task, solve
from opmatsp_allocator.model import costs_of, score


@pytest.mark.parametrize(("claimed_makespan", "verdicts"), [(9, [True, True]), (8, [True, False])])
def test_a_plan_that_misses_the_known_optimum_fails(tmp_path, capsys, claimed_makespan, verdicts):
    folder = tmp_path / "paper_sizes"
    folder.mkdir()
    task = {"id": "t", "kind": "pick", "pod": [1, 0], "station": [5, 0]}
    problem = {"robots": [{"id": "r", "position": [0, 0]}], "tasks": [task]}
    (folder / "1x1-1.json").write_text(json.dumps(problem))
    (folder / "optima.csv").write_text(
        f"instance,optimal_empty_travel,optimal_makespan\n1x1-1.json,1,{claimed_makespan}\n"
    )
    bench = Bench(0, tmp_path, time_factor=300)
    proofs.paper_sizes(bench)
    assert bench.verdicts == verdicts
    assert ("**no**" in capsys.readouterr().out) == (not all(verdicts))


def test_a_section_says_which_data_it_lacks():
    with pytest.raises(NoDataError, match=r"OPMATSP_DATA.*paper_sizes"):
        proofs.paper_sizes(Bench(0, None))


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_peer_without_an_answer_is_not_counted_as_beaten(value):
    bench = Bench(0, None)
    assert bench.verdict(True, Theirs(value)) == "unknown"
    assert not bench.verdicts


def test_the_peers_are_given_our_costs():
    robots = [Robot("a", (0, 0)), Robot("b", (9, 9)), Robot("idle", (90, 90))]
    tasks = [Task(f"t{j}", "move", (j, 2 * j), destination=(7 - j, j)) for j in range(2)]
    problem = Problem(robots, tasks)
    job = Bench(0, None).job(problem, "makespan")
    assert max(job.loads(job.start)) == solve(problem, "nearest").makespan
    routes = [[1, 0], [], []]
    scored = score(costs_of(problem), routes)
    assert job.loads(routes) == scored.robot_costs.tolist()
    assert job.square()[[2, 1, 0], [1, 0, 5]].sum() == scored.makespan


def test_table_4_has_each_template_and_its_box_plots(tmp_path, capsys):
    pytest.importorskip("geatpy")
    genetic.table_4(Effort(0, tmp_path, repeats=2, generations=2, search_moves=10_000))
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("| `")]
    assert len(rows) == 2 * (8 + 1)
    assert not any("-" in row for row in rows), "a plan is better than the optimum"
    for objective in ("soc", "makespan"):
        with Image.open(tmp_path / f"paper-{objective}.png") as picture:
            assert picture.size == (1000, 650)
