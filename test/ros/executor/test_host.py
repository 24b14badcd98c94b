"""Many executors in one process."""

import signal

import pytest
from action_msgs.msg import GoalStatus
from ament_index_python.packages import get_package_prefix
from rcl_interfaces.srv import GetParameters
from rosgraph_msgs.msg import Clock

from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.running import state_folder
from opmatsp_interfaces.msg import RobotStatus, TaskStatus
from test.ros.allocator.support import robots, write_fleet

DRIVING, CANCELLED = GoalStatus.STATUS_EXECUTING, GoalStatus.STATUS_CANCELED
PATIENT = ["-p", "response_timeout:=30.0"]


def start_host(ros, *words):
    program = f"{get_package_prefix('opmatsp_allocator')}/lib/opmatsp_allocator/nav2_executors"
    return ros.run([program, *map(str, words)])


def test_more_robots_than_dds_finds_processes_on_a_host_are_all_heard(ros, tmp_path):
    starts = {f"r{number}": (number, 0) for number in range(36)}
    fleet = write_fleet(tmp_path, starts)
    host = start_host(ros, *starts, "--ros-args", *PATIENT)
    ros.start("simulated_nav2", fleet_file=fleet)
    ros.start("allocator", fleet_file=fleet, solver="nearest", lease_time=600.0)
    ros.wait_until(lambda: [r.health for r in robots(ros).values()] == [RobotStatus.OK] * 36)
    assert {name: (r.position.x, 0) for name, r in robots(ros).items()} == starts
    assert host.stop() == 0


def test_each_node_has_its_own_parameters_and_the_last_file_wins(ros, tmp_path):
    own, last = tmp_path / "own.yaml", tmp_path / "last.yaml"
    own.write_text(
        "/**: {ros__parameters: {goal_retries: 4}}\n"
        "/**/nav2_executor: {ros__parameters: {goal_retries: 5, behavior_tree: own}}\n"
        "/zone/b/nav2_executor: {ros__parameters: {goal_retries: 6}}\n"
    )
    last.write_text("/**: {ros__parameters: {behavior_tree: last}}")
    start_host(ros, "/zone/a", "/zone/b", "--ros-args", "--params-file", own, "--params-file", last)
    for robot, expected in [("a", 5), ("b", 6)]:
        service = f"/zone/{robot}/nav2_executor/get_parameters"
        names = ["goal_retries", "behavior_tree"]
        retries, tree = ros.call(GetParameters, service, names=names).values
        assert (retries.integer_value, tree.string_value) == (expected, "last")


def test_simulated_time_reaches_every_node_through_one_subscription(rig, ros):
    start_host(ros, "a", "b", "c", "--ros-args", "-p", "use_sim_time:=true")
    clock, now = ros.publisher(Clock, "/clock", qos.STREAM), Clock()

    def all_follow():
        now.clock.sec += 1
        clock.publish(now)
        return len({s.robot_id for s in rig.heartbeats if 0 < s.header.stamp.sec <= now.clock.sec})

    ros.wait_until(lambda: all_follow() == 3 and clock.get_subscription_count() == 1)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_cancels_the_goals(rig, ros, number):
    rig.start_allocator()
    rig.start_nav2(failures="hang")
    host = start_host(ros, "other", "agv1", "--ros-args", *PATIENT)
    rig.submit()
    rig.wait_for_goals(DRIVING)
    host.popen.send_signal(number)
    rig.wait_for_goals(CANCELLED)
    assert host.stop() == 0
    assert "Traceback" not in host.output


def test_a_damaged_record_holds_up_only_its_robot_until_it_is_moved_away(rig, ros):
    record = state_folder("/") / "a.json"
    record.parent.mkdir(parents=True)
    record.write_text("{")
    alone = start_host(ros, "a")
    ros.wait_until(lambda: alone.returncode == 1)
    host = start_host(ros, "--respawn", "a", "b")
    rig.wait_for_heartbeat(lambda state: state.robot_id == "b")
    assert f"the executor in /a will be started again: the record {record}" in host.output
    record.unlink()
    rig.wait_for_heartbeat(lambda state: state.robot_id == "a")


def test_an_executor_that_crashes_stops_its_robot_and_is_restarted_alone(rig, ros):
    from opmatsp_allocator.ros.executor.host import ExecutorHost

    rig.start_allocator()
    rig.start_nav2(failures="hang")
    host = ExecutorHost(["/agv1", "/other"], respawn=True, overrides=PATIENT, context=ros.context)
    ros.add(host)
    rig.submit()
    rig.wait_for_goals(DRIVING)
    before = ros.wait_until(lambda: len(host.nodes) == 2 and host.nodes)
    before["/agv1"]._update_agent = lambda: 1 / 0
    assert rig.outcome().state == TaskStatus.DONE
    assert rig.goals()[0] == CANCELLED
    assert "ZeroDivisionError" in before["/agv1"].failure
    assert host.nodes["/other"] is before["/other"]
