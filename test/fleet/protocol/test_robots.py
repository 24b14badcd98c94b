"""Robots join, leave, fall silent, stall, fail and run down."""

import math

import numpy as np
import pytest

from opmatsp_allocator.fleet.agent import Action
from opmatsp_allocator.fleet.messages import Code, Decision, Errand, Health, Phase, TaskState
from opmatsp_allocator.fleet.settings import RobotProfile, Site
from opmatsp_allocator.travel.grid import OccupancyMap
from test.fleet.support import Agv, Warehouse, move, pick

PAIR = {"near": (0, 0), "far": (0, 60)}


def test_a_robot_that_joins_takes_the_waiting_work():
    warehouse = Warehouse()
    warehouse.submit(pick("t", (3, 0)))
    warehouse.run(2)
    assert warehouse.task("t").reason == "no robot is working"
    warehouse.add_robot("late", (0, 0))
    warehouse.finish()
    assert warehouse.done == [("t", "late")]


def test_a_robot_out_of_service_finishes_its_pod_and_stays_out_after_a_restart():
    warehouse = Warehouse(PAIR)
    warehouse.submit(move("t0", (1, 0), (9, 0)), move("t1", (9, 0), (12, 0)))
    warehouse.until_state("t0", TaskState.EXECUTING)
    assert warehouse.dispatcher.set_robot_available("near", False, warehouse.clock).ok
    warehouse.restart_allocator()
    warehouse.finish()
    assert warehouse.done == [("t0", "near"), ("t1", "far")]
    assert warehouse.robot("near").health is Health.UNAVAILABLE
    assert warehouse.dispatcher.set_robot_available("x", False, 0).code is Code.UNKNOWN_ROBOT


def test_a_silent_robots_unstarted_tasks_go_to_others():
    warehouse = Warehouse(PAIR)
    warehouse.submit(*(move(f"t{n}", (10 + n, 0), (11 + n, 0)) for n in range(4)))
    warehouse.run(3)
    assert len(warehouse.listed("near")) > 1
    warehouse.agvs["near"].kill()
    warehouse.finish()
    assert {robot for _, robot in warehouse.done} == {"far"} and len(warehouse.done) == 4
    assert warehouse.robot("near").health is Health.SILENT


def test_two_robots_with_one_id_get_no_work_until_one_goes():
    warehouse = Warehouse({"r": (0, 0)})
    twin = warehouse.agvs["twin"] = Agv(warehouse, RobotProfile("r"), (1, 0), math.nan)
    twin.restart()
    warehouse.run(2)
    warehouse.submit(pick("t", (2, 0)))
    warehouse.run(20)
    assert warehouse.state("t") is TaskState.QUEUED
    assert warehouse.warnings[0] == "two executors use the id of robot 'r'"
    twin.kill()
    warehouse.finish()
    assert warehouse.done == [("t", "r")]


def test_a_robot_that_has_left_is_forgotten_after_an_hour():
    warehouse = Warehouse({"r": (0, 0)}, lease_time=1000.0)
    for step in range(16):
        warehouse.dispatcher.poll(warehouse.clock + 250 * step)
    assert warehouse.dispatcher.robot_ids == []


def test_a_robot_that_makes_no_progress_stops_winning_tasks_until_it_gets_another_chance():
    warehouse = Warehouse(PAIR, stall_time=20.0)
    warehouse.agvs["near"].jammed = True
    warehouse.submit(move("t0", (5, 0), (5, 1)))
    warehouse.until(lambda: warehouse.robot("near").health is Health.STALLED)
    warehouse.submit(move("t1", (1, 0), (1, 1)))
    warehouse.finish()
    assert {robot for _, robot in warehouse.done} == {"far"}
    warehouse.until(lambda: warehouse.robot("near").health is Health.OK, 100)


def test_a_long_service_is_no_stall_and_a_parked_robot_is_not_dead():
    warehouse = Warehouse({"r": (0, 0)}, stall_time=5.0)
    warehouse.submit(pick("t", (2, 0), service_time=30.0))
    for _ in range(60):
        warehouse.run(1)
        assert warehouse.robot("r").health is Health.OK
    assert warehouse.state("t") is TaskState.DONE


def _vanished_with_the_pod():
    warehouse = Warehouse(PAIR)
    warehouse.submit(move("t", (2, 0), (20, 0), pod_id="p"), pick("next", (2, 0), pod_id="p"))
    warehouse.until_phase("t", Phase.TO_TARGET)
    warehouse.agvs["near"].kill()
    warehouse.run(60)
    assert warehouse.state("t") is TaskState.NEEDS_OPERATOR
    assert "'near' fell silent" in warehouse.statuses["t"][-1].reason
    assert warehouse.listed("far") == []
    return warehouse


@pytest.mark.parametrize(
    ("decision", "pod_place", "state", "done"),
    [
        (Decision.RETRY, (2, 0), TaskState.DONE, ["t", "next"]),
        (Decision.DONE, (20, 0), TaskState.DONE, ["next"]),
        (Decision.FAIL, (2, 0), TaskState.FAILED, ["next"]),
    ],
)
def test_a_pod_that_vanished_with_its_robot_waits_for_an_operator(decision, pod_place, state, done):
    warehouse = _vanished_with_the_pod()
    warehouse.take_pod_off(warehouse.agvs["near"], pod_place)
    assert warehouse.resolve("t", decision).ok
    warehouse.agvs["near"].restart()
    warehouse.finish()
    assert warehouse.state("t") is state
    assert [task for task, _ in warehouse.done] == done


def test_a_robot_that_comes_back_with_the_pod_carries_on():
    warehouse = _vanished_with_the_pod()
    warehouse.restart_allocator()
    warehouse.agvs["near"].restart()
    warehouse.run(1)
    assert warehouse.resolve("t", Decision.RETRY).code is Code.WRONG_STATE
    warehouse.finish()
    assert warehouse.done == [("t", "near"), ("next", "near")]


def test_work_that_an_operator_wrote_off_too_soon_still_counts():
    warehouse = Warehouse(PAIR)
    warehouse.submit(pick("t", (9, 0)))
    warehouse.until_phase("t", Phase.TO_TARGET)
    warehouse.agvs["near"].cut_off()
    warehouse.run(30)
    assert warehouse.resolve("t", Decision.RETRY).ok
    warehouse.run(2)
    warehouse.agvs["near"].reconnect()
    warehouse.finish()
    assert warehouse.done == [("t", "near")]


def test_a_failed_task_is_retried_by_another_robot():
    warehouse = Warehouse(PAIR)
    warehouse.agvs["near"].fails = lambda step: "no path"
    warehouse.submit(pick("t", (2, 0)))
    warehouse.finish()
    assert (warehouse.done, warehouse.task("t").failures) == ([("t", "far")], 1)


@pytest.mark.parametrize("robots", [PAIR, {"near": (0, 0)}])
def test_a_task_fails_for_good_with_its_reason(robots):
    warehouse = Warehouse(robots)
    for agv in warehouse.agvs.values():
        agv.fails = lambda step: "the pod is stuck" if step.action is Action.DRIVE else ""
    warehouse.submit(pick("t", (2, 0)))
    warehouse.finish()
    task = warehouse.task("t")
    assert (task.state, task.failures) == (TaskState.FAILED, 3)
    assert task.reason == "robot 'near' failed: the pod is stuck"


def test_a_robot_that_fails_everything_is_rested():
    warehouse = Warehouse(PAIR)
    warehouse.agvs["near"].fails = lambda step: "no path"
    warehouse.submit(*(pick(f"t{n}", (n, 1)) for n in range(20)))
    warehouse.run(30)
    assert warehouse.robot("near").health is Health.STALLED
    assert sum(task.failures for task in warehouse.dispatcher.tasks(warehouse.clock)) == 5


def test_tasks_that_no_robot_can_do_say_so_and_block_nothing():
    cells = np.zeros((5, 21), np.int8)
    cells[:, 10] = 100
    warehouse = Warehouse({"r": (1.5, 1.5)}, distance=OccupancyMap(cells, 1.0), max_planned_tasks=1)
    warehouse.submit(
        move("cold", (2.5, 1.5), (3.5, 1.5), capability="cold", priority=9),
        move("beyond", (15.5, 1.5), (16.5, 1.5), priority=9),
        move("across", (5.5, 1.5), (16.5, 2.5), priority=9),
        move("plain", (7.5, 1.5), (8.5, 1.5)),
    )
    warehouse.until_state("plain", TaskState.DONE)
    assert "capability 'cold'" in warehouse.statuses["cold"][-1].reason
    assert "can reach its pod" in warehouse.statuses["beyond"][-1].reason
    assert "no way from its pod" in warehouse.statuses["across"][-1].reason
    assert warehouse.dispatcher.status(warehouse.clock).blocked == 3
    warehouse.add_robot("fridge", (8.5, 4.5), capabilities=("cold",))
    warehouse.add_robot("east", (20.5, 4.5))
    warehouse.until(lambda: len(warehouse.done) == 3)
    assert set(warehouse.done[1:]) == {("cold", "fridge"), ("beyond", "east")}


def test_work_for_a_busy_specialist_does_not_keep_the_others_idle():
    warehouse = Warehouse({"plain": (0, 0)}, max_planned_tasks=2)
    warehouse.add_robot("fridge", (0, 0), capabilities=("cold",))
    warehouse.run(1)
    warehouse.submit(*(pick(f"c{n}", (50, n), capability="cold") for n in range(5)))
    warehouse.submit(pick("t", (1, 0)))
    warehouse.run(5)
    assert warehouse.done == [("t", "plain")]


def test_the_faster_robot_wins_and_handling_takes_its_time():
    warehouse = Warehouse({"slow": (10, 0)}, lift_time=3.0, lower_time=2.0)
    warehouse.add_robot("fast", (0, 0), speed=4.0)
    warehouse.run(1)
    began = warehouse.now
    warehouse.submit(pick("t", (20, 0), (24, 0), service_time=5.0))
    warehouse.until_state("t", TaskState.DONE)
    assert warehouse.done == [("t", "fast")]
    assert warehouse.sequences["fast"][1].tasks[0].expected_cost == 5 + 3 + 1 + 5 + 1 + 2
    assert 17 <= warehouse.now - began <= 18


def test_no_robot_gets_work_that_would_leave_it_short_of_a_charger():
    warehouse = Warehouse({"mains": (0, 90)}, site=Site(chargers=((0, 0),)))
    warehouse.add_robot("weak", (0, 0), 0.5, battery_range=100.0)
    warehouse.run(1)
    # 45 m are above the reserve: the task's 24 m fit, but not with the 24 m back.
    warehouse.submit(move("t", (4, 0), (24, 0)))
    warehouse.finish()
    assert warehouse.done == [("t", "mains")]


@pytest.mark.parametrize("dispatch_idle", [True, False])
def test_a_robot_charges_for_a_long_task_but_not_for_an_impossible_one(dispatch_idle):
    warehouse = Warehouse(site=Site(chargers=((0, 0),)), dispatch_idle=dispatch_idle)
    agv = warehouse.add_robot("r", (1, 0), 0.5, battery_range=100.0)
    warehouse.submit(move("long", (4, 0), (30, 0)), move("endless", (4, 1), (60, 0)))
    warehouse.until_state("long", TaskState.DONE)
    assert agv.robot.battery >= 0.05 + 0.3
    assert "battery" in warehouse.task("endless").reason


def test_low_robots_take_turns_at_one_charger_and_come_back():
    warehouse = Warehouse(site=Site(chargers=((0, 0),)))
    low = warehouse.add_robot("low", (3, 0), 0.15)
    lower = warehouse.add_robot("lower", (6, 0), 0.1)
    warehouse.run(1)
    assert warehouse.robot("low").reason == "no charger is free"
    warehouse.until(lambda: warehouse.robot("lower").health is Health.CHARGING, 10)
    warehouse.restart_allocator()
    while min(low.robot.battery, lower.robot.battery) < 0.85 and warehouse.now < 200:
        warehouse.tick()
        errands = [agv.robot.agent.sequence.errand for agv in (low, lower)]
        assert errands.count(Errand.CHARGE) <= 1
    warehouse.run(10)
    assert [robot.health for robot in map(warehouse.robot, ("low", "lower"))] == [Health.OK] * 2
    assert (low.position, lower.position) == ((3, 0), (6, 0))


def test_idle_robots_park_one_to_a_place():
    site = Site(parking=((0, 5), (0, 9)))
    warehouse = Warehouse({"a": (0, 4), "b": (0, 5), "c": (0, 0)}, site=site)
    warehouse.run(30)
    assert [agv.position for agv in warehouse.agvs.values()] == [(0, 9), (0, 5), (0, 0)]
