"""The shipped world in real Gazebo, driven and watched through `gz topic`, without ROS."""

import json
import math
import os
import shutil
import subprocess
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from opmatsp_allocator.gazebo.layout import load_layout
from opmatsp_allocator.gazebo.scene import write_scene
from opmatsp_allocator.gazebo.world import lidar_offset, server_command

FILES = Path(__file__).parents[2] / "config" / "gazebo"
TRUE_POSES = "/world/warehouse/dynamic_pose/info"
PATIENCE = 300.0
SPEED, TURN_RATE = 0.1, 0.6


def seconds(message):
    stamp = message["header"].get("stamp", {})
    return int(stamp.get("sec", 0)) + stamp.get("nsec", 0) * 1e-9


def planar(pose):
    """x, y and yaw. Gazebo's JSON leaves out what is zero."""
    at, turn = pose.get("position", {}), pose.get("orientation", {})
    return at.get("x", 0), at.get("y", 0), 2 * math.atan2(turn.get("z", 0), turn.get("w", 0))


def angle_between(one, other):
    return abs(math.remainder(one - other, math.tau))


class Gazebo:
    def __init__(self, scene, folder):
        self.robots = {robot.id: robot.start for robot in scene.fleet.robots}
        self._scene, self._folder = scene, folder
        self._processes, self._streams = [], {}
        self._variables = os.environ | {
            "GZ_IP": "127.0.0.1",
            "GZ_PARTITION": f"test-{os.getpid()}",
            "GZ_HOMEDIR": str(folder),
        }

    def start(self):
        self._run(server_command(self._scene.world_file, headless=True), "server")
        own = [f"/{robot}/{topic}" for robot in self.robots for topic in ("odom", "scan")]
        for topic in [TRUE_POSES, *own]:
            log = self._run(["gz", "topic", "-e", "--json-output", "-t", topic], topic)
            self._streams[topic] = (log, [])
        self.wait_until(lambda: all(map(self.messages, self._streams)))

    def messages(self, topic):
        log, messages = self._streams[topic]
        whole = [line for line in log.read_text().split("\n")[:-1] if line.startswith("{")]
        messages += map(json.loads, whole[len(messages) :])
        return messages

    def track(self, robot):
        """Gazebo's own poses of a robot: rows of time, x, y and a yaw that does not wrap."""
        rows = np.array(
            [
                (seconds(message), *planar(pose))
                for message in self.messages(TRUE_POSES)
                for pose in message["pose"]
                if pose["name"] == robot
            ]
        )
        rows[:, 3] = np.unwrap(rows[:, 3])
        return rows

    def command(self, speed, turn_rate):
        """Tell every robot, until it does so: a message sent before discovery ends is lost."""

        def obeys(robot):
            twist = self.messages(f"/{robot}/odom")[-1]["twist"]
            actual = twist["linear"].get("x", 0), twist["angular"].get("z", 0)
            return actual == pytest.approx((speed, turn_rate), abs=0.02)

        def tell():
            twist = f"linear: {{x: {speed}}}, angular: {{z: {turn_rate}}}"
            publish = ["gz", "topic", "-m", "gz.msgs.Twist", "-p", twist, "-t"]
            calls = [
                subprocess.Popen([*publish, f"/{robot}/cmd_vel"], env=self._variables)
                for robot in self.robots
                if not obeys(robot)
            ]
            assert not any([call.wait() for call in calls])
            return not calls

        self.wait_until(tell)

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if self._processes[0].poll() is not None or time.monotonic() > deadline:
                pytest.fail("Gazebo did not get there:\n" + (self._folder / "server").read_text())
            time.sleep(0.3)

    def close(self):
        for process in reversed(self._processes):
            process.kill()
            process.wait()

    def _run(self, command, name):
        log = self._folder / name.replace("/", "-")
        with log.open("w") as file:
            self._processes.append(
                subprocess.Popen(command, env=self._variables, stdout=file, stderr=file)
            )
        return log


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    """All six robots drive ahead, then turn a full circle. Gives Gazebo, and when they turned."""
    commands = shutil.which("gz") and subprocess.run(["gz", "--commands"], capture_output=True)
    if not commands or b"sim" not in commands.stdout.split():
        pytest.skip("needs Gazebo Harmonic's `gz sim` on PATH")
    folder = tmp_path_factory.mktemp("gazebo")
    scene = write_scene(FILES / "layout.yaml", FILES / "fleet.yaml", None, FILES, folder)
    gazebo = Gazebo(scene, folder)

    def all_change(column, amount):
        begin = {robot: gazebo.track(robot)[-1] for robot in gazebo.robots}

        def changed(robot):
            return abs(gazebo.track(robot)[-1, column] - begin[robot][column]) > amount

        gazebo.wait_until(lambda: all(map(changed, gazebo.robots)))
        return seconds(gazebo.messages(TRUE_POSES)[-1])

    try:
        gazebo.start()
        gazebo.command(SPEED, 0)
        straight_until = all_change(1, 0.2)
        gazebo.command(0, TURN_RATE)
        turning_from = all_change(3, 0)
        all_change(3, math.tau)
    finally:
        gazebo.close()
    return gazebo, straight_until, turning_from


def pose_at(track, when):
    return np.array([np.interp(when, track[:, 0], track[:, column]) for column in (1, 2, 3)])


def ranges_to_box(origin, bearings, box_pose, size):
    """How far each ray goes until it meets a box, or infinity."""
    x, y, yaw = box_pose
    along = np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])
    start = along @ (origin - (x, y))
    steps = np.stack([np.cos(bearings - yaw), np.sin(bearings - yaw)], axis=1)
    faces = (np.multiply.outer([-0.5, 0.5], size) - start)[:, None] / steps
    enters, leaves = faces.min(axis=0).max(axis=1), faces.max(axis=0).min(axis=1)
    return np.where((enters > 0) & (enters < leaves), enters, np.inf)


def test_each_robot_drives_straight_and_then_turns_on_the_spot(drive):
    gazebo, straight_until, turning_from = drive
    assert len(gazebo.robots) == 6
    for robot, start in gazebo.robots.items():
        track = gazebo.track(robot)
        x, y, yaw = pose_at(track, straight_until)
        assert start.x - x > 0.2
        assert abs(y - start.y) < 0.01
        assert angle_between(yaw, start.yaw) < 0.01
        turning = track[track[:, 0] > turning_from]
        duration, *shift, turn = turning[-1] - turning[0]
        assert turn / duration == pytest.approx(TURN_RATE, rel=0.05)
        assert math.hypot(*shift) < 0.03


def test_odometry_is_the_true_pose_in_the_map_frame(drive):
    gazebo = drive[0]
    for robot in gazebo.robots:
        track = gazebo.track(robot)
        messages = gazebo.messages(f"/{robot}/odom")
        compared = [each for each in messages if track[0, 0] < seconds(each) < track[-1, 0]]
        assert len(compared) > 100
        for message in compared:
            told, true = planar(message["pose"]), pose_at(track, seconds(message))
            assert math.dist(told[:2], true[:2]) < 0.01
            assert angle_between(told[2], true[2]) < 0.02
        assert {"key": "frame_id", "value": ["map"]} in message["header"]["data"]


def test_each_lidar_sees_a_rack_and_another_robot_where_they_are(drive):
    gazebo, _, turning_from = drive
    racks = load_layout(FILES / "layout.yaml").racks
    body = ElementTree.parse(FILES / "agv.sdf").findtext(".//visual[@name='paint']//size")
    body = [float(side) for side in body.split()[:2]]
    tracks = {robot: gazebo.track(robot) for robot in gazebo.robots}
    for robot in gazebo.robots:
        errors = {"rack": [], "robot": []}
        for scan in gazebo.messages(f"/{robot}/scan"):
            if not turning_from < seconds(scan) < tracks[robot][-1, 0]:
                continue
            poses = {each: pose_at(track, seconds(scan)) for each, track in tracks.items()}
            *centre, yaw = poses.pop(robot)
            origin = centre + lidar_offset(FILES)[0] * np.array([math.cos(yaw), math.sin(yaw)])
            measured = np.array([float(each) for each in scan["ranges"]])
            bearings = yaw + np.linspace(scan["angleMin"], scan["angleMax"], len(measured))
            boxes = {
                "rack": [((*rack.center, 0), rack.size) for rack in racks],
                "robot": [(pose, body) for pose in poses.values()],
            }
            expected = {
                kind: np.min([ranges_to_box(origin, bearings, *box) for box in each], axis=0)
                for kind, each in boxes.items()
            }
            nearest = np.minimum(*expected.values())
            for kind, ranges in expected.items():
                beams = (ranges == nearest) & (ranges < 5)
                errors[kind] += list(abs(measured[beams] - ranges[beams]))
        for kind, each in errors.items():
            assert len(each) > 100, (robot, kind)
            # A beam that grazes a corner may go either way.
            assert np.mean(np.array(each) < 0.05) > 0.8, (robot, kind)
