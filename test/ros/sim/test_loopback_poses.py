import math

import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.parameter import Parameter
from sensor_msgs.msg import LaserScan

from opmatsp_allocator.ros.common.poses import pose_of
from opmatsp_allocator.ros.sim.loopback_poses import LoopbackPoses


def test_a_simulator_gets_its_start_and_its_odometry_counts_from_there(ros, tmp_path):
    fleet_file = tmp_path / "fleet.yaml"
    fleet_file.write_text(f"robots: [{{id: a, start: [5, 1, {math.pi / 2}]}}]")
    overrides = [Parameter("fleet_file", value=str(fleet_file))]
    ros.add(LoopbackPoses(context=ros.context, parameter_overrides=overrides))
    starts = ros.collect(PoseWithCovarianceStamped, "a/initialpose")
    poses = ros.collect(PoseStamped, "a/pose")
    ros.wait_until(lambda: len(starts) > 1)
    assert pose_of(starts[0].pose.pose) == pytest.approx((5, 1, math.pi / 2))
    assert not poses

    scans, odometry = ros.publisher(LaserScan, "a/scan"), ros.publisher(Odometry, "a/odom")
    moved = Odometry()
    moved.pose.pose.position.x, moved.pose.pose.position.y = 2.0, 1.0

    def has_moved():
        scans.publish(LaserScan())
        odometry.publish(moved)
        return poses and pose_of(poses[-1].pose) == pytest.approx((4, 3, math.pi / 2))

    ros.wait_until(has_moved)
