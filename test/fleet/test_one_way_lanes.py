"""The dispatcher and simulated robots where the way back is not the way out."""

import pytest

from opmatsp_allocator.fleet.messages import Health, TaskState
from opmatsp_allocator.fleet.protocol.visits import Stop, Trail, Visit
from opmatsp_allocator.fleet.settings import Settings, Site
from opmatsp_allocator.fleet.state.layout import Layout
from opmatsp_allocator.sim.body import Body
from opmatsp_allocator.travel.lanes import Lane, LaneGraph, Node
from test.fleet.support import Warehouse, move, pick

PLACES = {"a": (0, 0), "b": (10, 0), "c": (10, 5), "d": (0, 5), "in": (-8, 0), "out": (13, 0)}
A, B, C, D, SOURCE, SINK = PLACES.values()


def ring(limit=float("inf")):
    """30 m round, with a lane that only leads in and one that only leads out."""
    ends = [("b", "c"), ("c", "d"), ("d", "a"), ("in", "a"), ("b", "out")]
    return LaneGraph(
        [Node(name, *place) for name, place in PLACES.items()],
        [Lane("", "a", "b", speed_limit=limit), *(Lane("", *each) for each in ends)],
    )


@pytest.mark.parametrize(("limit", "seconds"), [(1.0, 8 + 30), (0.5, 8 + 40)])
def test_a_pick_is_forecast_and_driven_round_the_ring(limit, seconds):
    warehouse = Warehouse({"r": SOURCE}, distance=ring(limit), lift_time=0.0, lower_time=0.0)
    began = warehouse.now
    warehouse.submit(pick("t", A, B))
    warehouse.until_state("t", TaskState.RELEASED)
    assert warehouse.sequences["r"][-1].tasks[0].expected_cost == seconds
    healths = set()
    warehouse.until(lambda: healths.add(warehouse.robot("r").health) or warehouse.all_ended())
    assert healths == {Health.OK}
    assert warehouse.done == [("t", "r")]
    assert seconds <= warehouse.now - began < seconds + 4
    assert warehouse.agvs["r"].robot.body.odometer == pytest.approx(38)


def test_the_robot_behind_the_pod_goes_and_not_the_one_just_past_it():
    warehouse = Warehouse({"past": C, "behind": A}, distance=ring())
    warehouse.submit(move("t", B, C))
    warehouse.finish()
    assert warehouse.done == [("t", "behind")]


@pytest.mark.parametrize(
    ("task", "reason"),
    [
        (pick("t", A, SINK), "its station cannot be left"),
        (move("t", A, SINK), "its destination cannot be left"),
        (move("t", A, SOURCE), "no way from its pod"),
        (pick("t", SINK, SINK), "can reach its pod and leave again"),
    ],
)
def test_no_robot_is_sent_into_a_dead_end(task, reason):
    site = Site(parking=(SINK, D))
    warehouse = Warehouse({"r": B}, distance=ring(), site=site, park_after=1.0)
    warehouse.submit(task)
    warehouse.until(lambda: warehouse.agvs["r"].position == D)
    assert reason in warehouse.task("t").reason


def test_the_way_to_a_charger_is_not_the_way_from_it():
    layout = Layout(ring(), Site(chargers=(A, SINK)), Settings())
    assert (layout.to_charger([B]), layout.from_charger([B])) == ([20], [10])


def test_a_node_passed_between_two_poses_on_lanes_is_not_simply_missed():
    layout, trail = Layout(ring(), Site(), Settings()), Trail()
    for now, position in ((0.0, (7.0, 0.0)), (6.0, (10.0, 3.0)), (7.0, (10.0, 4.0))):
        trail.add(position, now, 1.0, idle=False)
        visit = trail.visit(layout, "aim", Stop(B, 0.0), now, 1.0)
    assert visit is Visit.UNSURE


def test_a_body_keeps_to_the_limit_and_does_not_turn_on_a_one_way_lane():
    body = Body(A, 2.0, ring(0.5))
    body.drive(C, 0.0)
    assert body.arrives_at == 22.5
    body.advance(1.0)
    assert (body.position, body.odometer) == ((0.5, 0), 0.5)
    body.drive(A, 1.0)
    assert body.arrives_at == pytest.approx(30)
    body.advance(21.0)
    assert body.position == pytest.approx((10, 2))
    body.advance(31.0)
    assert (body.odometer, body.driving_time) == pytest.approx((30, 30))
