"""Who goes first, and which pod a request means."""

import pytest

from opmatsp_allocator.fleet.messages import Code, TaskState
from opmatsp_allocator.fleet.settings import Site, Station
from test.fleet.simple_support import SimpleWarehouse
from test.fleet.support import Warehouse, move, pick


def order(warehouse):
    warehouse.finish()
    return [task for task, _ in warehouse.done]


@pytest.mark.parametrize("sort", [Warehouse, SimpleWarehouse])
def test_no_lesser_task_of_a_batch_goes_before_an_urgent_one(sort):
    warehouse = sort({"r": (0, 0)}, solver="nearest")
    warehouse.submit(
        *(pick(f"p{n}", (1, n), (2, n), priority=n) for n in range(3)),
        *(pick(f"u{n}", (9, n), (8, n), priority=50) for n in range(4)),
    )
    assert order(warehouse) == ["u0", "u1", "u2", "u3", "p2", "p1", "p0"]


def test_a_robot_takes_an_urgent_task_that_is_planned_for_another_before_a_lesser_one():
    warehouse = Warehouse({"a": (0, 0), "b": (0, 30)}, solver="nearest")
    warehouse.submit(move("first", (0, 0), (9, 0)))
    warehouse.run(1)
    warehouse.submit(move("urgent", (10, 0), (11, 0), priority=5))
    warehouse.until_state("urgent", TaskState.PLANNED)
    warehouse.submit(move("lesser", (0, 31), (0, 32)))
    warehouse.tick()
    assert warehouse.state("urgent") is TaskState.RELEASED
    assert warehouse.state("lesser") < TaskState.RELEASED


def test_a_cancelled_task_takes_back_the_priority_that_it_lent():
    warehouse = Warehouse({"r": (0, 0)}, solver="nearest")
    warehouse.submit(move("busy", (0, 0), (5, 0)))
    warehouse.run(1)
    warehouse.submit(pick("low", (5, 0), pod_id="p", priority=-5))
    warehouse.submit(pick("urgent", (5, 0), pod_id="p", priority=50))
    warehouse.submit(*(pick(f"t{n}", (6, n), priority=10) for n in range(4)))
    warehouse.run(2)
    warehouse.cancel("urgent")
    assert order(warehouse)[-1] == "low"


@pytest.mark.parametrize("sort", [Warehouse, SimpleWarehouse])
@pytest.mark.parametrize("make", [pick, move])
def test_equal_tasks_go_oldest_first(sort, make):
    warehouse = sort({"r": (0, 0)}, solver="search", iterations=50)
    for number in range(12):
        warehouse.submit(make(f"t{number}", (2, 0), (2, 2)))
        warehouse.tick()
    assert order(warehouse) == [f"t{number}" for number in range(12)]


@pytest.mark.parametrize(
    ("task", "named"),
    [
        (pick("t", (0, 0), (1, 1)), "pod"),
        (pick("t", (1, 1), (0, 0)), "station"),
        (move("t", (1, 1), (0, 0)), "destination"),
    ],
)
def test_a_place_that_was_left_out_is_warned_of_or_refused(task, named):
    warehouse = Warehouse()
    assert named in warehouse.submit(task)[0].reason
    warehouse.tick()
    assert warehouse.warnings == [
        f"task 't' was accepted, but it has (0, 0) as its {named}, as if left out"
    ]
    site = Site(stations=(Station("s", (0, 0)),))
    for strict, code in [
        (Warehouse(refuse_missing_places=True), Code.INVALID),
        (Warehouse(refuse_missing_places=True, site=site), Code.OK if named == "station" else 2),
    ]:
        assert strict.submit(task)[0].code == code


@pytest.mark.parametrize(
    ("tasks", "at_once"),
    [
        ([pick("a", (2, 0), (2, 9)), pick("b", (2, 0), (9, 0))], 1),
        ([pick("a", (2, 0), (2, 9), pod_id="p"), pick("b", (2.001, 0), (9, 0))], 1),
        ([move("a", (2, 0), (2, 9)), move("b", (2, 0), (9, 0))], 2),
    ],
)
def test_picks_from_one_place_take_turns_and_moves_do_not(tasks, at_once):
    warehouse = Warehouse({"one": (0, 0), "other": (4, 0)}, solver="nearest")
    warehouse.submit(*tasks)
    most = 0
    while not warehouse.all_ended() and warehouse.now < 100:
        warehouse.tick()
        most = max(most, len(warehouse.carrier))
    assert (most, len(warehouse.done)) == (at_once, 2)


def test_a_request_may_name_any_place_that_its_pod_has_left():
    warehouse = Warehouse({"r": (0, 0)}, solver="nearest")
    for name, start, end in [("m0", (2, 2), (6, 2)), ("m1", (6, 2), (9, 2))]:
        warehouse.submit(move(name, start, end, pod_id="p"))
        warehouse.finish()
    warehouse.restart_allocator()
    warehouse.submit(pick("t", (2, 2), pod_id="p"))
    assert order(warehouse)[-1] == "t" and warehouse.pod_places == {"p": (9, 2)}
