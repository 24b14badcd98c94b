from pathlib import Path

from geometry_msgs.msg import PoseStamped

from opmatsp_allocator.ros.common import qos
from opmatsp_interfaces import msg
from test.ros.allocator.support import (
    add_agvs,
    add_allocator,
    pick,
    place_robot,
    submit,
    wait_until_done,
    write_fleet,
)

RING = str(Path(__file__).parents[2] / "files" / "lanes" / "samples" / "ring.xml")


def test_lanes_file_gives_directed_costs_under_limits(ros):
    add_allocator(ros, mode="simple", robots=["r"], lanes_file=RING)
    place_robot(ros, "r", (0.0, 5.0))
    sequences = ros.collect(msg.TaskSequence, "r/task_sequence", qos.LATCHED)
    assert "off the lanes" in submit(ros, pick("far", (5, 2), (10, 0))).replies[0].reason
    submit(ros, pick("t", (0, 0), (10, 0)))
    ros.wait_until(lambda: sequences and sequences[-1].tasks)
    assert sequences[-1].tasks[0].expected_cost == 5 + 20 + 20


def test_simulated_agvs_drive_round_the_fleets_ring(ros, tmp_path):
    fleet = write_fleet(tmp_path, {"r": (0, 5)}, lanes=RING)
    add_allocator(ros, fleet_file=fleet)
    poses = ros.collect(PoseStamped, "r/pose", qos.STREAM)
    add_agvs(ros, fleet_file=fleet, speedup=20.0, pose_period=0.02)
    ros.wait_until(lambda: poses)
    submit(ros, pick("t", (0, 0), (10, 0)))
    wait_until_done(ros, "t")
    places = [(each.pose.position.x, each.pose.position.y) for each in poses]
    assert all(x in (0, 10) or y in (0, 5) for x, y in places)
    assert any(x > 0 and y > 0 for x, y in places)
