"""What a distance model offers, and the simplest one."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.errors import InputError

Floats = NDArray[np.float64]


class PlaceError(InputError):
    """A place cannot be driven to. The message reads on from "the place (x, y) "."""


class Course(NamedTuple):
    """A way to drive: its bends, ends included, and how far along it each one is."""

    bends: Floats
    metres: Floats
    distances: Floats
    """As the model counts them: more than the metres where a speed limit slows the robot."""


class Distance(Protocol):
    """Driving distances in metres, infinite where there is no way. The way back may differ.

    Places come as arrays with one (x, y) row each.
    """

    def check(self, place: tuple[float, float]) -> None:
        """Raise PlaceError if no robot could stand at or beside the place."""

    def table(self, origins: Floats, targets: Floats) -> Floats:
        """The distance from every origin (rows) to every target (columns)."""

    def pairs(self, origins: Floats, targets: Floats) -> Floats:
        """The distance from each origin to the target in the same row."""


class Nearest(NamedTuple):
    """A row for each origin."""

    targets: NDArray[np.int64]
    """Its nearest targets' numbers, padded with -1."""
    lengths: Floats
    reach: Floats
    """No target that is not listed is nearer than this."""


@runtime_checkable
class SparseDistance(Distance, Protocol):
    """What a model offers besides, so that a large problem needs no table of all pairs.

    The places must have passed `check`, and a pair's length must be the same from every method.
    """

    def table_seconds(self, origins: int, targets: int) -> float:
        """A rough guess, which reads no clock, at one core's time for a table of that size."""

    def connected(self, origins: Floats, targets: Floats) -> NDArray[np.bool_]:
        """Where `table` would be finite."""

    def nearest(self, origins: Floats, targets: Floats, count: int) -> Iterator[Nearest]:
        """Up to `count` nearest targets of each origin, for one block of origins after another."""

    def potentials(self, places: Floats) -> Floats:
        """A finite row for each place. Along any way, no column rises by more than its length."""


class Manhattan:
    """Driving along the axes of an open floor. Only traffic heeds `robot_radius`."""

    def __init__(self, robot_radius: float = 0.0) -> None:
        self.robot_radius = robot_radius

    def check(self, place: tuple[float, float]) -> None:
        """Every place on an open floor can be reached."""

    def table(self, origins: Floats, targets: Floats) -> Floats:
        table = np.abs(origins[:, 0, None] - targets[:, 0])
        table += np.abs(origins[:, 1, None] - targets[:, 1])
        return table

    def pairs(self, origins: Floats, targets: Floats) -> Floats:
        return np.abs(origins - targets).sum(axis=1)


def at_speed(distance: Distance, speed: float) -> Distance:
    """The model whose distances, over `speed`, are such a robot's driving times."""
    return distance.at_speed(speed) if hasattr(distance, "at_speed") else distance


def check_position(distance: Distance, position: tuple[float, float]) -> None:
    """Raise PlaceError if no robot could be there, not even on its way to somewhere else."""
    getattr(distance, "check_position", distance.check)(position)


def approaches(distance: Distance, positions: Floats, targets: Floats) -> Floats:
    """As `table`, but infinite where one-way lanes would trap a robot that drove there."""
    table = distance.table(positions, targets)
    if hasattr(distance, "home_region") and hasattr(distance, "region"):
        homes = np.array([distance.home_region((x, y)) for x, y in positions.tolist()])
        table[homes[:, None] != [distance.region((x, y)) for x, y in targets.tolist()]] = np.inf
    return table


def path_between(
    distance: Distance, origin: tuple[float, float], target: tuple[float, float]
) -> Floats:
    """The bends of a shortest way, ends included: the model's own `path`, or else an L."""
    if hasattr(distance, "path"):
        return np.asarray(distance.path(origin, target), np.float64)
    return np.array([origin, (target[0], origin[1]), target], np.float64)
