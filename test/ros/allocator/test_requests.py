"""Requests in, and sequences out."""

import math
import sys

import pytest
from nav_msgs.msg import Path
from rclpy.executors import SingleThreadedExecutor

from opmatsp_allocator.fleet.planning import planner
from opmatsp_allocator.fleet.record import RecordFile
from opmatsp_allocator.fleet.settings import MAX_BATCH, RobotProfile
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.conversions import point_message
from opmatsp_allocator.ros.common.robot_link import FleetTopics, RobotLink
from opmatsp_allocator.ros.sim.step_log import executions
from opmatsp_interfaces import msg, srv
from opmatsp_interfaces.msg import Reply, TaskStatus
from test.ros.allocator.support import (
    add_agvs,
    add_allocator,
    pick,
    place_robot,
    robots,
    submit,
    tasks,
    wait_until_done,
    write_fleet,
)

NEVER = 86_400.0


def two_waiting_robots(ros, **parameters):
    add_allocator(ros, mode="simple", robots=["left", "right"], dispatch_idle=False, **parameters)
    place_robot(ros, "left", (0, 0))
    place_robot(ros, "right", (20, 0))
    return ros.collect(msg.AllocationReport, "allocation_report", qos.LATCHED_STREAM)


def test_a_late_subscriber_gets_its_own_robots_sequence_and_waypoints(ros):
    reports = two_waiting_robots(ros)
    submit(
        ros, pick("far", (5, 0), (5, 2)), pick("near", (1, 0), (1, 2)), pick("r", (19, 0), (19, 6))
    )
    ros.wait_until(lambda: reports)
    sequences = ros.collect(msg.TaskSequence, "left/task_sequence", qos.LATCHED)
    paths = ros.collect(Path, "left/task_waypoints", qos.LATCHED)
    ros.wait_until(lambda: sequences and paths and paths[-1].poses)

    assert [(task.id, task.expected_cost) for task in sequences[-1].tasks] == [
        ("near", 1 + 4),
        ("far", 4 + 4),
    ]
    places = [(each.pose.position.x, each.pose.position.y) for each in paths[-1].poses]
    assert places == [(1, 0), (1, 2), (1, 0), (5, 0), (5, 2), (5, 0)]
    assert paths[-1].header.frame_id == sequences[-1].header.frame_id == "map"
    assert (reports[0].task_count, reports[0].makespan, reports[0].sum_of_cost) == (3, 13, 26)
    assert reports[0].latency >= reports[0].seconds > 0


def test_a_window_closes_by_count_and_by_a_call(ros):
    reports = two_waiting_robots(ros, window_time=NEVER, window_count=2)
    submit(ros, pick("a"))
    assert tasks(ros)["a"].state == TaskStatus.QUEUED
    submit(ros, pick("b"))
    ros.wait_until(lambda: reports)
    submit(ros, pick("c"))
    assert tasks(ros)["c"].state == TaskStatus.QUEUED
    assert ros.call(srv.AllocateNow, "allocate_now").code == Reply.OK
    ros.wait_until(lambda: len(reports) == 2)
    assert [report.task_count for report in reports] == [2, 1]


def test_a_solver_that_raises_costs_no_task(ros, monkeypatch, capfd):
    solve = planner.solvers.solve

    def broken(problem, solver, **options):
        if solver == "auto":
            raise MemoryError("too large")
        return solve(problem, solver, **options)

    monkeypatch.setattr(planner.solvers, "solve", broken)
    reports = two_waiting_robots(ros)
    submit(ros, pick("a"))
    ros.wait_until(lambda: reports)
    assert reports[0].solver == "nearest"
    assert "too large" in reports[0].fallback_reason
    assert tasks(ros)["a"].robot_id == "left"
    assert "used the nearest rule" in capfd.readouterr().err


def test_bad_requests_are_refused_with_reasons_and_harm_no_other(ros):
    add_allocator(ros)
    mixed_up = msg.TaskRequest(id="m", kind="move", station=point_message((1, 1)))
    cases = [
        (pick("a"), Reply.OK, "accepted"),
        (msg.TaskRequest(id="k", kind="fetch"), Reply.INVALID, "'fetch'"),
        (pick("n", pod=(math.nan, 0)), Reply.INVALID, "pod x"),
        (mixed_up, Reply.INVALID, "takes no station"),
        (pick("x" * 1000), Reply.LIMIT_EXCEEDED, "1000 characters"),
        (pick("a"), Reply.DUPLICATE, "before"),
        (pick("a", pod=(9, 9)), Reply.ID_CONFLICT, "other content"),
        (pick("b"), Reply.OK, "accepted"),
    ]
    response = submit(ros, *(request for request, _, _ in cases))
    for reply, (_, code, words) in zip(response.replies, cases, strict=True):
        assert reply.code == code
        assert words in reply.reason
    assert response.code == Reply.INVALID
    assert "3 of 8 tasks accepted" in response.reason
    assert set(tasks(ros)) == {"a", "b"}


def test_a_batch_beyond_the_limit_is_refused_whole(ros):
    add_allocator(ros)
    response = submit(ros, *[pick("")] * (MAX_BATCH + 1))
    assert (response.code, response.replies) == (Reply.LIMIT_EXCEEDED, [])
    assert not tasks(ros)


def test_a_burst_on_the_topic_is_stored_in_order_and_each_request_is_answered(ros):
    statuses = ros.collect(TaskStatus, "task_status")
    add_allocator(ros)
    requests = ros.publisher(msg.TaskRequest, "task_requests")
    names = [f"t{number}" for number in range(4999)]
    for name in names:
        requests.publish(pick(name))
    requests.publish(msg.TaskRequest(id="bad"))
    ros.wait_until(lambda: {status.task_id for status in statuses} == {*names, "bad"})
    assert list(tasks(ros)) == names
    assert [s.state for s in statuses if s.task_id == "bad"] == [TaskStatus.REJECTED]


def test_a_topic_that_has_overflowed_is_still_heard(ros):
    heard = ros.collect(msg.TaskRequest, "flood", qos.EVENTS)
    flood = ros.publisher(msg.TaskRequest, "flood")
    for request in [*[pick("")] * qos.EVENTS.depth, pick(""), pick("last")]:
        flood.publish(request)
    ros.wait_until(lambda: heard and heard[-1].id == "last")
    assert len(heard) == qos.EVENTS.depth


def test_best_effort_and_reliable_publishers_are_both_heard_once(ros):
    add_allocator(ros)
    best_effort = ros.publisher(msg.TaskRequest, "task_requests", qos.SAMPLES)
    ros.wait_until(lambda: best_effort.publish(pick("lossy")) or "lossy" in tasks(ros))
    reliable = ros.publisher(msg.TaskRequest, "task_requests")
    ros.wait_until(lambda: reliable.get_subscription_count() == 2)
    # With no id, the dispatcher itself could not tell a second copy from a second task.
    for request in (pick(""), pick(""), pick("last")):
        reliable.publish(request)
    ros.wait_until(lambda: "last" in tasks(ros))
    assert len(tasks(ros)) == 4


@pytest.mark.parametrize(
    ("service", "name", "fields", "code", "words"),
    [
        (srv.CancelTask, "cancel_task", {"task_id": "x"}, Reply.UNKNOWN_TASK, "'x'"),
        (srv.GetTasks, "get_tasks", {"task_ids": ["a", "x"]}, Reply.UNKNOWN_TASK, "'x'"),
        (srv.ResolveTask, "resolve_task", {"task_id": "a"}, Reply.INVALID, "1 (RETRY)"),
        (srv.ResolveTask, "resolve_task", {"task_id": "a", "decision": 1}, Reply.WRONG_STATE, ""),
        (srv.SetRobotAvailable, "set_robot_available", {"robot_id": "x"}, Reply.UNKNOWN_ROBOT, "x"),
    ],
)
def test_a_call_that_cannot_be_met_says_why(ros, service, name, fields, code, words):
    add_allocator(ros)
    submit(ros, pick("a"))
    response = ros.call(service, name, **fields)
    assert response.code == code
    assert response.reason
    assert words in response.reason


def test_robots_join_by_heartbeat_and_heed_cancelling_and_availability(ros, tmp_path):
    add_allocator(ros)
    submit(ros, pick("dropped"))
    assert ros.call(srv.CancelTask, "cancel_task", task_id="dropped").code == Reply.OK
    fleet = write_fleet(tmp_path, {"near": (4, 5), "far": (30, 30)})
    add_agvs(ros, fleet_file=fleet, record_folder=str(tmp_path))
    ros.wait_until(lambda: len(robots(ros)) == 2)
    ros.call(srv.SetRobotAvailable, "set_robot_available", robot_id="near", available=False)
    submit(ros, pick("kept"))
    wait_until_done(ros, "kept")

    assert executions(tmp_path) == {"kept": 1}
    assert tasks(ros)["kept"].robot_id == "far"
    assert tasks(ros)["dropped"].state == TaskStatus.CANCELLED
    assert robots(ros)["near"].health == msg.RobotStatus.UNAVAILABLE
    assert ros.call(srv.GetTasks, "get_tasks").tasks == []


def test_work_gets_done_on_a_ros_that_has_no_events_executor(request, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "rclpy.experimental", None)
    ros = request.getfixturevalue("ros")
    allocator = add_allocator(ros, dispatch_idle=False)
    add_agvs(ros, fleet_file=write_fleet(tmp_path, {"r": (0, 0)}))
    ros.publisher(msg.TaskRequest, "task_requests").publish(pick("a"))
    ros.wait_until(lambda: tasks(ros))
    wait_until_done(ros, "a")
    assert isinstance(allocator.executor, SingleThreadedExecutor)


def test_a_robot_that_cannot_store_its_record_starts_nothing_until_it_can(ros, tmp_path, capfd):
    add_allocator(ros)
    folder, steps = tmp_path / "records", []
    link = RobotLink(
        FleetTopics(ros.node), RobotProfile("r"), RecordFile(folder / "r.json"), steps.append
    )
    link.agent.position = (0.0, 0.0)
    folder.write_text("a file is in the folder's way")
    submit(ros, pick("a"))
    ros.wait_until(lambda: link.poll() or "robot 'r' waits" in capfd.readouterr().err)
    assert not steps
    assert robots(ros)["r"].acknowledged_revision == 0
    folder.unlink()
    ros.wait_until(lambda: link.poll() or steps)
    assert steps[0].place == (4, 5)
    assert RecordFile(folder / "r.json").load().work.task.id == "a"
