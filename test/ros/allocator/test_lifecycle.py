"""The allocator's states, parameters and clock."""

import math
from dataclasses import fields

import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import DescribeParameters, SetParametersAtomically
from rclpy.parameter import Parameter
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from opmatsp_allocator.fleet.settings import Settings
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.sim.step_log import executions
from opmatsp_interfaces import msg
from opmatsp_interfaces.msg import Reply, RobotStatus, TaskStatus
from test.ros.allocator.support import (
    add_agvs,
    add_allocator,
    pick,
    robots,
    submit,
    tasks,
    wait_until_done,
    write_fleet,
)


def go(ros, name):
    transition = Transition(id=getattr(Transition, f"TRANSITION_{name.upper()}"))
    return ros.call(ChangeState, "allocator/change_state", transition=transition).success


def state(ros):
    return ros.call(GetState, "allocator/get_state").current_state.label


def set_parameters(ros, **values):
    parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
    service = "allocator/set_parameters_atomically"
    return ros.call(SetParametersAtomically, service, parameters=parameters).result


def test_only_an_active_allocator_accepts_tasks_and_a_cleanup_loses_none(ros):
    statuses = ros.collect(TaskStatus, "task_status")
    add_allocator(ros, autostart=False)
    assert state(ros) == "unconfigured"
    assert submit(ros, pick("a")).code == Reply.NOT_ACTIVE
    assert go(ros, "configure")
    ros.publisher(msg.TaskRequest, "task_requests").publish(pick("a"))
    ros.wait_until(lambda: statuses)
    assert (statuses[0].state, statuses[0].reason) == (
        TaskStatus.REJECTED,
        "the allocator is not active",
    )
    assert go(ros, "activate")
    assert submit(ros, pick("a")).code == Reply.OK
    for step in ("deactivate", "cleanup", "configure"):
        assert go(ros, step)
    assert list(tasks(ros)) == ["a"]
    assert go(ros, "inactive_shutdown")
    assert state(ros) == "finalized"


def test_work_goes_on_after_a_cleanup_with_robots_about(ros, tmp_path):
    fleet = write_fleet(tmp_path, {"r": (0, 0)})
    add_allocator(ros, fleet_file=fleet)
    add_agvs(ros, fleet_file=fleet, record_folder=str(tmp_path))
    submit(ros, pick("a"), pick("b"), pick("c"))
    ros.wait_until(lambda: executions(tmp_path))
    for step in ("deactivate", "cleanup", "configure", "activate"):
        assert go(ros, step)
    wait_until_done(ros, "a", "b", "c")
    assert executions(tmp_path) == {"a": 1, "b": 1, "c": 1}


def test_an_impossible_transition_is_refused_and_ends_nothing(ros):
    add_allocator(ros)
    assert not go(ros, "activate")
    assert state(ros) == "active"


def test_a_failed_configuration_says_why_and_can_be_mended(ros, capfd):
    add_allocator(ros, autostart=False, map_file="nowhere.yaml")
    assert not go(ros, "configure")
    assert "nowhere.yaml" in capfd.readouterr().err
    assert set_parameters(ros, map_file="").successful
    assert go(ros, "configure")


def test_parameters_have_descriptions_and_ranges(ros):
    add_allocator(ros)
    names = [setting.name for setting in fields(Settings)]
    found = ros.call(DescribeParameters, "allocator/describe_parameters", names=names).descriptors
    for setting, descriptor in zip(fields(Settings), found, strict=True):
        ranges = [*descriptor.integer_range, *descriptor.floating_point_range]
        limits = [(each.from_value, each.to_value) for each in ranges]
        assert descriptor.description == setting.metadata["description"]
        assert limits == ([setting.metadata["range"]] if "range" in setting.metadata else [])


def test_solver_weights_and_window_change_at_run_time(ros, tmp_path):
    fleet = write_fleet(tmp_path, {"r": (0, 0)})
    add_allocator(ros, dispatch_idle=False, window_time=86_400.0)
    add_agvs(ros, fleet_file=fleet, speedup=1.0)
    reports = ros.collect(msg.AllocationReport, "allocation_report")
    ros.wait_until(lambda: robots(ros))
    changes = {"weight_sum_of_cost": 3, "weight_makespan": 0.0, "window_time": 0}
    assert set_parameters(ros, solver="nearest", **changes).successful
    submit(ros, pick("a"))
    ros.wait_until(lambda: reports)
    assert (reports[0].solver, reports[0].objective) == ("nearest", 3 * 23)


def test_bad_parameter_values_are_refused_with_reasons(ros):
    node = add_allocator(ros)
    for values, words in [
        ({"solver": "best"}, "one of auto"),
        ({"time_limit": -1}, "time_limit"),
        ({"time_limit": math.nan}, "time_limit"),
        ({"time_limit": "soon"}, "time_limit"),
        ({"window_count": 0}, "window_count"),
        ({"weight_sum_of_cost": 0.0, "weight_makespan": 0.0}, "both"),
        ({"ga_mutation_rate": -0.5}, "from 0 to 1"),
        ({"ga_population": 3}, "ga_population"),
        ({"mode": "simple"}, "unconfigured"),
        ({"time_limit": 2.0, "frame_id": "odom"}, "unconfigured"),
    ]:
        result = set_parameters(ros, **values)
        assert not result.successful
        assert words in result.reason
    assert node.get_parameter("time_limit").value == 0.05
    assert node.runtime.settings.time_limit == 0.05


def test_a_refused_request_changes_none_of_its_parameters(ros):
    node = add_allocator(ros, autostart=False)
    assert not set_parameters(ros, frame_id="odom", solver="best").successful
    assert not set_parameters(ros, solver="nearest", connectivity=5).successful
    assert go(ros, "configure")
    assert (node.runtime.frame_id, node.runtime.settings.solver) == ("map", "auto")


@pytest.mark.parametrize("jump", [-900.0, 900.0])
def test_simulated_time_may_pause_and_jump(ros, tmp_path, jump):
    fleet = write_fleet(tmp_path, {"r": (0, 0)})
    add_allocator(ros, fleet_file=fleet, use_sim_time=True, lease_time=1.0)
    agvs = add_agvs(
        ros, fleet_file=fleet, use_sim_time=True, speedup=10.0, record_folder=str(tmp_path)
    )
    clock, now = ros.publisher(Clock, "/clock", qos.STREAM), 1000.0

    def run_until(condition):
        def step():
            nonlocal now
            now += 0.1
            clock.publish(Clock(clock=Time(seconds=now).to_msg()))
            return condition()

        ros.wait_until(step)

    run_until(lambda: agvs.get_clock().now().nanoseconds)
    submit(ros, pick("a"))
    run_until(lambda: tasks(ros)["a"].state == TaskStatus.EXECUTING)
    # Longer than a lease, but only on the wall's clock.
    ros.spin(1.2)
    assert robots(ros)["r"].health == RobotStatus.OK
    assert submit(ros, pick("b")).code == Reply.OK
    now += jump
    run_until(lambda: {task.state for task in tasks(ros).values()} == {TaskStatus.DONE})
    assert executions(tmp_path) == {"a": 1, "b": 1}
