import math
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageColor, ImageSequence

from opmatsp_allocator import InputError, Problem, Robot, Task, plots, solve
from opmatsp_allocator.plots import gif
from opmatsp_allocator.plots.scene import WAITING, Scene
from opmatsp_allocator.plots.style import colour
from opmatsp_allocator.travel.grid import OCCUPIED, OccupancyMap
from opmatsp_allocator.travel.lanes import Lane, LaneGraph, Node


def spot(frame, tint):
    """The middle of the pixels of this colour above the legend, if there are any."""
    pixels = np.asarray(frame.convert("RGB"))[:-34]
    rows, columns = np.nonzero((pixels == ImageColor.getrgb(tint)).all(axis=2))
    return np.array([columns.mean(), rows.mean()]) if len(rows) else None


def test_a_gif_shows_the_drive_and_the_wait(crossing, tmp_path):
    plots.save_animation(plots.animate_plan(*crossing()), tmp_path / "plan.GIF")
    with Image.open(tmp_path / "plan.GIF") as film:
        assert film.info["loop"] == 0
        seen = [(spot(it, colour(0)), spot(it, WAITING)) for it in ImageSequence.Iterator(film)]
    times = np.linspace(0, 15, len(seen))
    x, y = np.array([robot for robot, _ in seen]).T
    metres = 10 * (x - x[0]) / (x[-1] - x[0])
    assert metres == pytest.approx(np.interp(times, (0, 4, 7, 13), (0, 4, 4, 10)), abs=0.05)
    assert np.ptp(y) < 1
    ringed = [ring is not None and math.dist(robot, ring) < 2 for robot, ring in seen]
    assert ringed == [4 <= time < 7 for time in times]


def test_a_long_gif_is_bounded_and_says_that_robots_jump(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(gif, "MAX_FRAMES", 40)
    path = [(time, 0, 100 * (time % 2)) for time in range(1000)]
    plots.save_animation(plots.animate_paths({"r": path}), tmp_path / "long.gif")
    with Image.open(tmp_path / "long.gif") as film:
        assert (film.n_frames, film.size) == (40, (gif.WIDTH, gif.MAX_HEIGHT))
    assert "an .html file shows all" in caplog.text


def test_walls_and_lanes_are_drawn_where_the_robots_meet_them():
    cells = np.zeros((6, 10), np.int8)
    cells[4, 7] = OCCUPIED
    grid = OccupancyMap(cells, 1.0)
    lanes = LaneGraph([Node("a", 1, 1), Node("b", 9, 1)], [Lane("", "a", "b")], backdrop=grid)
    for distance, on_lane in ((grid, False), (lanes, True)):
        scene = Scene(plots.animate_paths({"r": [(0, 1, 1)]}, distance), 600, 600)
        floor = scene.floor().convert("L")
        places = scene.pixels([(7.5, 4.5), (7.5, 2.5), (3, 1)]).astype(int).tolist()
        wall, free, lane = (floor.getpixel(tuple(place)) for place in places)
        assert floor.size == scene.size
        assert (wall, free, lane < 255) == (185, 255, on_lane)


def test_the_plot_of_a_plan_with_traffic_has_the_heat_map(crossing):
    def heat(plan):
        axes = plots.plot_plan(problem, plan).axes
        return [it for each in axes for it in each.collections if it.get_gid() == "waits"]

    problem, plan = crossing()
    (squares,) = heat(plan)
    middles = [square.vertices[:4].mean(axis=0) for square in squares.get_paths()]
    assert np.array(middles) == pytest.approx(np.array([(5, 10), (4, 5)]))
    assert squares.get_array().tolist() == [1, 3]
    assert heat(replace(plan, paths={})) == []


def test_the_routes_of_a_plan_with_traffic_are_its_paths(crossing):
    problem, plan = crossing()
    plan.paths["a"][3:3] = [(5.5, 4, 3.5)]
    lines = plots.plot_routes(problem, plan).axes[0].collections
    assert sum(
        np.hypot(*np.diff(way, axis=0).T).sum() for it in lines for way in it.get_segments()
    ) == pytest.approx(25)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "problem",
    [
        Problem([], []),
        Problem([Robot("r", (1e15, 0))], [Task("t", "move", (1e15, 0), destination=(1e15, 0))]),
        Problem([Robot("倉\n\ud800", (0, 0), ready_at=9)], []),
    ],
    ids=["nothing", "one point", "no tasks"],
)
def test_odd_problems_are_played(problem, tmp_path):
    animation = plots.animate_plan(problem, solve(problem, "nearest"))
    plots.save_animation(animation, tmp_path / "odd.gif")
    plots.save_animation(animation, tmp_path / "odd.html")
    with Image.open(tmp_path / "odd.gif") as film:
        assert (spot(film, colour(0)) is not None) == bool(problem.robots)
    assert (tmp_path / "odd.html").read_text("utf-8").count('"colour"') == len(problem.robots)


@pytest.mark.parametrize(
    "path", [[], [(0, 0)], [(0, 0, math.nan)], [(0, 0, 0), (1, 0)], "way", [(1, 0, 0), (0, 1, 1)]]
)
def test_a_bad_path_is_refused_by_its_robot(path):
    with pytest.raises(InputError, match=r"robot 'r': .*path"):
        plots.animate_paths({"r": path})


def test_another_suffix_a_matrix_and_another_problem_are_refused(crossing, tmp_path):
    problem, plan = crossing()
    with pytest.raises(InputError, match=r"must end in \.gif or \.html"):
        plots.save_animation(plots.animate_plan(problem, plan), tmp_path / "plan.mp4")
    with pytest.raises(InputError, match="travel matrix"):
        plots.animate_plan(Problem([], [], travel=[]), plan)
    with pytest.raises(InputError, match="not one of this problem"):
        plots.animate_plan(problem, crossing("c", "d")[1])
