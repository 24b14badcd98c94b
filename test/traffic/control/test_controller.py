import json
import math
import random
from itertools import combinations

import pytest

from opmatsp_allocator import InfeasibleError, InputError
from opmatsp_allocator.traffic.control import Goal, TrafficController
from opmatsp_allocator.traffic.floors import roadmap_of
from test.traffic.control.support import FLOORS, drawn, lanes_of

LOOP = (".....", ".###.", ".....")


def controller_on(floor, **robots):
    distance, places = floor
    controller = TrafficController(roadmap_of(distance, places, distance.robot_radius))
    for name, place in robots.items():
        controller.add_robot(name, place, 1.0, 0.0)
    return controller


def drive(controller, names, start=0, seconds=40):
    """The named robots each make a released drive in each second. Returns where they end."""
    for now in range(start, start + seconds):
        controller.poll(now)
        for route in map(controller.route, names):
            controller.on_progress(route.robot_id, route.start + bool(route.released), now + 1)
    controller.poll(start + seconds)
    return [controller.route(name).waypoints[0] for name in names]


def released(route):
    return dict(enumerate(route.waypoints[: route.released + 1], route.start))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", FLOORS)
def test_releases_are_exclusive_and_final_whatever_happens_in_whichever_order(name, seed):
    """Goals change, robots halt, the clock jumps and the controller restarts."""
    chance, (make, count) = random.Random(seed), FLOORS[name]
    floor = make()
    places, ids = floor[1], [f"r{number}" for number in range(count)]
    controller = controller_on(floor, **dict(zip(ids, chance.sample(places, count), strict=True)))
    goals = {robot: [Goal(chance.choice(places), 2.0) for _ in range(4)] for robot in ids}
    routes, halted, now = {}, set(), 0.0
    for turn in range(4000):
        robot, event = chance.choice(ids), chance.random()
        now += chance.choice([1, 500, -3]) if chance.random() < 0.1 else 0.01
        if event < 0.02:
            stored = json.loads(json.dumps(controller.state()))
            controller = TrafficController(controller.roadmap, stored)
            assert all(controller.route(each) == route for each, route in routes.items())
        elif event < 0.05 and turn < 300:
            controller.set_halted(robot, True, now)
            halted.add(robot)
        elif event < 0.1 and turn < 300 and goals[robot]:
            goals[robot][chance.randrange(len(goals[robot]))] = Goal(chance.choice(places))
        elif event < 0.3 and robot in halted:
            controller.set_halted(robot, False, now)
            halted.remove(robot)
        elif route := routes.get(robot):
            controller.on_progress(robot, route.start + chance.randint(0, route.released), now)
            if route.at_goal:
                goal = controller.roadmap.points[controller.roadmap.node_at(goals[robot][0].place)]
                assert route.waypoints[0] == tuple(goal)
                del goals[robot][0]
        controller.set_goals(robot, goals[robot][:3], now)
        for each in ids if turn == 0 else ():
            controller.set_goals(each, goals[each][:3], now)
        for route in controller.poll(now):
            before = released(routes.get(route.robot_id, route))
            kept = {number: at for number, at in before.items() if number >= route.start}
            assert kept.items() <= released(route).items()
            assert route.robot_id not in halted or released(route) == kept
            routes[route.robot_id] = route
        for one, other in combinations(routes.values(), 2):
            gaps = [
                math.dist(a, b) for a in released(one).values() for b in released(other).values()
            ]
            assert min(gaps) >= max(1e-6, 2 * controller.roadmap.radius - 1e-6)
        if not any(goals.values()):
            return
    pytest.fail(f"{controller.waits()} still wait, and {controller.unrouted()} have no route")


def test_a_route_is_released_a_little_at_a_time_and_never_beyond_its_first_goal():
    controller = controller_on(drawn("......"), a=(0, 0))
    controller.set_goals("a", [Goal((3, 0), 5.0), Goal((5, 0))], 0)
    (route,) = controller.poll(0)
    assert route.waypoints == tuple((x, 0) for x in range(6))
    assert (route.start, route.released, route.at_goal) == (0, 2, False)
    assert controller.expected_end("a", [Goal((3, 0))]) == 8
    assert drive(controller, "a") == [(3, 0)]
    assert controller.route("a").at_goal
    controller.set_goals("a", [Goal((5, 0))], 40)
    assert drive(controller, "a", 40) == [(5, 0)]


def test_time_frees_no_place_and_the_wait_has_a_name():
    controller = controller_on(drawn("......"), a=(1, 0), b=(0, 0))
    controller.set_goals("a", [Goal((5, 0))], 0)
    controller.set_goals("b", [Goal((4, 0))], 0)
    for now in (0, 1, 1e3, 1e9):
        controller.poll(now)
        assert controller.route("b").released == 0
        assert controller.waits() == {"b": "a"}
    controller.on_progress("a", 1, 1e9)
    controller.poll(1e9)
    assert released(controller.route("b")) == {0: (0, 0), 1: (1, 0)}


@pytest.mark.parametrize("known", [True, False])
def test_others_go_round_a_robot_that_is_halted_or_merely_very_late(known):
    controller = controller_on(drawn(*LOOP), a=(1, 0), b=(0, 0))
    controller.set_goals("a", [Goal((2, 0))], 0)
    controller.set_goals("b", [Goal((4, 0))], 0)
    controller.poll(0)
    assert (3, 0) in controller.route("b").waypoints
    controller.set_halted("a", known, 0)
    assert drive(controller, "b", seconds=14 if known else 60) == [(4, 0)]
    assert released(controller.route("a")) == {0: (1, 0), 1: (2, 0)}


def test_a_robot_behind_a_halted_one_names_it_and_goes_on_once_that_is_removed():
    controller = controller_on(drawn("....."), a=(2, 0), b=(0, 0))
    controller.set_halted("a", True, 0)
    controller.set_goals("b", [Goal((4, 0))], 0)
    assert drive(controller, "b") == [(0, 0)]
    assert (controller.waits(), controller.unrouted()) == ({"b": "a"}, {"b": (4, 0)})
    assert controller.expected_end("b", [Goal((4, 0))]) is None
    controller.remove_robot("a")
    assert drive(controller, "b", 40) == [(4, 0)]


def test_an_idle_robot_makes_way_but_one_that_charges_is_driven_round():
    for dwell, stays in ((None, False), (math.inf, True)):
        controller = controller_on(drawn(*LOOP), a=(2, 0), b=(1, 0))
        controller.set_goals("a", [Goal((2, 0), dwell)] if dwell else [], 0)
        controller.set_goals("b", [Goal((3, 0))], 0)
        a, b = drive(controller, "ab")
        assert (a == (2, 0), b) == (stays, (3, 0))


def test_robots_swap_places_at_the_bottom_of_a_dead_end():
    controller = controller_on(drawn("#####.", "......", "#####."), a=(0, 1), b=(1, 1))
    controller.set_goals("b", [Goal((0, 1))], 0)
    assert drive(controller, "ab")[1] == (0, 1)
    controller.set_goals("a", [Goal((1, 1))], 40)
    assert drive(controller, "ab", 40) == [(1, 1), (0, 1)]


def test_nobody_is_pushed_down_a_lane_with_no_way_back():
    places = [(0, 0), (2, 0), (4, 0), (2, 9), (2, -1)]
    floor = lanes_of(places, [(0, 1), (1, 0), (1, 2), (2, 1), (1, 3), (3, 1), (1, 4)])
    controller = controller_on(floor, a=(2, 0), b=(0, 0))
    controller.set_goals("b", [Goal((4, 0))], 0)
    assert drive(controller, "ab") == [(2, 9), (4, 0)]


def test_a_robot_joins_on_a_horizon_but_not_on_what_is_released():
    controller = controller_on(drawn("......", "####.#"), a=(0, 0))
    controller.set_goals("a", [Goal((5, 0))], 0)
    controller.poll(0)
    with pytest.raises(InfeasibleError, match=r"at \(2, 0\): robot 'a' holds that place"):
        controller.add_robot("b", (2, 0), 1.0, 0)
    controller.add_robot("b", (4, 0), 1.0, 0)
    assert drive(controller, "ab") == [(5, 0), (4, 1)]


def test_bad_input_is_refused_and_changes_nothing():
    controller = controller_on(drawn("....."), a=(0, 0))
    controller.set_goals("a", [Goal((4, 0))], 0)
    controller.poll(0)
    state, other = controller.state(), controller_on(drawn("....")).roadmap
    for call, message in [
        (lambda: controller.on_progress("a", 3, 1), "waypoint 3, which is not released"),
        (lambda: controller.set_goals("x", [], 1), "knows no robot 'x'"),
        (lambda: controller.set_goals("a", [Goal((1, 0), math.nan)], 1), "dwell must be"),
        (lambda: controller.add_robot("a", (4, 0), 1.0, 1), "has joined already"),
        (lambda: controller.add_robot("b", (4, 0), 0.0, 1), "speed must be above 0"),
        (lambda: TrafficController(other, state), "another map"),
        (lambda: TrafficController(other, state | {"format": 2}), "unknown format 2"),
        (lambda: TrafficController(other, release_distance=0), "must be above 0"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    assert controller.state() == state
