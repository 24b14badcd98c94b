"""In the simple mode, DONE means that the robot was at each place for as long as the work takes."""

import pytest

from opmatsp_allocator.fleet.messages import Decision, Health, Phase, TaskReport, TaskState
from opmatsp_allocator.fleet.settings import Station
from test.fleet.simple_support import SimpleWarehouse
from test.fleet.support import move, pick


def test_the_path_holds_the_robot_wherever_work_takes_time():
    warehouse = SimpleWarehouse({"r": (0, 0)}, lift_time=2.0, lower_time=3.0)
    warehouse.submit(pick("t", (3, 0), (3, 3), service_time=5.0), move("m", (6, 0), (6, 4)))
    warehouse.finish(60)
    for place, seconds in {(3, 3): 5, (3, 0): 2 + 3, (6, 0): 2}.items():
        assert seconds <= warehouse.seconds_at("r", place) <= seconds + 1.5
    assert len(warehouse.done) == 2


def test_a_robot_that_leaves_too_soon_has_to_stay_anew():
    warehouse = SimpleWarehouse({"r": (0, 0)})
    warehouse.submit(pick("t", (3, 0), (3, 3), service_time=5.0))
    warehouse.until_phase("t", Phase.SERVING)
    warehouse.followers["r"].follow([(3, 3), (3, 0)], warehouse.now)
    warehouse.run(30)
    assert warehouse.task("t").phase is Phase.SERVING
    warehouse.followers["r"].follow([(3, 3)], warehouse.now)
    warehouse.finish(15)


def test_a_robot_that_sends_no_poses_at_rest_is_let_go():
    warehouse = SimpleWarehouse({"r": (0, 0)})
    warehouse.submit(pick("t", (3, 0), (3, 3), service_time=5.0))
    warehouse.until(lambda: warehouse.robot("r").position == (3, 3))
    warehouse.followers["r"].pose_period = 1e9
    warehouse.run(6)
    assert warehouse.sequences["r"][-1].waypoints == ((3, 0),)


@pytest.mark.parametrize("false_pose", [(10, 0), (5, 0)])
@pytest.mark.parametrize("pose_period", [0.25, 1e9])
def test_a_false_pose_is_no_visit(false_pose, pose_period):
    warehouse = SimpleWarehouse({"r": (0, 0)}, pose_period=pose_period)
    warehouse.followers["r"].faults.broken = True
    warehouse.run(30)
    warehouse.submit(move("t", (5, 0), (10, 0)))
    warehouse.run(1)
    warehouse.dispatcher.on_pose("r", false_pose, warehouse.clock)
    warehouse.run(30)
    assert warehouse.state("t") is TaskState.RELEASED
    warehouse.followers["r"].faults.broken, warehouse.followers["r"].pose_period = False, 0.25
    warehouse.finish(20)


@pytest.mark.parametrize("request_", [pick("t", (3, 0), (3.3, 0)), move("t", (3, 0), (3.3, 0))])
def test_places_closer_than_the_tolerance_are_each_visited(request_):
    warehouse = SimpleWarehouse({"r": (3, 0)}, speed=0.2)
    warehouse.followers["r"].faults.broken = True
    warehouse.submit(request_)
    warehouse.run(10)
    assert warehouse.state("t") is TaskState.EXECUTING
    warehouse.followers["r"].faults.broken = False
    warehouse.finish(10)


@pytest.mark.parametrize("pose_period", [1.0, 3.0])
def test_with_sparse_poses_the_work_counts_or_asks_for_an_operator(pose_period):
    warehouse = SimpleWarehouse({"r": (0, 0)}, speed=1.5, pose_period=pose_period)
    warehouse.submit(*(pick(f"t{n}", (2.2 + n, 0), (2.2 + n, 4.6)) for n in range(8)))
    warehouse.run(200)
    tasks = warehouse.dispatcher.tasks(warehouse.clock)
    unsure = [task for task in tasks if task.state is not TaskState.DONE]
    assert [task.state for task in unsure] == [TaskState.NEEDS_OPERATOR]
    assert "too few to tell" in unsure[0].reason and "needs operator" in warehouse.causes()
    if pose_period == 1.0:
        assert warehouse.resolve(unsure[0].task_id, Decision.DONE).ok
    else:
        warehouse.receive(
            TaskReport(robot_id="r", task_id=unsure[0].task_id, ticket=0, phase=Phase.DONE)
        )
    warehouse.finish(1)
    assert warehouse.robot("r").health is Health.OK


def test_a_robot_waits_with_its_reason_while_an_idle_one_stands_in_its_station():
    stations = (Station("s", (5, 5), 1),)
    warehouse = SimpleWarehouse({"in": (5, 5), "r": (0, 0)}, stations=stations, stall_time=5.0)
    warehouse.dispatcher.set_robot_available("in", False, warehouse.clock)
    warehouse.submit(pick("t", (1, 0), (5, 5)))
    warehouse.run(6)
    assert "robot 'in' stands in its station" in warehouse.task("t").reason
    assert "robot 'in' stands in its station" in warehouse.causes()["standstill"].text
    warehouse.followers["in"].follow([(9, 5)], warehouse.now)
    warehouse.finish(30)
