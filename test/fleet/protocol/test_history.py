"""An old copy of the journal is put back."""

from copy import deepcopy

import pytest

from opmatsp_allocator.fleet.messages import Decision, Phase, TaskState
from test.fleet.support import Warehouse, move, pick


def six_tasks_and_a_copy():
    warehouse = Warehouse({"r": (0, 0)}, solver="nearest")
    warehouse.submit(*(pick(f"t{n}", (2 + n, 0), (2 + n, 9)) for n in range(6)))
    return warehouse, deepcopy(warehouse.disk.stored)


def enable(warehouse):
    assert warehouse.dispatcher.set_robot_available("r", True, warehouse.clock).ok


@pytest.mark.parametrize("restarts", [0, 2])
def test_nothing_is_released_until_an_operator_has_caught_the_journal_up(restarts):
    warehouse, copy = six_tasks_and_a_copy()
    warehouse.finish()
    warehouse.restore(copy)
    warehouse.add_robot("newcomer", (2, 0))
    warehouse.agvs["r"].is_heard = False
    warehouse.run(1)
    warehouse.agvs["r"].is_heard = True
    for _ in range(restarts):
        warehouse.run(5)
        warehouse.restart_allocator()
    warehouse.submit(pick("new", (1, 1)))
    warehouse.run(60)
    alert = warehouse.causes()["old journal"]
    assert alert.error and "`opmatsp enable ROBOT`" in alert.text
    assert "may be done" in warehouse.task("t0").reason
    assert warehouse.task("new").reason == "no work is released: old journal"
    for number in range(6):
        assert warehouse.resolve(f"t{number}", Decision.DONE).ok
    enable(warehouse)
    warehouse.finish()
    warehouse.restart_allocator()
    warehouse.run(5)
    assert len(warehouse.done) == 7 and not warehouse.causes()


@pytest.mark.parametrize("known", [True, False])
def test_a_robot_finishes_with_the_pod_that_it_carries_even_if_the_operator_is_quick(known):
    warehouse, copy = six_tasks_and_a_copy()
    carried = "t0" if known else "later"
    if not known:
        warehouse.submit(move("later", (1, 1), (30, 1), priority=1))
    warehouse.until_phase(carried, Phase.TO_TARGET)
    warehouse.restore(copy)
    warehouse.until(lambda: "old journal" in warehouse.causes(), 2)
    enable(warehouse)
    warehouse.run(5)
    assert f"put down the pod of task '{carried}'" in warehouse.causes()["old journal"].text
    warehouse.finish()
    assert len(warehouse.done) == 7 - known and not warehouse.carrier


def test_a_pod_that_its_robot_cannot_put_down_is_written_off():
    warehouse, copy = six_tasks_and_a_copy()
    warehouse.submit(move("later", (1, 1), (30, 1), priority=1))
    warehouse.until_phase("later", Phase.TO_TARGET)
    warehouse.agvs["r"].faults.broken = True
    warehouse.restore(copy)
    warehouse.run(2)
    enable(warehouse)
    warehouse.run(10)
    assert warehouse.resolve("later", Decision.FAIL).ok
    warehouse.run(2)
    assert "old journal" not in warehouse.causes()


def test_a_robot_from_another_zone_halts_nothing():
    warehouse, _ = six_tasks_and_a_copy()
    warehouse.restart_allocator()
    warehouse.finish()
    agv = warehouse.add_robot("guest", (0, 0))
    agv.record = type(warehouse.agvs["r"].record)(revision=10**12)
    agv.restart()
    warehouse.submit(pick("t", (1, 1)))
    warehouse.until_state("t", TaskState.DONE)
    assert warehouse.robot("guest").acknowledged_revision > 10**12
