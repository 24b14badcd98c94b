"""Poses from TF and from SLAM, a robot with no namespace, and what is said of absent peers."""

import math
import sys

import pytest
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry

from opmatsp_allocator import AllocatorError
from opmatsp_allocator.ros.common import qos, tf_poses, warnings
from opmatsp_interfaces.msg import RobotState, TaskStatus
from test.ros.allocator.support import add_allocator, pick, robots, submit, tasks
from test.ros.minimal_interfaces import WITHOUT_NAMESPACE

# DDS allows one process only one type for a topic, so this must be another than the listener's.
PUBLISHER = """
import sys, time, rclpy
from geometry_msgs import msg
rclpy.init()
sort = getattr(msg, sys.argv[2])
publisher, message = rclpy.create_node("slam").create_publisher(sort, sys.argv[1], 10), sort()
if sort is msg.PoseWithCovarianceStamped:
    message.header.frame_id, message.pose.pose.position.x = "map", 7.0
while True:
    publisher.publish(message)
    time.sleep(0.1)
"""


def link(parent, child, x=0.0, y=0.0, yaw=0.0):
    stamped = TransformStamped(child_frame_id=child)
    stamped.header.frame_id = parent
    move, turn = stamped.transform.translation, stamped.transform.rotation
    move.x, move.y, turn.z, turn.w = float(x), float(y), math.sin(yaw / 2), math.cos(yaw / 2)
    return stamped


@pytest.fixture
def broadcast(ros, tf2_msgs):
    """Keeps a robot at (x, 3.5) through three links, one of them static. Returns the dynamic."""
    from tf2_msgs.msg import TFMessage

    def start(namespace, prefix, x):
        odom, footprint, base = (prefix + each for each in ("odom", "base_footprint", "base_link"))
        static = ros.node.create_publisher(TFMessage, f"{namespace}/tf_static", qos.LATCHED)
        static.publish(TFMessage(transforms=[link(footprint, base, 0.5)]))
        links = [link("map", odom, x, 1, math.pi / 2), link(odom, footprint, 2)]
        dynamic = ros.node.create_publisher(TFMessage, f"{namespace}/tf", 100)
        ros.node.create_timer(0.05, lambda: dynamic.publish(TFMessage(transforms=links)))
        return links

    return start


@pytest.fixture
def said(ros, capfd, monkeypatch):
    """Waits until one line of the log has all the words."""
    monkeypatch.setattr(warnings, "PATIENCE_SECONDS", 0.0)
    monkeypatch.setattr(warnings, "REMINDER_SECONDS", 0.2)

    def wait(*words):
        def found():
            lines = capfd.readouterr().err.splitlines()
            return any(all(each in line for each in words) for line in lines)

        ros.wait_until(found)

    return wait


def is_at(robot, x, y=3.5):
    return robot.located and (robot.position.x, robot.position.y) == pytest.approx((x, y))


def test_the_allocator_finds_each_robot_on_its_own_or_the_global_tf(ros, broadcast):
    broadcast("", "", 9)
    setups = {"a": ("/a", ""), "b": ("/b", "b/"), "c": ("", "c/"), "d": ("", "d_")}
    links = [broadcast(*setup, x) for x, setup in enumerate(setups.values())]
    add_allocator(ros, mode="simple", robots=[*setups, "absent"], pose_source="tf")
    ros.wait_until(lambda: all(is_at(robots(ros)[name], x) for x, name in enumerate(setups)))
    links[2][1].transform.translation.x = 5.0
    ros.wait_until(lambda: is_at(robots(ros)["c"], 2, 6.5))
    assert not robots(ros)["absent"].located


@pytest.mark.parametrize("setup", [("/agv1", ""), ("", "agv1/")])
def test_the_executor_takes_its_pose_from_tf(rig, ros, broadcast, setup):
    broadcast(*setup, 4)
    rig.start_executor(pose_source="tf", base_frame="base_footprint")
    rig.wait_for_heartbeat(lambda state: is_at(state, 4, 3))
    assert rig.executor._sensors.pose.yaw == pytest.approx(math.pi / 2)


def test_the_executors_of_a_process_share_the_global_tf(rig, ros, broadcast):
    from opmatsp_allocator.ros.executor.host import ExecutorHost

    broadcast("", "a/", 1)
    broadcast("", "b/", 2)
    ros.add(ExecutorHost(["/a", "/b"], overrides=["-p", "pose_source:=tf"], context=ros.context))
    rig.wait_for_heartbeat(lambda state: state.robot_id == "a" and is_at(state, 1))
    rig.wait_for_heartbeat(lambda state: state.robot_id == "b" and is_at(state, 2))
    assert ros.node.count_subscribers("/tf") == 1


def test_only_tf_needs_tf2_msgs(ros, monkeypatch):
    monkeypatch.setattr(tf_poses, "find_spec", lambda _: None)
    monkeypatch.setitem(sys.modules, "tf2_msgs.msg", None)
    with pytest.raises(AllocatorError, match=r"apt install ros-\$ROS_DISTRO-tf2-msgs"):
        add_allocator(ros, pose_source="tf", use_journal=False)
    assert add_allocator(ros, robots=["r"]).runtime.active


@pytest.mark.parametrize("events_executor", ["0", "1"])
def test_slam_toolboxs_pose_is_taken(ros, events_executor):
    ros.environment["OPMATSP_EVENTS_EXECUTOR"] = events_executor
    ros.start("nav2_executor", namespace="agv1", pose_source="pose", allocator_namespace="other")
    states = ros.collect(RobotState, "other/robot_states", qos.SAMPLES)
    add_allocator(ros, mode="simple", robots=["agv1"], solver="nearest")
    ros.wait_until(lambda: states)
    ros.run([sys.executable, "-c", PUBLISHER, "agv1/pose", "PoseWithCovarianceStamped"])
    ros.wait_until(lambda: is_at(states[-1], 7, 0) and is_at(robots(ros)["agv1"], 7, 0))


def test_simple_mode_follows_one_robot_with_no_namespace(ros, broadcast):
    links = broadcast("", "", 4)
    options = {"pose_source": "tf", "robot_namespaces": False, "robot_speed": 1e6}
    add_allocator(ros, mode="simple", robots=["r"], **options)
    ros.wait_until(lambda: is_at(robots(ros)["r"], 4))
    submit(ros, pick("a", (4, 6.5), (4, 9.5)))
    ros.wait_until(lambda: tasks(ros)["a"].robot_id)
    for y in (6.5, 9.5, 6.5):
        links[1].transform.translation.x = y - 1.5
        ros.wait_until(lambda y=y: is_at(robots(ros)["r"], 4, y))
    ros.wait_until(lambda: tasks(ros)["a"].state == TaskStatus.DONE)


def test_two_robots_cannot_do_without_namespaces(ros):
    with pytest.raises(AllocatorError, match="is for one robot, but 2 are named"):
        add_allocator(ros, robots=["a", "b"], robot_namespaces=False)


def test_an_executor_with_no_namespace_drives_the_fleet_files_only_robot(rig, ros):
    from opmatsp_allocator.ros.executor.node import Nav2Executor

    ros.start("simulated_nav2", fleet_file=rig.fleet_file, speedup=50, remap=WITHOUT_NAMESPACE)
    rig.start_allocator()
    rig._add(Nav2Executor, {"response_timeout": 30.0})
    rig.submit()
    status = rig.outcome()
    assert (status.state, status.robot_id) == (TaskStatus.DONE, "agv1")


def test_a_robot_with_no_pose_is_told_what_is_published_instead(rig, ros, said):
    ros.node.create_publisher(Odometry, "agv1/odom", 1)
    ros.node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", 1)
    rig.start_executor()
    said(
        "no pose: listening on /agv1/amcl_pose for geometry_msgs/msg/PoseWithCovarianceStamped",
        "nothing publishes it",
        "/agv1/odom (nav_msgs/msg/Odometry; set pose_source to odom, if it is in the map's frame)",
        "/amcl_pose (geometry_msgs/msg/PoseWithCovarianceStamped; see robot_namespaces)",
    )
    ros.run([sys.executable, "-c", PUBLISHER, "agv1/pose", "Pose2D"])
    rig.start_allocator()
    said("'agv1' has no pose", "/agv1/pose for geometry_msgs/msg/PoseStamped", "msg/Pose2D")


def test_a_broken_chain_of_transforms_is_shown(ros, broadcast, said):
    del broadcast("/r", "", 4)[0]
    add_allocator(ros, mode="simple", robots=["r"], pose_source="tf")
    said("from map to", "on /r/tf, which has only odom -> base_footprint -> base_link")


def test_an_executor_names_the_peers_that_it_never_hears(rig, ros, said):
    ros.add(rclpy.create_node("bt_navigator", context=ros.context))
    rig.start_executor()
    domain = f"ROS_DOMAIN_ID={ros.environment['ROS_DOMAIN_ID']}"
    said("no allocator has answered the heartbeats on /robot_states", domain, "first 32")
    said("Nav2 is not up", "No node bt_navigator is found in /agv1, only in /: check the namespace")


def test_the_allocator_names_only_the_robots_that_it_never_hears(rig, ros, said):
    rig.start(allocator={"robots": ["absent"]})
    rig.submit()
    assert rig.outcome().state == TaskStatus.DONE
    said("no heartbeat has come on /robot_states from absent. No node nav2_executor", "first 32")
    assert rig.executor._topics.leased
    assert rig.executor._navigator.heard
