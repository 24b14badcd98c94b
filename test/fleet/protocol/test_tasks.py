"""Cancels, priorities, pods and stations."""

import pytest

from opmatsp_allocator.fleet.messages import Code, Decision, Phase, TaskState
from opmatsp_allocator.fleet.settings import Site, Station
from test.fleet.support import Warehouse, move, pick

SLOW_HANDS = {"lift_time": 2.0, "lower_time": 2.0}


@pytest.mark.parametrize("state", [TaskState.QUEUED, TaskState.PLANNED, TaskState.RELEASED])
def test_a_cancel_before_the_lift_is_final_at_once(state):
    warehouse = Warehouse({"r": (0, 0)})
    warehouse.submit(pick("first", (2, 0)), pick("t", (30, 0)))
    warehouse.until_state("t", state)
    assert warehouse.cancel("t").code is Code.OK
    assert warehouse.state("t") is TaskState.CANCELLED
    assert warehouse.cancel("t").code is Code.DUPLICATE
    warehouse.restart_allocator()
    warehouse.run(60)
    assert list(warehouse.lifted_at) == ["first"]


def test_a_cancel_holds_although_the_robot_never_hears_of_it():
    warehouse = Warehouse({"r": (0, 0)})
    warehouse.submit(pick("t", (2, 0)))
    warehouse.until_phase("t", Phase.TO_POD)
    warehouse.agvs["r"].hears = False
    assert warehouse.cancel("t").ok
    warehouse.run(30)
    assert warehouse.agvs["r"].position == (2, 0) and not warehouse.lifted_at


@pytest.mark.parametrize("request_", [pick("t", (2, 0), (20, 0)), move("t", (2, 0), (20, 0))])
@pytest.mark.parametrize("phase", [Phase.LIFTING, Phase.TO_TARGET])
def test_a_lifted_pod_is_put_back(request_, phase):
    warehouse = Warehouse({"r": (0, 0)}, **SLOW_HANDS)
    warehouse.submit(request_)
    warehouse.until_phase("t", phase)
    assert "puts the pod back" in warehouse.cancel("t").reason
    assert warehouse.state("t") is TaskState.CANCELLING
    warehouse.finish()
    assert warehouse.state("t") is TaskState.CANCELLED
    assert (warehouse.done, warehouse.carrier, warehouse.pod_places) == ([], {}, {"t": (2, 0)})


@pytest.mark.parametrize("phase", [Phase.SERVING, Phase.RETURNING, Phase.LOWERING])
def test_a_cancel_that_comes_too_late_ends_as_done(phase):
    warehouse = Warehouse({"r": (0, 0)}, **SLOW_HANDS)
    warehouse.submit(pick("t", (5, 0), service_time=2.0))
    warehouse.until_phase("t", phase)
    assert warehouse.cancel("t").ok
    warehouse.finish()
    assert (warehouse.state("t"), warehouse.done) == (TaskState.DONE, [("t", "r")])
    assert warehouse.cancel("t").code is Code.WRONG_STATE
    assert warehouse.cancel("other").code is Code.UNKNOWN_TASK


def test_a_cancelled_task_that_waits_for_an_operator_is_not_retried():
    warehouse = Warehouse({"r": (0, 0), "other": (50, 0)})
    warehouse.submit(pick("t", (9, 0)))
    warehouse.until_phase("t", Phase.TO_TARGET)
    warehouse.agvs["r"].kill()
    warehouse.until_state("t", TaskState.NEEDS_OPERATOR)
    assert warehouse.cancel("t").ok and warehouse.state("t") is TaskState.NEEDS_OPERATOR
    assert warehouse.resolve("t", Decision.RETRY).ok
    assert warehouse.state("t") is TaskState.CANCELLED


def test_higher_priorities_go_first_however_far_they_are():
    warehouse = Warehouse({"r": (0, 0)})
    warehouse.submit(*(pick(f"p{n}", (3 * n + 1, 0), priority=n) for n in range(7)))
    warehouse.run(5)
    warehouse.submit(pick("urgent", (40, 0), priority=50))
    warehouse.finish()
    assert [task for task, _ in warehouse.done] == [
        "p6",
        "urgent",
        *(f"p{n}" for n in range(5, -1, -1)),
    ]


@pytest.mark.parametrize("priority", [0, 2])
def test_a_steady_stream_starves_nothing(priority):
    warehouse = Warehouse({"r": (0, 0)}, ageing_time=20.0, solver="nearest")
    warehouse.submit(pick("remote", (30, 0), (31, 0)), pick("0", (0, 0), (2, 0)))
    while warehouse.state("remote") < TaskState.RELEASED:
        assert warehouse.now < 300
        warehouse.submit(pick(f"{warehouse.now}", (0, 0), (1, 0), priority=priority))
        warehouse.run(2)
    latest_to_overtake = max(map(float, warehouse.lifted_at))
    assert 20 < latest_to_overtake < (priority + 2) * 20


def test_an_idle_robot_takes_what_waits_behind_a_held_up_one():
    warehouse = Warehouse({"a": (0, 0), "b": (0, 40)})
    warehouse.submit(move("t0", (0, 0), (10, 0)), move("t1", (10, 0), (12, 0)))
    warehouse.run(4)
    assert (warehouse.listed("a"), warehouse.listed("b")) == (["t0", "t1"], [])
    warehouse.agvs["a"].jammed = True
    warehouse.until(lambda: warehouse.done, 115)
    assert warehouse.done == [("t1", "b")]


def test_a_task_released_ahead_is_asked_back_from_a_held_up_robot():
    warehouse = Warehouse({"a": (0, 0), "b": (10, 5)}, release_lead=3.0)
    warehouse.submit(move("t0", (0, 0), (10, 0)))
    warehouse.run(8.5)
    warehouse.submit(move("t1", (10, 0), (12, 0)))
    warehouse.until_state("t1", TaskState.RELEASED)
    assert warehouse.task("t1").robot_id == "a"
    warehouse.agvs["a"].jammed = True
    warehouse.until(lambda: warehouse.done, 20)
    assert warehouse.done == [("t1", "b")]


def test_the_cheapest_plan_leaves_no_robot_idle_that_could_start_sooner():
    warehouse = Warehouse({"a": (0, 0), "b": (0, 9)}, weight_makespan=0.0, dispatch_idle=False)
    warehouse.submit(*(pick(f"t{n}", (n, 0), (20, 0)) for n in range(2)))
    warehouse.finish()
    assert {robot for _, robot in warehouse.done} == {"a", "b"}


def test_a_pods_tasks_keep_their_order_and_follow_its_moves():
    warehouse = Warehouse({"a": (0, 0), "b": (20, 0), "c": (5, 0)})
    warehouse.submit(
        pick("t0", (5, 0), pod_id="p"),
        move("t1", (5, 0), (20, 0), pod_id="p"),
        pick("t2", (5, 0), pod_id="p", priority=9),
        move("t3", (20, 0), (9, 9), pod_id="p"),
        pick("t4", (9, 9), pod_id="p"),
    )
    assert "earlier task" in warehouse.task("t4").reason
    assert warehouse.cancel("t3").ok
    warehouse.finish()
    warehouse.restart_allocator()
    warehouse.submit(pick("t5", (5, 0), pod_id="p"))
    warehouse.finish()
    assert [task for task, _ in warehouse.done] == ["t0", "t1", "t2", "t4", "t5"]
    assert warehouse.pod_places == {"p": (20, 0)}


def test_an_urgent_task_hurries_the_earlier_tasks_of_its_pod():
    warehouse = Warehouse({"r": (0, 0)})
    warehouse.submit(pick("near", (1, 0)), pick("before", (9, 0), pod_id="p"))
    warehouse.submit(pick("urgent", (9, 0), pod_id="p", priority=1))
    warehouse.finish()
    assert [task for task, _ in warehouse.done] == ["before", "urgent", "near"]


@pytest.mark.parametrize("capacity", [1, 2])
def test_a_station_takes_its_number_of_robots_while_the_rest_work_elsewhere(capacity):
    site = Site(stations=(Station("s", (0, 0), capacity),))
    warehouse = Warehouse({f"r{n}": (n, 3) for n in range(4)}, site=site)
    warehouse.submit(*(pick(f"t{n}", (n, 3), (0.1, 0), service_time=9.0) for n in range(6)))
    warehouse.submit(pick("elsewhere", (9, 9), (9, 10)))
    most = 0
    while not warehouse.all_ended() and warehouse.now < 300:
        warehouse.tick()
        if warehouse.now == 8:
            warehouse.restart_allocator()
        phases = [task.phase for task in warehouse.dispatcher.tasks(warehouse.clock)]
        most = max(most, phases.count(Phase.SERVING))
    assert most == capacity and len(warehouse.done) == 7
    assert warehouse.lifted_at["elsewhere"] < 20


@pytest.mark.parametrize("ending", ["cancel", "failure", "silence", "operator"])
def test_no_hold_outlives_its_task(ending):
    warehouse = Warehouse({"a": (0, 0), "b": (0, 50)}, station_capacity=1, max_attempts=1)
    warehouse.submit(pick("holder", (9, 0), pod_id="p", priority=1))
    warehouse.submit(pick("same pod", (9, 0), (5, 5), pod_id="p"), pick("same station", (0, 49)))
    agv = warehouse.agvs["a"]
    warehouse.until_phase("holder", Phase.TO_TARGET if ending == "operator" else Phase.TO_POD)
    assert warehouse.listed("b") in ([], ["same station"]) and not warehouse.agvs["b"].task_id
    if ending == "cancel":
        warehouse.cancel("holder")
    elif ending == "failure":
        agv.fails = lambda step: "no" if step.task.id == "holder" else ""
    else:
        agv.kill()
    if ending == "operator":
        warehouse.until_state("holder", TaskState.NEEDS_OPERATOR)
        warehouse.take_pod_off(agv, (9, 0))
        warehouse.resolve("holder", Decision.FAIL)
    warehouse.finish()
    assert {"same pod", "same station"} <= dict(warehouse.done).keys()


def test_pods_and_stations_wanted_crosswise_do_not_deadlock():
    warehouse = Warehouse({"a": (0, 0), "b": (9, 0)}, station_capacity=1, release_lead=30.0)
    west, east = (0, 5), (9, 5)
    for number, (pod, station) in enumerate(
        [("p", west), ("q", east), ("p", east), ("q", west)] * 3
    ):
        warehouse.submit(pick(f"t{number}", (3 if pod == "p" else 6, 0), station, pod_id=pod))
    warehouse.finish()
    assert len(warehouse.done) == 12
