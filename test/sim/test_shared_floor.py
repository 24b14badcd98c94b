"""Runs among robots that block each other, judged by where the bodies were."""

import json
import math
import random
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from click.testing import CliRunner

from opmatsp_allocator import InfeasibleError, Robot
from opmatsp_allocator.cli.simulate import simulate as command
from opmatsp_allocator.files import save_problem
from opmatsp_allocator.fleet.agent import Action
from opmatsp_allocator.fleet.dispatcher import Dispatcher
from opmatsp_allocator.fleet.settings import Settings, Station
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.sim.baseline import NearestDispatcher
from opmatsp_allocator.sim.run import simulate
from opmatsp_allocator.sim.shared_floor import SharedFloor
from opmatsp_allocator.sim.sweep import NEAREST, Trial, Workload
from opmatsp_allocator.sim.sweep import play as play_trial
from opmatsp_allocator.travel import Manhattan
from test.fleet.support import move, pick
from test.traffic.control.support import FLOORS, drawn

SETTINGS = Settings(solver="search", iterations=5, lift_time=1.0, lower_time=0.5, window_time=5.0)
OPEN_FLOOR = Manhattan(), [(x * 1.3, y * 0.9 + x * 0.1) for x in range(4) for y in range(4)]


def play(distance, robots, stream, settings=SETTINGS, floor=None, **options):
    floor = floor or SharedFloor(distance, robots, [request for _, request in stream])
    figures = simulate(robots, stream, distance, settings, floor=floor, **options)
    assert least_gap(floor.paths()) >= max(2 * floor.controller.roadmap.radius - 1e-6, 1e-3)
    return figures, floor


def least_gap(paths):
    """Exact: between two of their rows, two robots both drive straight."""
    gaps = [math.inf]
    for pair in combinations(map(np.array, paths.values()), 2):
        times = np.union1d(pair[0][:, 0], [*pair[1][:, 0], 1e12])
        one, other = (np.interp(times, it[:, 0], it[:, 1] + 1j * it[:, 2]) for it in pair)
        apart, change = (one - other)[:-1], np.diff(one - other)
        share = -(apart * change.conj()).real / np.maximum(abs(change) ** 2, 1e-30)
        gaps.append(abs(apart + share.clip(0, 1) * change).min())
    return min(gaps)


def random_hold_ups(chance):
    """Most are none, and a few last a hundred times as long as a drive."""
    return lambda: 10 ** chance.uniform(-2, 2) if chance.random() < 0.1 else 0.0


def random_stream(chance, places, count):
    stream = []
    for number in range(count):
        pod, target = chance.sample(places, 2)
        picking = pick(f"t{number}", pod, target, service_time=chance.choice([0.0, 3.0]))
        stream.append((number * 2.0, chance.choice([picking, move(f"t{number}", pod, target)])))
    return stream


@pytest.mark.parametrize(("seed", "sort"), [(0, Dispatcher), (1, NearestDispatcher)])
@pytest.mark.parametrize("name", [*FLOORS, "open floor"])
def test_no_delay_causes_a_collision_or_a_deadlock(name, seed, sort):
    chance, (make, count) = random.Random(seed), FLOORS.get(name, (lambda: OPEN_FLOOR, 5))
    distance, places = make()
    starts = enumerate(chance.sample(places, count))
    robots = [Robot(f"r{at}", place, speed=chance.choice([0.7, 1, 2])) for at, place in starts]
    stream = random_stream(chance, places, 10)
    floor = SharedFloor(
        distance,
        robots,
        [request for _, request in stream],
        getattr(distance, "robot_radius", 0.4),
        hold_up=random_hold_ups(chance),
    )
    done = []
    figures, _ = play(
        distance, robots, stream, floor=floor, dispatcher_type=sort, on_task_done=done.append
    )
    assert len(done) == len(stream)
    assert figures.blocked_time > 0
    requests, paths, roadmap = (
        {it.id: it for _, it in stream},
        floor.paths(),
        floor.controller.roadmap,
    )
    for task in done:
        request, (times, *track) = requests[task.task], np.array(paths[task.robot]).T
        at_end = [np.interp(task.end, times, axis) for axis in track]
        end = roadmap.points[roadmap.node_at(request.destination or request.pod)]
        assert at_end == pytest.approx(end)
    for robot in robots:
        steps = np.diff(paths[robot.id], axis=0)
        assert (np.hypot(steps[:, 1], steps[:, 2]) <= steps[:, 0] * robot.speed + 1e-6).all()


@pytest.mark.parametrize("seed", range(3))
def test_stations_chargers_and_parking_in_dead_ends(seed, monkeypatch):
    monkeypatch.setattr("opmatsp_allocator.sim.run._HEARTBEAT_PERIOD", 10.0)
    chance = random.Random(seed)
    distance, places = drawn(".#.#.#.#.", ".........", ".#######.", ".........", "#.#.#.#.#")
    station, chargers, parking = (4.0, 0.0), ((0.0, 0.0), (4.0, 3.0)), ((1, 4), (3, 4), (6, 1))
    pods = [place for place in places if place not in (station, *chargers)]
    robots = [Robot(f"r{at}", place) for at, place in enumerate(chance.sample(pods, 4))]
    stream = [
        (number // 6 * 250.0, pick(f"t{number}", chance.choice(pods), station, service_time=2.0))
        for number in range(12)
    ]
    seen = set()

    class FloorWithBatteries(SharedFloor):
        def new_robot(self, profile, *given, **options):
            profile = replace(profile, battery_range=200.0)
            return super().new_robot(profile, *given, battery=0.4, charge_time=30.0, **options)

        def hear(self, name):
            robot = self.robots[name]
            if robot.step and robot.step.action is not Action.DRIVE:
                assert robot.position == robot.step.place
                seen.add(robot.step.action)
            if robot.step is None and robot.position in parking and robot.body.odometer:
                seen.add("parked")
            super().hear(name)

    def dispatcher(settings, site, *given):
        return Dispatcher(settings, replace(site, chargers=chargers, parking=parking), *given)

    requests = [request for _, request in stream]
    floor = FloorWithBatteries(distance, robots, requests, hold_up=random_hold_ups(chance))
    stations = [Station("s", station, 2)]
    play(distance, robots, stream, floor=floor, dispatcher_type=dispatcher, stations=stations)
    assert seen == {Action.LIFT, Action.SERVE, Action.LOWER, Action.CHARGE, "parked"}


def test_a_wait_at_a_crossing_that_can_be_checked_by_hand():
    distance, _ = drawn("#.#", "...", "#.#")
    robots = [Robot("a", (0, 1)), Robot("b", (1, 0))]
    stream = [(0.0, move("across", (0, 1), (2, 1))), (0.0, move("up", (1, 0), (1, 2)))]
    figures, floor = play(distance, robots, stream, Settings(solver="search", iterations=5))
    assert floor.paths() == {
        "a": [(0, 0, 1), (1, 1, 1), (2, 2, 1)],
        "b": [(0, 1, 0), (2, 1, 0), (3, 1, 1), (4, 1, 2)],
    }
    assert (figures.duration, figures.blocked_time, figures.blocked_share) == (4, 2, 0.25)
    assert figures.utilisation == 0.5


def test_a_robot_alone_does_as_it_would_without_traffic():
    distance, places = drawn(".....", ".###.", ".....")
    robots, stream = [Robot("a", places[0], speed=2)], random_stream(random.Random(0), places, 6)
    alone = simulate(robots, stream, distance, SETTINGS)
    figures, _ = play(distance, robots, stream)
    assert vars(figures) == pytest.approx(vars(alone) | {"blocked_time": 0, "blocked_share": 0})


def test_work_leaves_a_robot_that_is_stuck_in_a_queue():
    """`b` would be done beside the last pod in 4 s, but must wait a minute for the station."""
    distance, _ = drawn(*["." * 30] * 3)
    robots = [Robot("a", (0, 0)), Robot("b", (2, 1)), Robot("c", (29, 1))]
    stream = [
        (0.0, pick("long", (0, 0), (1, 0), service_time=60.0)),
        (2.0, pick("queued", (2, 1), (1, 0))),
        (2.5, move("last", (3, 1), (4, 1))),
    ]
    done = []
    play(
        distance, robots, stream, Settings(solver="search", iterations=5), on_task_done=done.append
    )
    assert (done[0].task, done[0].robot) == ("last", "c")
    assert done[0].lift < 31


def test_robots_that_cannot_pass_each_other_are_named():
    distance, _ = drawn("......")
    robots = [Robot("a", (0, 0)), Robot("b", (3, 0))]
    with pytest.raises(InfeasibleError, match=r"'a' is blocked at \(0, 0\) .* 't': robot 'b' at"):
        play(distance, robots, [(0.0, move("t", (0, 0), (5, 0)))])


def test_a_robot_that_is_not_ready_is_waited_for():
    distance, _ = drawn("....", "##.#")
    robots = [Robot("a", (0, 0)), Robot("b", (2, 0), ready_at=50)]
    figures, floor = play(distance, robots, [(0.0, move("t", (0, 0), (3, 0)))])
    assert floor.paths()["b"][1:] == [(50, 2, 0), (51, 2, 1)]
    assert 50 < figures.duration < 56


def test_robots_with_one_start_spread_out_as_far_as_there_is_room():
    distance, places = drawn("..", "..")
    stream = [(0.0, move("t", (0, 0), (1, 1)))]
    robots = [Robot(f"r{number}", (0, 0)) for number in range(5)]
    _, floor = play(distance, robots[:3], stream)
    assert [path[0][1:] for path in floor.paths().values()] == places[:3]
    with pytest.raises(InfeasibleError, match="no room for robot 'r4'"):
        play(distance, robots, stream)


def test_a_sweep_s_run_gives_its_tracks_on_request():
    stream = [(2.0, move("t", (0, 0), (1, 0)))]
    workload = Workload([Robot("a", (0, 0))], stream, Manhattan(), traffic=True)
    outcome = play_trial(workload, Trial(1, NEAREST, 0, SETTINGS, recorded=True), lambda: None)
    assert outcome.tracks["a"].path.tolist() == [[2, 0, 0], [3, 0, 0], [4, 1, 0], [4.5, 1, 0]]


def test_the_command_reports_the_time_blocked_for_each_size_and_only_with_traffic(tmp_path):
    save_problem(uniform_problem(2, 8, 5, 5), tmp_path / "p.json")
    words = [
        str(tmp_path / "p.json"),
        "--set",
        "solver=search",
        "--iterations",
        "5",
        "--workers",
        "1",
    ]

    def output(*more):
        return CliRunner().invoke(command, [*words, *more], catch_exceptions=False).stdout

    rows = json.loads(output("--traffic", "--fleet-size", "1,6", "--json"))["results"]
    assert [row["blocked_time"] > 0 for row in rows] == [False, False, True, True]
    assert rows[3]["blocked_share"] == pytest.approx(
        rows[3]["blocked_time"] / 6 / rows[3]["duration"]
    )
    assert json.loads(output("--traffic", "--fleet-size", "6", "--json"))["results"] == rows[2:]
    assert "blocked s" in output("--traffic", "--robot-radius", "0.6")
    assert "blocked" not in output() + output("--json")
