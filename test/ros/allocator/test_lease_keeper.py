"""Leases go on while the node's thread is held, by whatever holds it."""

import time

import pytest
import rclpy

from opmatsp_allocator.fleet.messages import RobotState
from opmatsp_allocator.ros.allocator import lease_keeper
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.conversions import to_message
from opmatsp_interfaces import msg
from test.ros.allocator.support import add_allocator, pick, robots, submit
from test.ros.support import PATIENCE


class Robot:
    """No executor spins it, so it can talk while the test holds the allocator's thread."""

    def __init__(self, node):
        self._states = node.create_publisher(msg.RobotState, "robot_states", qos.SAMPLES)
        self._leases = node.create_subscription(msg.Lease, "r/lease", print, qos.SAMPLES)
        self.count, self.session, self.battery = 0, 1, 1.0
        self.leases = []

    def beat(self):
        self.count += 1
        fields = {"session": self.session, "heartbeat": self.count, "battery": self.battery}
        state = RobotState(robot_id="r", revision=0, position=(1.0, 1.0), **fields)
        self._states.publish(to_message(state))
        while taken := self._leases.handle.take_message(msg.Lease, False):
            self.leases.append(taken[0])
        return self.leases

    def is_leased_within(self, seconds):
        """For a heartbeat that it has yet to send."""
        before, deadline = self.count, time.monotonic() + seconds
        while time.monotonic() < deadline:
            if any(lease.heartbeat > before for lease in self.beat()):
                return True
            time.sleep(0.02)
        return False


@pytest.fixture
def allocator(ros):
    return add_allocator(ros, pose_source="none", lease_time=600.0)


@pytest.fixture
def robot(ros, allocator):
    node = rclpy.create_node("robot", context=ros.context)
    robot = Robot(node)
    ros.wait_until(robot.beat)
    yield robot
    node.destroy_node()


@pytest.mark.parametrize("held_by", ["distances", "disk"])
def test_leases_go_on_while_a_request_holds_the_node(ros, allocator, robot, monkeypatch, held_by):
    runtime = allocator.runtime
    owner, name = runtime.map.distance, "pairs"
    if held_by == "disk":
        owner, name = runtime.dispatcher._journal, "write"
    work, answered = getattr(owner, name), []

    def slowly(*arguments):
        while len(answered) < 3:
            answered.append(robot.is_leased_within(PATIENCE))
        return work(*arguments)

    monkeypatch.setattr(owner, name, slowly)
    robot.battery = 0.5
    submit(ros, pick("t"))
    ros.wait_until(lambda: answered)
    assert answered == [True] * 3
    assert {(it.session, it.duration) for it in robot.leases} == {(1, 540.0)}
    ros.wait_until(lambda: robots(ros)["r"].battery == 0.5)


@pytest.mark.parametrize("cause", ["new session", "halt", "inactive", "hung"])
def test_no_lease_is_renewed_that_the_dispatcher_might_refuse(allocator, robot, monkeypatch, cause):
    assert robot.is_leased_within(PATIENCE)
    if cause == "new session":
        robot.session = 2
    elif cause == "halt":
        allocator.runtime.dispatcher.halt("test", "for a test")
        allocator.runtime.tick()
    elif cause == "inactive":
        allocator.trigger_deactivate()
    else:
        monkeypatch.setattr(lease_keeper, "HUNG_AFTER_SECONDS", 0.0)
        allocator.runtime.tick()
    assert not robot.is_leased_within(0.5)
