"""Poses, heartbeats and maps in; warnings, diagnostics and markers out."""

import math

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import OccupancyGrid
from visualization_msgs.msg import MarkerArray

from opmatsp_allocator import AllocatorError
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.conversions import point_message
from opmatsp_allocator.ros.common.pose_topics import POSE_TYPES
from opmatsp_allocator.ros.demo.nodes import FLEET_FILE
from opmatsp_interfaces import msg
from test.ros.allocator.support import (
    add_agvs,
    add_allocator,
    pick,
    place_robot,
    pose_message,
    robots,
    submit,
    tasks,
    wait_until_done,
    write_fleet,
)

# From below the demo's first rack to above it is 2 m as the crow flies, and 8 m around it.
AROUND_A_RACK = pick("a", pod=(7.5, 2.5), station=(7.5, 4.5))


@pytest.mark.parametrize("source", POSE_TYPES)
@pytest.mark.parametrize("offer", ["NEWEST", "STREAM", "LATCHED"])
def test_a_pose_is_heard_from_any_source_with_any_qos(ros, source, offer):
    message = POSE_TYPES[source]()
    (message.pose if source == "pose" else message.pose.pose).position = point_message((3, 4))
    publisher = ros.node.create_publisher(type(message), f"r/{source}", getattr(qos, offer))
    publisher.publish(message)
    add_allocator(ros, mode="simple", robots=["r"], pose_source=source)

    def located():
        # A parked robot's latched pose is never sent again.
        if offer != "LATCHED":
            publisher.publish(message)
        return robots(ros)["r"].located

    ros.wait_until(located)
    assert robots(ros)["r"].position == point_message((3, 4))
    assert robots(ros)["r"].health == msg.RobotStatus.OK


def test_in_simple_mode_poses_alone_finish_a_task(ros):
    add_allocator(ros, mode="simple", robots=["r"], robot_speed=1e6)
    poses = place_robot(ros, "r", (0, 0))
    submit(ros, pick("a", (4, 5), (0, 8)))
    ros.wait_until(lambda: tasks(ros)["a"].robot_id)
    for place in [(4, 5), (0, 8), (4, 5)]:
        assert tasks(ros)["a"].state != msg.TaskStatus.DONE
        message = pose_message(place)
        ros.wait_until(
            lambda m=message: poses.publish(m) or robots(ros)["r"].position == m.pose.position
        )
    wait_until_done(ros, "a")


def test_simple_mode_without_robots_is_refused(ros):
    with pytest.raises(AllocatorError, match="simple mode needs"):
        add_allocator(ros, mode="simple")


def test_bad_messages_get_one_warning_each_that_names_the_robot(ros, capfd):
    add_allocator(ros, robots=["framed", "lost"], accept_new_robots=False)
    states = ros.publisher(msg.RobotState, "robot_states")
    reports = ros.publisher(msg.TaskReport, "task_reports")
    framed, lost = (
        ros.publisher(POSE_TYPES["pose"], f"{name}/pose") for name in ("framed", "lost")
    )
    in_odom = msg.RobotState(
        robot_id="framed", located=True, header=pose_message((0, 0), "odom").header
    )
    cases = {
        "/framed/pose that is in the frame 'odom'": (framed, pose_message((1, 1), "odom")),
        "/lost/pose that is at (nan, 1.0)": (lost, pose_message((math.nan, 1))),
        "robot 'framed': ignoring a position in the frame 'odom'": (states, in_odom),
        "robot 'no good': ignoring it": (states, msg.RobotState(robot_id="no good")),
        "robot 'stranger': it is unknown": (states, msg.RobotState(robot_id="stranger")),
        "robot 'lost': ignoring its report": (reports, msg.TaskReport(robot_id="lost", phase=99)),
    }
    log = ""

    def all_warned_of():
        nonlocal log
        for publisher, message in [*cases.values()] * 20:
            publisher.publish(message)
        ros.spin(0.1)
        log += capfd.readouterr().err
        return all(words in log for words in cases)

    ros.wait_until(all_warned_of)
    assert all(log.count(words) <= 2 for words in cases)
    assert {name: robot.located for name, robot in robots(ros).items()} == {
        "framed": False,
        "lost": False,
    }


def test_costs_follow_the_fleet_files_map(ros):
    add_allocator(ros, mode="simple", fleet_file=FLEET_FILE)
    place_robot(ros, "agv1", (7.5, 2.5))
    sequences = ros.collect(msg.TaskSequence, "agv1/task_sequence", qos.LATCHED)
    response = submit(ros, AROUND_A_RACK, pick("outside", pod=(99, 1)))
    assert "off the map" in response.replies[1].reason
    ros.wait_until(lambda: sequences and sequences[-1].tasks)
    assert sequences[-1].tasks[0].expected_cost == pytest.approx(2 * 8 / 1.5)


def test_tasks_wait_for_the_map_of_a_topic_and_a_bad_map_is_ignored(ros, capfd):
    add_allocator(ros, mode="simple", robots=["r"], map_topic="map")
    place_robot(ros, "r", (7.5, 2.5))
    sequences = ros.collect(msg.TaskSequence, "r/task_sequence", qos.LATCHED)
    assert submit(ros, AROUND_A_RACK).code == msg.Reply.OK
    empty = ros.publisher(OccupancyGrid, "map", qos.STREAM)
    ros.wait_until(lambda: empty.publish(OccupancyGrid()) or "ignoring" in capfd.readouterr().err)
    assert tasks(ros)["a"].state == msg.TaskStatus.QUEUED

    # The simulated AGVs are here only to serve the map.
    add_agvs(ros, fleet_file=FLEET_FILE, cli_args=["--ros-args", "-r", "robot_states:=unheard"])
    ros.wait_until(lambda: sequences and sequences[-1].tasks)
    assert sequences[-1].tasks[0].expected_cost == 2 * 8


def test_diagnostics_and_markers_show_the_fleet(ros, tmp_path):
    add_allocator(ros, robots=["absent"], dispatch_idle=False)
    add_agvs(ros, fleet_file=write_fleet(tmp_path, {"r": (0, 0)}), speedup=0.01)
    diagnostics = ros.collect(DiagnosticArray, "/diagnostics")
    pictures = ros.collect(MarkerArray, "markers")
    submit(ros, pick("a"), pick("cold", pod=(7, 7), capability="freezer"))
    ros.wait_until(lambda: tasks(ros)["a"].state == msg.TaskStatus.RELEASED)
    seen = len(diagnostics), len(pictures)
    ros.wait_until(lambda: len(diagnostics) > seen[0] + 1 and len(pictures) > seen[1] + 1)

    parts = {each.name.removeprefix("/allocator: "): each for each in diagnostics[-1].status}
    values = {name: {v.key: v.value for v in part.values} for name, part in parts.items()}
    assert (values["tasks"]["backlog"], values["tasks"]["blocked"]) == ("1", "1")
    assert float(values["tasks"]["oldest_wait"]) > 0
    assert parts["tasks"].level == DiagnosticStatus.WARN
    assert float(values["solver"]["gap"]) == 0
    assert (parts["robot r"].level, values["robot r"]["task_id"]) == (DiagnosticStatus.OK, "a")
    assert parts["robot absent"].level != DiagnosticStatus.OK
    groups = {marker.ns: marker for marker in pictures[-1].markers}
    assert [(point.x, point.y) for point in groups["waiting_tasks"].points] == [(7, 7)]
    assert [(p.x, p.y) for p in groups["routes"].points[1:]] == [(4, 5), (0, 8), (4, 5)]


@pytest.mark.parametrize("source", ["map_file", "map_topic"])
def test_a_keepout_mask_lengthens_the_way(ros, tmp_path, source):
    # The mask closes the gap at the rack's near end, so the way leads round the far one.
    (tmp_path / "mask.pgm").write_text("P2 4 1 1 0 0 0 0\n")
    mask = tmp_path / "mask.yaml"
    mask.write_text(
        "{image: mask.pgm, resolution: 1, origin: [1, 3, 0], negate: 0,"
        " occupied_thresh: 0.65, free_thresh: 0.196}"
    )
    where = {"map_file": FLEET_FILE.replace("fleet.yaml", "map.yaml"), "map_topic": "map"}[source]
    add_allocator(ros, mode="simple", robots=["r"], keepout_file=str(mask), **{source: where})
    add_agvs(ros, fleet_file=FLEET_FILE, cli_args=["--ros-args", "-r", "robot_states:=unheard"])
    place_robot(ros, "r", (7.5, 2.5))
    sequences = ros.collect(msg.TaskSequence, "r/task_sequence", qos.LATCHED)
    submit(ros, AROUND_A_RACK)
    ros.wait_until(lambda: sequences and sequences[-1].tasks)
    assert sequences[-1].tasks[0].expected_cost == 2 * 10
