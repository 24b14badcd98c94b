from rclpy.parameter import Parameter

from opmatsp_allocator.ros.common import qos
from opmatsp_interfaces import msg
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


def switch(node, name, *robot_ids):
    value = Parameter(name, Parameter.Type.STRING_ARRAY, list(robot_ids))
    return node.set_parameters_atomically([value])


def test_a_robot_breaks_down_under_its_pod_and_goes_on_when_repaired(ros, tmp_path):
    fleet = write_fleet(tmp_path, {"r": (0, 5)})
    add_allocator(ros, fleet_file=fleet)
    agvs = add_agvs(ros, fleet_file=fleet, breaks_under_pod=["r"])
    submit(ros, pick("t"))
    ros.wait_until(lambda: "broken down" in robots(ros)["r"].reason)
    assert tasks(ros)["t"].state == msg.TaskStatus.EXECUTING
    assert "no robot 'q'" in switch(agvs, "deaf", "q").reason
    assert switch(agvs, "breaks_under_pod").successful
    wait_until_done(ros, "t")


def test_a_robot_reports_false_poses_among_true_ones_and_a_low_battery(ros, tmp_path):
    states = ros.collect(msg.RobotState, "robot_states", qos.SAMPLES)
    fleet = write_fleet(tmp_path, {"r": (0, 5)})
    add_agvs(ros, fleet_file=fleet, false_poses=["r"], low_battery=["r"], pose_period=0.0)
    ros.wait_until(lambda: {state.position.x for state in states} == {0, 15})
    assert {round(state.battery, 3) for state in states} == {0.15}
