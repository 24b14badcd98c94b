"""The executor's legs, hooks, sensors, errands and restarts."""

import math
from dataclasses import fields
from pathlib import Path

import pytest
import rclpy
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import BatteryState
from std_srvs.srv import Trigger

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.ros.common import qos
from opmatsp_interfaces.msg import TaskReport, TaskStatus
from opmatsp_interfaces.srv import HandlePod

ARRIVED = GoalStatus.STATUS_SUCCEEDED
DRIVING, CANCELLED = GoalStatus.STATUS_EXECUTING, GoalStatus.STATUS_CANCELED
ALL_HOOKS = {f"{hook}_service": "handle_pod" for hook in ("lift", "station", "lower")}


def serve_pods(rig):
    """The list of what the hooks were asked to do, and where the robot stood then."""
    calls = []

    def handle(request, response):
        calls.append((request, rig.robot.pose))
        response.success = True
        return response

    rig.ros.node.create_service(HandlePod, "agv1/handle_pod", handle)
    return calls


@pytest.fixture
def mute_calls(ros):
    """Counts the calls to /agv1/mute, a Trigger service that never answers."""
    node = rclpy.create_node("mute", context=ros.context)
    service = node.create_service(Trigger, "agv1/mute", None)
    calls = []

    def count():
        while request := service.handle.service_take_request(Trigger.Request)[0]:
            calls.append(request)
        return len(calls)

    yield count
    node.destroy_node()


def test_tasks_are_done_leg_by_leg_with_sensible_headings(rig):
    rig.write_fleet(stations=[{"id": "pack", "pose": [2, 3, -1.0]}])
    calls = serve_pods(rig)
    rig.start(**ALL_HOOKS)
    rig.submit("pick", "pick", (2, 0), (2, 3), pod_id="p7")
    assert rig.outcome("pick").state == TaskStatus.DONE
    rig.submit("move", "move", (4, 4), (1, 4))
    assert rig.outcome("move").state == TaskStatus.DONE
    north, west = math.pi / 2, math.pi
    assert [(r.task_id, r.kind, r.pod_id, r.action, pose) for r, pose in calls] == [
        ("pick", "pick", "p7", "lift", pytest.approx((2, 0, north))),
        ("pick", "pick", "p7", "serve", pytest.approx((2, 3, -1.0))),
        ("pick", "pick", "p7", "lower", pytest.approx((2, 0, -north), abs=0.2)),
        ("move", "move", "", "lift", pytest.approx((4, 4, west))),
        ("move", "move", "", "lower", pytest.approx((1, 4, west), abs=0.2)),
    ]
    assert {request.robot_id for request, _ in calls} == {"agv1"}


def test_an_unbound_hook_waits_for_the_tasks_time(rig):
    rig.start()
    rig.submit(service_time=3600.0)
    rig.wait_for_phase(TaskReport.SERVING)
    for _ in range(5):
        rig.wait_for_heartbeat(lambda _: True)
    assert max(report.phase for report in rig.reports) == TaskReport.SERVING


def test_a_hook_that_fails_gives_the_task_its_message(rig, ros):
    rig.start(lift_service="lift")
    rig.submit()
    rig.wait_for_heartbeat(lambda state: state.reason == "/agv1/lift is not available")
    refusal = Trigger.Response(success=False, message="no pod here")
    ros.node.create_service(Trigger, "agv1/lift", lambda *_: refusal)
    status = rig.outcome()
    assert status.state == TaskStatus.FAILED
    assert "/agv1/lift failed: no pod here" in status.reason


def test_a_hook_that_never_answers_is_left_to_an_operator(rig, mute_calls):
    rig.start(lift_service="mute", hook_timeout=0.5)
    rig.submit()
    status = rig.outcome()
    assert status.state == TaskStatus.NEEDS_OPERATOR
    assert "/agv1/mute did not answer in 0.5 s" in status.reason
    assert mute_calls() == 1


def test_a_hook_of_another_type_is_named(rig):
    rig.start(lower_service="nav2_executor/get_parameters")
    rig.wait_for_heartbeat(lambda state: "is a rcl_interfaces/srv/GetParameters" in state.reason)


def test_pose_and_battery_are_forwarded_if_they_make_sense(rig, ros):
    rig.start_executor(pose_source="pose")
    poses = ros.publisher(PoseStamped, "agv1/pose", qos.NEWEST)
    batteries = ros.publisher(BatteryState, "agv1/battery_state", qos.NEWEST)

    def forwarded(frame, x, percentage, condition):
        pose = PoseStamped()
        pose.header.frame_id, pose.pose.position.x = frame, x
        rig.heartbeats.clear()

        def publish_and_look():
            poses.publish(pose)
            batteries.publish(BatteryState(percentage=percentage))
            return next(filter(condition, rig.heartbeats), None)

        return ros.wait_until(publish_and_look)

    forwarded("map", 3.0, 0.25, lambda state: (state.position.x, state.battery) == (3.0, 0.25))
    state = forwarded("odom", 8.0, 80.0, lambda state: not state.battery >= 0)
    assert state.position.x == 3.0


def test_an_idle_robot_leaves_for_its_parking_place(rig, ros):
    rig.write_fleet({"parking": [-3, 1, 2.0]})
    rig.start(allocator={"park_after": 0.0})
    rig.submit()
    assert rig.outcome().state == TaskStatus.DONE
    ros.wait_until(lambda: rig.robot.pose == pytest.approx((-3, 1, 2.0)))


def test_a_low_robot_charges_and_then_works(rig, ros):
    rig.write_fleet({"start_battery": 0.1}, chargers=[{"id": "dock", "pose": [-2, 0, 3.0]}])
    rig.start(nav2={"charge_time": 50.0})
    ros.wait_until(lambda: rig.robot.pose == pytest.approx((-2, 0, 3.0)))
    rig.submit()
    assert rig.outcome().state == TaskStatus.DONE
    assert rig.heartbeats[-1].battery > 0.8


def test_a_killed_executor_goes_on_without_repeating_work(rig, ros):
    calls = serve_pods(rig)
    rig.start_allocator()
    rig.start_nav2(failures="none,none,hang")
    executor = ros.start("nav2_executor", namespace="agv1", response_timeout=30.0, **ALL_HOOKS)
    rig.submit()
    rig.wait_for_goals(ARRIVED, ARRIVED, DRIVING)
    executor.kill()
    rig.start_executor(**ALL_HOOKS)
    assert rig.outcome().state == TaskStatus.DONE
    assert [request.action for request, _ in calls] == ["lift", "serve", "lower"]
    rig.wait_for_goals(ARRIVED, ARRIVED, CANCELLED, ARRIVED)


def test_station_work_that_a_restart_cut_short_is_not_done_again(rig, ros, mute_calls):
    rig.start(station_service="mute")
    rig.submit()
    ros.wait_until(mute_calls)
    ros.remove(rig.executor)
    rig.start_executor(station_service="mute")
    assert rig.outcome().state == TaskStatus.NEEDS_OPERATOR
    assert mute_calls() == 1


def test_an_executor_that_is_stopped_stops_its_robot(rig, ros):
    rig.start_allocator()
    rig.start_nav2(failures="hang")
    executor = ros.start("nav2_executor", namespace="agv1", response_timeout=30.0)
    rig.submit()
    rig.wait_for_goals(DRIVING)
    executor.popen.terminate()
    rig.wait_for_goals(CANCELLED)
    assert executor.stop() == 0


@pytest.mark.parametrize(
    ("namespace", "settings", "expected"),
    [
        ("/agv1", {}, ("agv1", "/")),
        ("/site/zone/agv1", {}, ("agv1", "/site/zone")),
        ("/", {"robot_id": "agv1"}, ("agv1", "/")),
        ("/zone", {"robot_id": "agv1"}, ("agv1", "/zone")),
        ("/agv1", {"allocator_namespace": "zone/"}, ("agv1", "/zone")),
    ],
)
def test_the_namespace_names_the_robot_and_its_allocator(namespace, settings, expected):
    from opmatsp_allocator.ros.executor.node import ExecutorSettings, identity

    assert identity(namespace, ExecutorSettings(**settings)) == expected


def test_bad_settings_are_refused_by_name(rig, ros):
    with pytest.raises(InputError, match="'my robot' is no robot's id"):
        rig.start_executor(robot_id="my robot")
    with pytest.raises(InputError, match="lift_service is not a valid ROS name"):
        rig.start_executor(lift_service="lift!")
    with pytest.raises(InputError, match="failures has 'explode'"):
        rig.start_nav2(failures="none, explode")


def test_the_manual_lists_every_parameter():
    from opmatsp_allocator.ros.executor.settings import ExecutorSettings
    from opmatsp_allocator.ros.sim.nav2.node import SimulatorSettings

    page = (Path(__file__).parents[3] / "docs" / "parameters.md").read_text()
    first_cells = "".join(line.split("|")[1] for line in page.splitlines() if line[:1] == "|")
    names = [each.name for sort in (ExecutorSettings, SimulatorSettings) for each in fields(sort)]
    assert [name for name in names if f"`{name}`" not in first_cells] == []
