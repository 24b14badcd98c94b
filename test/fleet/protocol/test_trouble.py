"""Nothing is held for ever in silence: robots that break down, go deaf, or stand in the way."""

import pytest

from opmatsp_allocator.fleet.messages import Code, Decision, Health, Phase, TaskState
from opmatsp_allocator.fleet.settings import Site, Station
from test.fleet.support import Warehouse, move, pick

FOR_ONE = Site(stations=(Station("s", (9, 9), 1),))
PAIR = {"near": (0, 0), "far": (0, 20)}


def picks(count):
    return [pick(f"t{n}", (3 + n, 0), (9, 9)) for n in range(count)]


def test_attempts_are_spaced_out():
    warehouse = Warehouse({"r": (2, 0)}, solver="nearest")
    warehouse.agvs["r"].faults.lift_fails = True
    warehouse.submit(pick("t", (2, 0)))
    warehouse.run(3)
    warehouse.agvs["r"].faults.lift_fails = False
    warehouse.finish(20)
    assert (warehouse.state("t"), warehouse.task("t").failures) == (TaskState.DONE, 1)


@pytest.mark.parametrize("fault", ["broken", "jammed"])
def test_an_operator_is_told_of_a_robot_stuck_under_a_pod_and_can_free_its_station(fault):
    warehouse = Warehouse(PAIR, site=FOR_ONE, solver="nearest", stall_time=5.0)
    warehouse.submit(pick("t", (2, 0), (9, 9), service_time=30.0, priority=1), *picks(1))
    warehouse.until_phase("t", Phase.TO_TARGET)
    assert warehouse.resolve("t", Decision.FAIL).code is Code.WRONG_STATE
    agv = warehouse.agvs["near"]
    setattr(agv.faults if fault == "broken" else agv, fault, True)
    warehouse.run(7)
    alert = warehouse.causes()["stuck task"]
    assert alert.error and "task 't' has its station" in warehouse.causes()["standstill"].text
    for text in (alert.text, warehouse.task("t").reason, warehouse.robot("near").reason):
        assert "`opmatsp resolve t retry`" in text
    warehouse.take_pod_off(agv, (2, 0))
    assert warehouse.resolve("t", Decision.RETRY).ok
    warehouse.finish()
    assert warehouse.done == [("t", "far"), ("t0", "far")] and not warehouse.causes()


def test_the_work_of_a_deaf_robot_goes_to_another():
    warehouse = Warehouse(PAIR, site=FOR_ONE, solver="nearest")
    warehouse.agvs["near"].faults.deaf = True
    warehouse.submit(*picks(5))
    warehouse.until(lambda: warehouse.agvs["far"].task_id, 15)
    warehouse.finish()
    assert {robot for _, robot in warehouse.done} == {"far"}
    assert "acknowledges no sequence" in warehouse.robot("near").reason
    warehouse.agvs["near"].faults.deaf = False
    warehouse.until(lambda: warehouse.robot("near").health is Health.OK, 3)


def test_a_full_disk_makes_no_robot_look_deaf():
    warehouse = Warehouse(PAIR, solver="nearest")
    warehouse.submit(*picks(1))
    warehouse.disk.full = True
    warehouse.run(20)
    assert warehouse.robot("near").health is Health.OK


def test_a_robot_with_planned_tasks_is_forgotten_in_the_poll_that_finds_it_silent():
    warehouse = Warehouse({"r": (0, 0)}, lease_time=3600.0, stall_time=86_400.0, solver="nearest")
    warehouse.submit(*(move(f"t{n}", (50 + n, 0), (50 + n, 1)) for n in range(3)))
    warehouse.run(3)
    for step in range(8):
        warehouse.dispatcher.poll(warehouse.clock + 900 * step)
    assert warehouse.dispatcher.robot_ids == []
    assert {task.state for task in warehouse.dispatcher.tasks(0)} == {TaskState.QUEUED}


@pytest.mark.parametrize("able", [True, False])
def test_an_idle_robot_in_a_station_takes_the_task_or_makes_way(able):
    warehouse = Warehouse(site=FOR_ONE, solver="nearest")
    warehouse.add_robot("in", (9, 9), capabilities=("cold",) * able)
    warehouse.add_robot("out", (2, 0), capabilities=("cold",))
    warehouse.run(1)
    warehouse.submit(pick("t", (2, 0), (9, 9), capability="cold"))
    warehouse.until_state("t", TaskState.RELEASED)
    assert able or warehouse.agvs["in"].position != (9, 9)
    warehouse.finish(60)
    assert warehouse.done == [("t", "in" if able else "out")]


def charging_site(*chargers, **settings):
    return Warehouse(site=Site(chargers=chargers), solver="nearest", **settings)


def test_a_full_robot_makes_way_on_the_charger():
    warehouse = charging_site((5, 5))
    full, low = warehouse.add_robot("full", (5, 5), 1.0), warehouse.add_robot("low", (0, 0), 0.15)
    warehouse.tick()
    warehouse.until(lambda: warehouse.robot("low").health is Health.CHARGING, 15)
    assert low.position == (5, 5) != full.position and low.robot.battery > 0.15


def test_a_robot_that_cannot_make_way_keeps_others_off_its_charger():
    warehouse = charging_site((5, 5))
    warehouse.add_robot("broken", (5, 5), 1.0).faults.broken = True
    warehouse.add_robot("low", (0, 0), 0.15)
    warehouse.run(5)
    assert warehouse.robot("low").reason == "no charger is free"


@pytest.mark.parametrize("chargers", [[(1, 0)], [(1, 0), (6, 0)]])
def test_a_dead_charger_is_named_and_another_is_tried(chargers):
    warehouse = charging_site(*chargers, stall_time=5.0)
    agv = warehouse.add_robot("r", (0, 0), 0.15)
    agv.faults.dead_chargers = ((1, 0),)
    for _ in range(32):
        warehouse.tick()
        assert warehouse.robot("r").health is not Health.CHARGING
    assert "no charge at (1, 0)" in warehouse.causes()["dead charger"].text
    if len(chargers) == 1:
        agv.faults.dead_chargers = ()
    warehouse.until(lambda: agv.robot.battery > 0.85, 40)
    assert bool(warehouse.causes()) == (len(chargers) == 2)
    warehouse.dispatcher.set_robot_available("r", True, warehouse.clock)
    assert not warehouse.causes()


@pytest.mark.parametrize("battery", [0.9, 0.25])
def test_idle_robots_share_one_charger_so_that_none_runs_flat(battery):
    warehouse = charging_site((0, 0))
    agvs = [warehouse.add_robot(f"r{n}", (1 + n % 2, n - 2), battery, speed=8.0) for n in range(5)]
    for agv in agvs:
        agv.faults.idle_drain = 1 / 20 / 11
    for _ in range(1000):
        warehouse.tick()
        assert min(agv.robot.battery for agv in agvs) > 0.03


def test_a_robot_that_tops_up_takes_work_at_once():
    warehouse = charging_site((5, 5))
    agv = warehouse.add_robot("r", (0, 0), 0.3)
    warehouse.until(lambda: agv.robot.battery > 0.35, 30)
    warehouse.submit(*picks(1))
    warehouse.tick()
    assert warehouse.state("t0") is TaskState.RELEASED


def test_a_battery_in_percent_is_named_and_still_charged():
    warehouse = charging_site((5, 5))
    agv = warehouse.add_robot("r", (0, 0), 0.15)
    agv.faults.battery_scale = 100.0
    warehouse.until(lambda: agv.robot.battery > 0.85, 40)
    assert warehouse.warnings[0] == "robot 'r' reports a battery of 15; the scale is 0 to 1"
    assert "percent" in warehouse.causes()["battery scale"].text


def test_time_at_a_station_takes_nothing_off_the_battery_in_a_plan():
    warehouse = Warehouse(solver="nearest", dispatch_idle=False)
    warehouse.add_robot("r", (0, 0), 0.9, battery_range=100.0)
    warehouse.submit(pick("long", (1, 0), (2, 0), service_time=900.0, priority=1), *picks(1))
    warehouse.until(lambda: warehouse.allocations, 5)
    assert warehouse.listed("r") == ["long", "t0"]
