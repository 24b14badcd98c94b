from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from PIL import Image

from opmatsp_allocator import InputError, Problem, Robot, Task, plots, solve
from opmatsp_allocator.files import load_problem
from opmatsp_allocator.model.recipe import uniform_problem

EXAMPLES = Path(__file__).parents[2] / "examples"


def planned(problem):
    return problem, solve(problem, "nearest")


def drawn_length(figure, dashed):
    return sum(
        np.hypot(*np.diff(segment, axis=0).T).sum()
        for axes in figure.axes
        for lines in axes.collections
        if (lines.get_linestyle()[0][1] is not None) == dashed
        for segment in lines.get_segments()
    )


@pytest.mark.parametrize(("name", "panels"), [("small.json", 1), ("warehouse.yaml", 4)])
def test_the_dashed_lines_are_as_long_as_the_empty_travel(name, panels):
    problem, plan = planned(load_problem(EXAMPLES / name))
    figure = plots.plot_routes(problem, plan)
    pods, targets = (
        np.array([getattr(t, end) for t in problem.tasks]) for end in ("pod", "target")
    )
    assert len(figure.axes) == panels
    assert drawn_length(figure, True) == pytest.approx(plan.empty_travel)
    assert drawn_length(figure, False) == pytest.approx(problem.distance.pairs(pods, targets).sum())


def test_bars_and_timeline_add_up_to_the_robots_cost():
    task = Task("t", "pick", (4, 0), station=(4, 6), handling_time=5)
    problem, plan = planned(Problem([Robot("r", (0, 0), speed=2, ready_at=3)], [task]))
    bars = plots.plot_costs(problem, plan).axes[0].patches
    assert [(bar.get_x(), bar.get_width()) for bar in bars] == [(0, 3), (3, 6), (9, 5), (14, 2)]
    boxes = plots.plot_timeline(problem, plan).axes[0].collections[0].get_paths()
    assert [tuple(box.get_extents().intervalx) for box in boxes] == [(0, 3), (3, 5), (5, 16)]


def test_users_text_stays_text(tmp_path):
    names = [r"$\bad{$", "<b>&amp;", "_a\x1b", "倉庫"]
    tasks = [Task(name, "move", (x, 0), destination=(x, 9)) for x, name in enumerate(names)]
    problem, plan = planned(Problem([Robot(t.id, t.pod) for t in tasks], tasks))
    with matplotlib.rc_context({"text.usetex": True}):
        plots.save_figure(plots.plot_plan(problem, plan), tmp_path / "plan.svg")
    texts = [node.text for node in ElementTree.parse(tmp_path / "plan.svg").iter()]
    assert [texts.count(name.replace("\x1b", r"\x1b")) for name in names] == [2] * 4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "problem",
    [
        Problem([], []),
        Problem([Robot("r", (1e15, 0))], [Task("t", "move", (1e15, 0), destination=(1e15, 0))]),
        load_problem(EXAMPLES / "matrix.json"),
    ],
    ids=["nothing", "one point", "matrix"],
)
def test_odd_problems_are_drawn(problem, tmp_path):
    problem, plan = planned(problem)
    for figure in (plots.plot_plan(problem, plan), plots.plot_costs(problem, plan)):
        plots.save_figure(figure, tmp_path / "picture.PNG")
        with Image.open(tmp_path / "picture.PNG") as picture:
            assert picture.convert("L").getextrema() == (0, 255)


def test_of_very_many_robots_the_busiest_are_drawn():
    problem, plan = planned(uniform_problem(70, 140))
    figure = plots.plot_routes(problem, plan)
    busiest = max(plan.robot_costs, key=plan.robot_costs.get)
    assert busiest in [axes.get_title() for axes in figure.axes]
    assert "6 more are not shown" in figure.legends[0].get_title().get_text()


def test_a_plan_for_another_problem_is_refused():
    with pytest.raises(InputError, match="not one of this problem"):
        plots.plot_plan(uniform_problem(2, 3), solve(uniform_problem(2, 4), "nearest"))


def test_panels_have_a_scale_that_is_as_long_as_it_says():
    figure = plots.plot_routes(*planned(load_problem(EXAMPLES / "warehouse.yaml")))
    (bar,) = [line for axes in figure.axes for line in axes.lines if line.get_gid() == "scale"]
    assert np.ptp(bar.get_xdata()) == 5
    assert "5 m" in [text.get_text().strip() for text in bar.axes.texts]


def test_stations_are_named_and_no_name_covers_another():
    places = [(0, 5), (10, 5), (10.01, 5), (10.02, 5)]
    tasks = [Task(f"t{n}", "pick", (20, 10 * (n % 2)), station=it) for n, it in enumerate(places)]
    problem = Problem([Robot("r", (5, 0))], tasks)
    problem.place_names = dict(zip(places[1:], ["pack $1", "pack 2", "pack 3"], strict=True))
    texts = {text.get_text() for text in plots.plot_routes(*planned(problem)).axes[0].texts}
    assert {"(0, 5)", r"pack \$1", "pack 2"} <= texts and "pack 3" not in texts


def test_stations_have_the_names_that_the_files_give_them():
    figure = plots.plot_routes(*planned(load_problem(EXAMPLES / "warehouse.yaml")))
    texts = {text.get_text() for axes in figure.axes for text in axes.texts}
    assert {"pack-1", "pack-2", "inbound"} <= texts
