import json
import re
from pathlib import Path

from PIL import Image


def data_of(page):
    return json.loads(re.search(r'application/json">(.*?)</script>', Path(page).read_text())[1])


def test_solve_plays_the_plan_that_it_prints(run):
    plan = json.loads(run("solve small.json --solver nearest --json --animate plan.html"))
    data = data_of("plan.html")
    assert {robot["id"]: robot["tasks"] for robot in data["robots"]} == plan["routes"]
    assert data["end"] == plan["makespan"]
    run("solve small.json --solver nearest --animate plan.gif")
    with Image.open("plan.gif") as film:
        assert film.n_frames >= 30


def test_simulate_plays_our_run_with_the_largest_fleet(run):
    line = "simulate warehouse.yaml --fleet-size 2-3 --iterations 2 --workers 1"
    assert run(f"{line} --animate run.html") == run(line)
    data = data_of("run.html")
    assert data["title"].startswith("3 robots, 24 tasks (opmatsp, window")
    assert (len(data["robots"]), len(data["finishes"]), len(data["pods"])) == (3, 24, 24)


def test_what_cannot_be_played_is_refused_before_the_work(run):
    assert "--animate needs places" in run("solve matrix.json --animate plan.gif", 2)
    assert "must end in .gif or .html" in run("solve small.json --animate plan.mp4", 2)
    assert "no folder" in run("simulate warehouse.yaml --animate gone/run.gif", 2)
