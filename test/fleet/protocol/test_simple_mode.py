"""Robots that only send poses, and follow the waypoints with a planner of their own."""

import math

import pytest

from opmatsp_allocator.fleet.messages import Decision, Health, Phase, TaskReport, TaskState
from opmatsp_allocator.fleet.settings import RobotProfile, Site
from test.fleet.support import Warehouse, move, pick


@pytest.fixture
def warehouse():
    site = Site(robots=(RobotProfile("a"), RobotProfile("b")))
    warehouse = Warehouse(site=site, mode="simple", stall_time=30.0)
    drive(warehouse, "a", (0, 0))
    drive(warehouse, "b", (0, 200))
    return warehouse


def drive(warehouse, name, *places):
    for place in places:
        if before := warehouse.robot(name).position:
            warehouse.run(min(20.0, math.dist(before, place)) / 1.5)
        warehouse.dispatcher.on_pose(name, place, warehouse.clock)
        warehouse.tick()


def waypoints(warehouse, name):
    return warehouse.sequences[name][-1].waypoints


def test_progress_is_read_from_the_poses(warehouse):
    warehouse.submit(pick("t0", (5, 0), (5, 5)), move("t1", (9, 0), (20, 0)))
    warehouse.run(3)
    assert waypoints(warehouse, "a") == ((5, 0), (5, 5), (5, 0), (9, 0), (20, 0))
    drive(warehouse, "a", (4, 0), (6, 0.2))
    assert warehouse.state("t0") is TaskState.EXECUTING
    assert waypoints(warehouse, "a") == ((5, 5), (5, 0), (9, 0), (20, 0))
    drive(warehouse, "a", (5, 4.8))
    warehouse.restart_allocator()
    drive(warehouse, "a", (5, 3), (5, 0), (9, 0), (20, 0))
    assert warehouse.all_ended() and waypoints(warehouse, "a") == ()


def test_what_was_published_stays_put(warehouse):
    warehouse.submit(*(move(f"t{n}", (10 + n, 0), (11 + n, 0)) for n in range(3)))
    warehouse.run(3)
    drive(warehouse, "b", (11, 0.9))
    warehouse.submit(move("urgent", (1, 0), (2, 0), priority=9))
    warehouse.run(100)
    assert warehouse.robot("a").health is Health.STALLED
    assert warehouse.listed("a")[:3] == ["t0", "t1", "t2"]
    assert not {"t0", "t1", "t2"} & set(warehouse.listed("b"))


def test_an_operator_can_move_a_published_task(warehouse):
    warehouse.submit(move("t", (10, 0), (11, 0)))
    warehouse.run(40)
    assert warehouse.resolve("t", Decision.RETRY).ok
    warehouse.run(1)
    assert (warehouse.listed("a"), warehouse.listed("b")) == ([], ["t"])


def test_a_parked_robot_with_a_silent_pose_is_not_dead(warehouse):
    warehouse.run(120)
    warehouse.submit(pick("t", (5, 0)))
    warehouse.run(1)
    assert warehouse.listed("a") == ["t"] and warehouse.robot("a").health is Health.OK


def test_a_cancel_leads_the_pod_back(warehouse):
    warehouse.submit(move("t", (5, 0), (20, 0)))
    drive(warehouse, "a", (1, 0), (5, 0), (9, 0))
    assert warehouse.cancel("t").ok
    warehouse.tick()
    assert waypoints(warehouse, "a") == ((5, 0),)
    drive(warehouse, "a", (5, 0))
    assert warehouse.state("t") is TaskState.CANCELLED


def test_a_report_needs_no_ticket(warehouse):
    warehouse.submit(move("t", (5, 0), (20, 0)))
    warehouse.tick()
    warehouse.receive(TaskReport(robot_id="a", task_id="t", ticket=0, phase=Phase.DONE))
    assert warehouse.state("t") is TaskState.DONE
