"""Bytes that we pack ourselves, read back by rclpy. Texts of every length try every alignment."""

from dataclasses import fields

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose, PoseStamped
from hypothesis import given, settings
from hypothesis import strategies as st
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message
from std_msgs.msg import Header

from opmatsp_allocator.fleet.messages import Lease, SequenceTask, TaskSequence, TaskStatus
from opmatsp_allocator.ros.allocator import cdr
from opmatsp_allocator.ros.common.conversions import point_message, to_message

seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)

texts = st.text("ab é日", max_size=9)
reals = st.floats(-1e12, 1e12)
points = st.tuples(reals, reals)
places = st.lists(points, max_size=3).map(tuple)
headers = st.builds(cdr.Header, st.integers(0, 2 * 10**18), texts)


def any_of(sort, **special):
    """Every field gets a value, so that one which is added and not packed fails a test."""
    plain = {str: texts, float: reals, int: st.integers(0, 2**64 - 1)}
    every = {each.name: plain.get(each.type, ...) for each in fields(sort)}
    return st.builds(sort, **every | special)


tasks = st.lists(any_of(SequenceTask, waypoints=places), max_size=3).map(tuple)


def header_message(header):
    seconds, rest = divmod(header.nanoseconds, 10**9)
    return Header(stamp=Time(sec=seconds, nanosec=rest), frame_id=header.frame_id)


def assert_reads_as(packed, message):
    assert deserialize_message(packed, type(message)) == message


@seeded
@given(
    any_of(TaskSequence, tasks=tasks, waypoints=places, errand_place=st.none() | points), headers
)
def test_a_sequence(sequence, header):
    message = to_message(sequence, header=header_message(header))
    assert_reads_as(cdr.pack_sequence(sequence, header), message)


@seeded
@given(places, headers)
def test_a_path(waypoints, header):
    stamped = header_message(header)
    poses = [
        PoseStamped(header=stamped, pose=Pose(position=point_message(place))) for place in waypoints
    ]
    assert_reads_as(cdr.pack_path(waypoints, header), Path(header=stamped, poses=poses))


@seeded
@given(any_of(Lease))
def test_a_lease(lease):
    assert_reads_as(cdr.pack_lease(lease), to_message(lease))


@seeded
@given(any_of(TaskStatus, failures=st.integers(0, 2**32 - 1)))
def test_a_status(status):
    assert_reads_as(cdr.pack_status(status), to_message(status))
