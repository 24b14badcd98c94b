"""What a distance model offers, and the simplest one."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.errors import InputError

Floats = NDArray[np.float64]


class PlaceError(InputError):
    """A place cannot be driven to. The message reads on from "the place (x, y) "."""


class Distance(Protocol):
    """Symmetric driving distances in metres, infinite where there is no way.

    Places come as arrays with one (x, y) row each.
    """

    def check(self, place: tuple[float, float]) -> None:
        """Raise PlaceError if no robot could stand at or beside the place."""

    def table(self, origins: Floats, targets: Floats) -> Floats:
        """The distance from every origin (rows) to every target (columns)."""

    def pairs(self, origins: Floats, targets: Floats) -> Floats:
        """The distance from each origin to the target in the same row."""


class Manhattan:
    """Driving along the axes of an open floor."""

    def check(self, place: tuple[float, float]) -> None:
        """Every place on an open floor can be reached."""

    def table(self, origins: Floats, targets: Floats) -> Floats:
        table = np.abs(origins[:, 0, None] - targets[:, 0])
        table += np.abs(origins[:, 1, None] - targets[:, 1])
        return table

    def pairs(self, origins: Floats, targets: Floats) -> Floats:
        return np.abs(origins - targets).sum(axis=1)


def path_between(
    distance: Distance, origin: tuple[float, float], target: tuple[float, float]
) -> Floats:
    """The bends of a shortest way, ends included: the model's own `path`, or else an L."""
    if hasattr(distance, "path"):
        return np.asarray(distance.path(origin, target), np.float64)
    return np.array([origin, (target[0], origin[1]), target], np.float64)
