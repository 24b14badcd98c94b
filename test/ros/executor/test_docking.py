"""Docking, and the stop that a cancelled goal asks for. A docked simulated robot cannot drive."""

import pytest
from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal

from opmatsp_interfaces.msg import TaskStatus
from opmatsp_interfaces.srv import HandlePod, SetRobotAvailable

ARRIVED, CANCELLED = GoalStatus.STATUS_SUCCEEDED, GoalStatus.STATUS_CANCELED
CHARGER = {"id": "c", "pose": [-2, 0, 3.0]}
DOCK = CHARGER | {"dock": "bay_1"}


def enable(rig):
    rig.ros.call(SetRobotAvailable, "set_robot_available", robot_id="agv1", available=True)


def wait_for_reason(rig, text):
    return rig.wait_for_heartbeat(lambda state: text in state.reason).reason


def test_a_robot_docks_to_charge_and_undocks_to_work_despite_failures(rig):
    rig.write_fleet({"start_battery": 0.1}, chargers=[DOCK])
    rig.start(nav2={"charge_time": 20.0, "dock_failures": "not_detected none no_control"})
    assert "the dock was not detected (code 904)" in wait_for_reason(rig, "cannot dock at (-2, 0)")
    rig.submit()
    enable(rig)
    assert "(code 905)" in wait_for_reason(rig, "cannot undock")
    enable(rig)
    status = rig.outcome()
    assert (status.state, status.failures) == (TaskStatus.DONE, 0)
    assert GoalStatus.STATUS_ABORTED not in rig.goals()


@pytest.mark.parametrize("still_docked", [True, False])
def test_a_restarted_executor_undocks_first(rig, ros, still_docked):
    rig.write_fleet({"start_battery": 0.1}, chargers=[DOCK])
    rig.start(nav2={"charge_time": 20.0})
    ros.wait_until(lambda: rig.robot.docked)
    ros.remove(rig.executor)
    rig.robot.docked = still_docked
    rig.start_executor()
    rig.submit()
    assert rig.outcome().state == TaskStatus.DONE
    assert GoalStatus.STATUS_ABORTED not in rig.goals()


def test_a_robot_that_is_switched_on_in_its_dock_undocks_first(rig):
    rig.write_fleet({"start": [-2, 0, 0]}, chargers=[DOCK])
    rig.start()
    assert rig.robot.docked
    rig.submit()
    assert rig.outcome().state == TaskStatus.DONE


def test_hooks_dock_at_every_charger(rig, ros):
    calls = []

    def handle(request, response):
        calls.append((request.action, rig.robot.pose.point))
        response.success = True
        return response

    ros.node.create_service(HandlePod, "agv1/plug", handle)
    rig.write_fleet({"start_battery": 0.1}, chargers=[CHARGER])
    rig.start(nav2={"charge_time": 50.0}, dock_service="plug", undock_service="plug")
    ros.wait_until(lambda: calls)
    rig.submit()
    assert rig.outcome().state == TaskStatus.DONE
    assert calls[:2] == [("dock", (-2, 0)), ("undock", (-2, 0))]


def test_a_missing_docking_server_is_named(rig):
    rig.write_fleet({"start_battery": 0.1}, chargers=[CHARGER])
    rig.start_nav2(charge_time=86_400.0)
    rig.write_fleet(chargers=[DOCK])
    rig.start_allocator()
    rig.start_executor(response_timeout=1.0, goal_retries=100)
    wait_for_reason(rig, "nothing serves /agv1/dock_robot")


def test_a_cancelled_docking_holds_the_robot_too(rig, ros):
    rig.write_fleet({"start_battery": 0.1}, chargers=[DOCK])
    rig.start(nav2={"dock_failures": "hang"})
    ros.wait_until(
        lambda: ros.call(CancelGoal, "agv1/dock_robot/_action/cancel_goal").goals_canceling
    )
    wait_for_reason(rig, "someone cancelled its goal")


@pytest.mark.parametrize(
    ("failures", "goals"), [("cancel", [CANCELLED]), ("none cancel", [ARRIVED, CANCELLED])]
)
def test_a_cancelled_goal_holds_the_robot_until_it_is_enabled(rig, ros, failures, goals):
    rig.start(nav2={"failures": failures}, allocator={"max_attempts": 3}, cancel_hold_time=600.0)
    rig.submit()
    assert "600 s, or until `opmatsp enable`" in wait_for_reason(rig, "someone cancelled its goal")
    ros.wait_until(lambda: len(rig.heartbeats) > 8)
    assert rig.goals() == goals
    enable(rig)
    assert rig.outcome().state == TaskStatus.DONE


def test_the_hold_ends_by_itself(rig):
    rig.start(nav2={"failures": "cancel"}, allocator={"max_attempts": 3}, cancel_hold_time=0.5)
    rig.submit()
    assert rig.outcome().state == TaskStatus.DONE
