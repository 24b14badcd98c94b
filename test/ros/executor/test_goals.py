"""What the executor does about each way in which a goal can end."""

import itertools
import signal

import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionClient
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from opmatsp_interfaces.msg import TaskReport, TaskStatus

ARRIVED, ABORTED = GoalStatus.STATUS_SUCCEEDED, GoalStatus.STATUS_ABORTED
DRIVING, CANCELLED = GoalStatus.STATUS_EXECUTING, GoalStatus.STATUS_CANCELED


def test_passing_failures_cost_retries_and_not_the_task(rig):
    rig.start(nav2={"failures": "reject no_path none preempt no_transform none no_progress"})
    rig.submit()
    status = rig.outcome()
    assert (status.state, status.failures) == (TaskStatus.DONE, 0)
    rig.wait_for_goals(ABORTED, ARRIVED, ABORTED, ABORTED, ARRIVED, ABORTED, ARRIVED)


@pytest.mark.parametrize(
    ("failure", "reason"),
    [
        ("reject", "Nav2 rejected the goal"),
        ("no_path", "Nav2 aborted the goal: there is no path, or the goal is occupied (code 208)"),
        # These two look the same in Nav2's result: aborted, with code 0.
        (
            "no_transform",
            "a transform may be missing, or Nav2 is being deactivated",
        ),
        ("preempt", "another client's goal pre-empted ours"),
    ],
)
def test_retries_are_bounded_and_the_task_gets_the_reason(rig, failure, reason):
    rig.start(nav2={"failures": f"none,{failure},{failure}"}, goal_retries=1)
    rig.submit()
    status = rig.outcome()
    assert status.state == TaskStatus.FAILED
    assert f"{reason}, after 2 attempts" in status.reason


@pytest.mark.parametrize(
    ("failure", "reason", "goal"),
    [
        ("outside_map", "the goal is outside the map (code 204)", ABORTED),
        ("cancel", "another client cancelled the goal", CANCELLED),
    ],
)
def test_a_hopeless_or_cancelled_goal_is_not_sent_again(rig, failure, reason, goal):
    rig.start(nav2={"failures": failure})
    rig.submit()
    status = rig.outcome()
    assert status.state == TaskStatus.FAILED
    assert reason in status.reason
    rig.wait_for_goals(goal)


def test_a_goal_that_takes_too_long_is_cancelled(rig):
    rig.start(nav2={"failures": "hang"}, goal_timeout=0.5)
    rig.submit()
    assert "the goal was not reached within 0.5 s" in rig.outcome().reason
    rig.wait_for_goals(CANCELLED)


def test_a_goal_that_is_accepted_too_late_is_cancelled(rig, ros):
    nav2 = ros.start("simulated_nav2", fleet_file=rig.fleet_file, failures="hang")
    rig.start_allocator()
    rig.start_executor(nav2_state_service="", response_timeout=0.5, goal_retries=0)
    rig.wait_for_heartbeat(lambda state: state.ready and state.located)
    nav2.popen.send_signal(signal.SIGSTOP)
    rig.submit()
    assert "Nav2 did not answer the goal" in rig.outcome().reason
    nav2.popen.send_signal(signal.SIGCONT)
    rig.wait_for_goals(CANCELLED)


def test_a_robot_takes_no_task_until_nav2_is_active(rig):
    rig.start_allocator()
    rig.start_executor()
    rig.submit()
    assert "/agv1/bt_navigator/get_state" in rig.wait_for_heartbeat(lambda s: not s.ready).reason
    rig.start_nav2(active=False)
    rig.wait_for_heartbeat(lambda state: "inactive" in state.reason)
    assert not rig.reports
    rig.set_nav2(active=True)
    assert rig.outcome().state == TaskStatus.DONE


def test_a_task_that_is_not_begun_is_taken_back_when_nav2_goes_down(rig, ros):
    rig.start(nav2={"failures": "hang"})
    rig.submit()
    rig.wait_for_goals(DRIVING)
    rig.statuses.clear()
    rig.set_nav2(active=False)
    ros.wait_until(lambda: any(status.state == TaskStatus.QUEUED for status in rig.statuses))
    rig.set_nav2(active=True)
    status = rig.outcome()
    assert (status.state, status.failures) == (TaskStatus.DONE, 0)


def test_a_leg_goes_on_when_nav2_comes_back(rig):
    rig.start(nav2={"failures": "none,hang"})
    rig.submit()
    rig.wait_for_goals(ARRIVED, DRIVING)
    rig.set_nav2(active=False)
    rig.wait_for_heartbeat(lambda state: not state.ready)
    rig.set_nav2(active=True)
    assert rig.outcome().state == TaskStatus.DONE


def test_a_loaded_robot_whose_nav2_has_crashed_asks_for_an_operator(rig, ros):
    nav2 = ros.start("simulated_nav2", fleet_file=rig.fleet_file, failures="none,hang")
    rig.start_allocator()
    rig.start_executor(response_timeout=3.0, nav2_timeout=0.2)
    rig.submit(pod=(0.1, 0))
    rig.wait_for_goals(ARRIVED, DRIVING)
    nav2.kill()
    status = rig.outcome()
    assert status.state == TaskStatus.NEEDS_OPERATOR
    assert "Nav2 is not up" in status.reason


def test_the_executor_lets_another_clients_goal_finish(rig, ros):
    from nav2_msgs.action import NavigateToPose

    rig.start(nav2={"failures": "none,hang,hang"})
    rig.submit()
    rig.wait_for_goals(ARRIVED, DRIVING)
    rviz = ActionClient(ros.node, NavigateToPose, "agv1/navigate_to_pose")
    ros.wait_until(rviz.server_is_ready)
    sent = rviz.send_goal_async(NavigateToPose.Goal(pose=PoseStamped()))
    for _ in range(5):
        rig.wait_for_heartbeat(lambda state: "another client" in state.reason)
    rig.wait_for_goals(ARRIVED, ABORTED)
    ros.wait_until(sent.done)
    sent.result().cancel_goal_async()
    assert rig.outcome().state == TaskStatus.DONE
    rviz.destroy()


def test_a_pod_goes_back_when_its_station_cannot_be_reached(rig):
    rig.start(nav2={"failures": "none,outside_map"})
    rig.submit()
    assert rig.outcome().state == TaskStatus.FAILED
    rig.wait_for_phase(TaskReport.LOWERING)
    rig.wait_for_goals(ARRIVED, ABORTED, ARRIVED)


def test_a_robot_that_cannot_bring_its_pod_back_asks_for_an_operator(rig):
    rig.start(nav2={"failures": "none,none,no_progress"}, goal_retries=0)
    rig.submit()
    status = rig.outcome()
    assert status.state == TaskStatus.NEEDS_OPERATOR
    assert "the robot made no progress (code 105)" in status.reason


def test_a_cancelled_tasks_goal_is_stopped_and_its_result_dropped(rig):
    rig.start(nav2={"failures": "hang"})
    rig.submit("first")
    rig.wait_for_goals(DRIVING)
    rig.submit("second", "move", (5, 0), (5, 1))
    rig.cancel("first")
    assert rig.outcome("first").state == TaskStatus.CANCELLED
    # Taken for the second's, the first goal's "cancelled" would fail it.
    assert rig.outcome("second").state == TaskStatus.DONE
    rig.wait_for_goals(CANCELLED, ARRIVED, ARRIVED)


def test_deadlines_rest_with_a_paused_clock_and_outlast_a_jump_back(rig, ros):
    rig.start(nav2={"speedup": 0.0}, use_sim_time=True, goal_timeout=1.5)
    clock = ros.publisher(Clock, "/clock")

    def run_clock(start, condition):
        """From `start`, and more slowly than the wall clock, until the condition holds."""
        times = itertools.count(start, 0.01)
        ros.wait_until(
            lambda: condition() or clock.publish(Clock(clock=Time(seconds=next(times)).to_msg()))
        )

    rig.submit()
    run_clock(1000.0, lambda: rig.goals() == [DRIVING])
    ros.spin(2.0)
    assert rig.goals() == [DRIVING]
    run_clock(10.0, lambda: any(status.state == TaskStatus.FAILED for status in rig.statuses))
    assert "not reached within 1.5 s" in rig.outcome().reason


def test_random_failures_follow_the_listed_ones_at_their_rate_and_seed():
    from opmatsp_allocator.ros.sim.nav2.node import SimulatorSettings, fates

    def drawn(robot_id):
        settings = SimulatorSettings(failures="hang", failure_rate=0.25, seed=3)
        return list(itertools.islice(fates(settings, robot_id), 1001))

    first, *later = drawn("a")
    assert first == "hang" and "hang" not in later
    assert later.count("none") == pytest.approx(750, abs=50)
    assert drawn("a") == [first, *later] != drawn("b")
