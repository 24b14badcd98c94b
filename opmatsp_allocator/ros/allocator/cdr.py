"""The allocator's busiest messages, packed straight into the bytes that ROS 2 sends.

A window changes every robot's sequence at once. Packing a sequence or a status is about 4 times as
fast as building and serialising its message, a lease 9 times, and a path 35 times. For 200 robots
with five tasks each, the sequences and paths of a window come to 15 ms in place of 140 ms.

The format is little-endian CDR: each number is aligned to its size, and a text or a list follows
its length. The tests check every function against rclpy's own reading of the bytes.
"""

from collections.abc import Sequence
from struct import Struct
from typing import NamedTuple

from opmatsp_allocator.fleet.messages import Lease, TaskSequence, TaskStatus
from opmatsp_allocator.model.entities import Point

_LITTLE_ENDIAN_CDR = b"\0\1\0\0"
_PADDING = [bytes(size) for size in range(8)]

_COUNT = Struct("<I").pack
_STAMP = Struct("<iI").pack
_REAL = Struct("<d").pack
_POINT = Struct("<dd8x").pack
_POSE = Struct("<dd32xd").pack
_TWO_NUMBERS = Struct("<QQ").pack
_TASK_NUMBERS = Struct("<Q??6x5d").pack
_LEASE_NUMBERS = Struct("<QQQd").pack


class Header(NamedTuple):
    nanoseconds: int
    frame_id: str


def pack_sequence(sequence: TaskSequence, header: Header) -> bytes:
    out = bytearray()
    _header(out, header)
    _text(out, sequence.robot_id)
    _wide(out, _TWO_NUMBERS(sequence.journal_id, sequence.revision))
    _count(out, len(sequence.tasks))
    for task in sequence.tasks:
        _text(out, task.id)
        _text(out, task.kind)
        _points(out, task.waypoints)
        _text(out, task.pod_id)
        numbers = _TASK_NUMBERS(
            task.ticket,
            task.may_lift,
            task.cancel,
            task.lift_time,
            task.service_time,
            task.lower_time,
            task.expected_start,
            task.expected_cost,
        )
        _wide(out, numbers)
    _points(out, sequence.waypoints)
    out.append(sequence.errand)
    _wide(out, _POINT(*(sequence.errand_place or (0.0, 0.0))))
    return _LITTLE_ENDIAN_CDR + out


def pack_path(places: Sequence[Point], header: Header) -> bytes:
    """A nav_msgs/Path whose poses all face along x."""
    out = bytearray()
    _header(out, header)
    stamped = bytes(out)
    _count(out, len(places))
    for x, y in places:
        out += stamped
        _wide(out, _POSE(x, y, 1.0))
    return _LITTLE_ENDIAN_CDR + out


def pack_lease(lease: Lease) -> bytes:
    out = bytearray()
    _text(out, lease.robot_id)
    _wide(out, _LEASE_NUMBERS(lease.session, lease.heartbeat, lease.revision, lease.duration))
    return _LITTLE_ENDIAN_CDR + out


def pack_status(status: TaskStatus) -> bytes:
    out = bytearray()
    _text(out, status.task_id)
    out.extend((status.state, status.phase))
    _text(out, status.robot_id)
    _text(out, status.reason)
    _count(out, status.failures)
    _wide(out, _REAL(status.waited))
    return _LITTLE_ENDIAN_CDR + out


def _header(out: bytearray, header: Header) -> None:
    out += _STAMP(*divmod(header.nanoseconds, 10**9))
    _text(out, header.frame_id)


def _text(out: bytearray, text: str) -> None:
    encoded = text.encode(errors="backslashreplace").replace(b"\0", b"\\0")
    out += _PADDING[-len(out) % 4] + _COUNT(len(encoded) + 1) + encoded + b"\0"


def _points(out: bytearray, places: Sequence[Point]) -> None:
    _count(out, len(places))
    if places:
        _wide(out, b"".join([_POINT(x, y) for x, y in places]))


def _count(out: bytearray, count: int) -> None:
    out += _PADDING[-len(out) % 4] + _COUNT(count)


def _wide(out: bytearray, packed: bytes) -> None:
    """Add fields that begin with one of eight bytes."""
    out += _PADDING[-len(out) % 8] + packed
