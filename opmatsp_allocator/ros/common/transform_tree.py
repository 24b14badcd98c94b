"""The newest transform of each TF frame, and where one frame is in another.

A position for dispatch needs no history or interpolation, so this does without tf2_ros, whose
buffer costs far more for each message.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
"""x, y, z and w, as in ROS."""


class Transform(NamedTuple):
    translation: Vector = (0.0, 0.0, 0.0)
    rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)

    def then(self, inner: "Transform") -> "Transform":
        """The pose of a frame that is at `inner` in this one."""
        (x, y, z), (dx, dy, dz) = self.translation, _rotated(self.rotation, inner.translation)
        return Transform((x + dx, y + dy, z + dz), _product(self.rotation, inner.rotation))

    def inverse(self) -> "Transform":
        rotation, (x, y, z) = _conjugate(self.rotation), self.translation
        return Transform(_rotated(rotation, (-x, -y, -z)), rotation)


class Lookup(NamedTuple):
    transform: Transform
    revision: int
    """Grows whenever a transform on the way between the two frames is set."""


class TransformTree:
    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Transform, int]] = {}
        self._revision = 0

    @property
    def frames(self) -> list[str]:
        return sorted({*self._links, *(parent for parent, _, _ in self._links.values())})

    def set(self, parent: str, child: str, translation: Vector, rotation: Quaternion) -> bool:
        """Whether it was taken. As in tf2, a frame has one parent, which is the latest."""
        parent, child, norm = parent.lstrip("/"), child.lstrip("/"), math.hypot(*rotation)
        if not (parent and child and norm and math.isfinite(sum(translation) + norm)):
            return False
        x, y, z, w = rotation
        self._revision += 1
        unit = x / norm, y / norm, z / norm, w / norm
        self._links[child] = parent, Transform(translation, unit), self._revision
        return True

    def lookup(self, frame: str, reference: str) -> Lookup | None:
        """The pose of `frame` in `reference`, by way of their nearest common ancestor."""
        above_reference = dict(self._ancestors(reference))
        for ancestor, (transform, revision) in self._ancestors(frame):
            if other := above_reference.get(ancestor):
                pose = other.transform.inverse().then(transform)
                return Lookup(pose, max(revision, other.revision))
        return None

    def chain(self, frame: str) -> list[str]:
        """The frames from the root down to this one."""
        return [ancestor for ancestor, _ in self._ancestors(frame)][::-1]

    def _ancestors(self, frame: str) -> Iterator[tuple[str, Lookup]]:
        """The frame itself and each above it, with the frame's pose there. A cycle ends it."""
        frame, found, seen = frame.lstrip("/"), Lookup(Transform(), 0), set()
        while frame not in seen:
            seen.add(frame)
            yield frame, found
            if frame in self._links:
                frame, transform, revision = self._links[frame]
                found = Lookup(transform.then(found.transform), max(revision, found.revision))


def _product(a: Quaternion, b: Quaternion) -> Quaternion:
    (ax, ay, az, aw), (bx, by, bz, bw) = a, b
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def _conjugate(rotation: Quaternion) -> Quaternion:
    x, y, z, w = rotation
    return -x, -y, -z, w


def _rotated(rotation: Quaternion, vector: Vector) -> Vector:
    return _product(_product(rotation, (*vector, 0.0)), _conjugate(rotation))[:3]
