"""Driving distances along the free cells of an occupancy map."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.travel.distance import Floats, Nearest, PlaceError
from opmatsp_allocator.travel.router import Router
from opmatsp_allocator.travel.subgoal_graph import Cells

Place = tuple[float, float]

OCCUPIED, UNKNOWN = 100, -1
MAX_CELLS = 64_000_000
MAX_SIDE = 65_000

# A region below this share of the largest is a pocket, such as the inside of a scanned shelf.
_POCKET_SHARE = 0.1
# In cells. It keeps 0.3 m in the fourth cell of 0.1 m, although 0.3 / 0.1 < 3 in floats.
_SLACK = 1e-9
# Numbers that no free cell has, since they lie in the border.
_OFF_MAP, _NO_FREE_CELL = 0, 1
# Below this many, a loop finds places' cells sooner than arrays do.
_PLACES_ONE_BY_ONE = 30
# The corners of a box, and the middles of its sides.
_COMPASS = np.array([(x, y) for x in (0, 0.5, 1) for y in (0, 0.5, 1) if (x, y) != (0.5, 0.5)])


class Mask(NamedTuple):
    """Occupancies as in nav_msgs/OccupancyGrid, bottom row first. As a mask, 100 keeps out."""

    occupancy: ArrayLike
    resolution: float
    origin: Place = (0.0, 0.0)


class OccupancyMap:
    """The distance model of a Nav2 map. Several threads may use it at once.

    `occupancy` is as in nav_msgs/OccupancyGrid, bottom row first. Robots drive on cells from 0 to
    99 that are over `robot_radius` from any occupied cell and not under the `keepout` mask.
    With a `connectivity` of 8 they also drive diagonally, but cut no corners. A place on any
    other cell counts as the nearest free cell within `snap_distance` plus `robot_radius`.
    Distances are from cell centre to cell centre, and infinite for a place that `check` refuses.
    """

    def __init__(
        self,
        occupancy: ArrayLike,
        resolution: float,
        origin: Place = (0.0, 0.0),
        *,
        connectivity: int = 4,
        robot_radius: float = 0.0,
        snap_distance: float = 1.0,
        keepout: Mask | None = None,
    ) -> None:
        if connectivity not in (4, 8):
            raise InputError(f"connectivity must be 4 or 8, not {connectivity!r}")
        self.occupancy, self.resolution, self.origin = _checked(
            "map", occupancy, resolution, origin
        )
        self.connectivity = connectivity
        self.robot_radius = _length("robot_radius", robot_radius)
        self.snap_distance = _length("snap_distance", snap_distance)
        self.keepout = keepout
        self.free = self._free_cells()
        """Where a robot's centre may be."""
        bordered = np.pad(self.free, 1)
        # Diagonal moves cut no corners, so they join no regions that straight moves do not.
        self._regions = ndimage.label(bordered)[0]
        sizes = np.bincount(self._regions[bordered], minlength=1)
        self._is_pocket = sizes < _POCKET_SHARE * sizes.max()
        self._router = Router(bordered, connectivity == 8)
        self._snapped = lru_cache(maxsize=1 << 16)(self._nearest_free_cell)

    def __repr__(self) -> str:
        height, width = self.free.shape
        return f"<OccupancyMap: {width} x {height} cells of {self.resolution:g} m>"

    def __reduce__(self) -> tuple[Any, ...]:
        names = ("connectivity", "robot_radius", "snap_distance", "keepout")
        options = {name: getattr(self, name) for name in names}
        return partial(OccupancyMap, **options), (self.occupancy, self.resolution, self.origin)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The map's left, right, bottom and top, in metres."""
        (left, bottom), (height, width) = self.origin, self.free.shape
        return left, left + width * self.resolution, bottom, bottom + height * self.resolution

    def check(self, place: Place) -> None:
        """Raise PlaceError if the place is off the map, or too far from a free cell."""
        cell = self._cell(*place)
        if cell == _OFF_MAP:
            raise PlaceError(
                "is off the map, which covers x from {:g} to {:g} and y from {:g} to {:g}".format(
                    *self.extent
                )
            )
        if cell == _NO_FREE_CELL:
            reach = self.snap_distance + self.robot_radius
            raise PlaceError(f"is walled in: the map has no free cell within {reach:g} m of it")

    def snap(self, place: Place) -> Place:
        """The centre of the free cell that stands for the place."""
        self.check(place)
        x, y = self._centres([divmod(self._cell(*place), self._regions.shape[1])])[0].tolist()
        return x, y

    def region(self, place: Place) -> int:
        """A number that two places share if there is a way between them; 0 if `check` fails."""
        return self._regions.item(self._cell(*place))

    def in_pocket(self, place: Place) -> bool:
        """Whether the place is shut in a region under a tenth of the size of the largest."""
        return bool(self._is_pocket[self.region(place)])

    def table(self, origins: Floats, targets: Floats) -> Floats:
        starts, ends = self._cells(origins), self._cells(targets)
        rows, columns = starts > _NO_FREE_CELL, ends > _NO_FREE_CELL
        table = self._router.table(starts[rows], ends[columns])
        table *= self.resolution
        if rows.all() and columns.all():
            return table
        whole = np.full((len(starts), len(ends)), np.inf)
        whole[np.ix_(rows, columns)] = table
        return whole

    def pairs(self, origins: Floats, targets: Floats) -> Floats:
        starts, ends = self._cells(origins), self._cells(targets)
        regions = self._regions.ravel()
        usable = (regions[starts] == regions[ends]) & (starts > _NO_FREE_CELL)
        lengths = np.full(len(starts), np.inf)
        lengths[usable] = self._router.pairs(starts[usable], ends[usable]) * self.resolution
        return lengths

    def table_seconds(self, origins: int, targets: int) -> float:
        return self._router.table_seconds(origins, targets)

    def connected(self, origins: Floats, targets: Floats) -> NDArray[np.bool_]:
        regions = self._regions.ravel()
        return regions[self._cells(origins), None] == regions[self._cells(targets)]

    def nearest(self, origins: Floats, targets: Floats, count: int) -> Iterator[Nearest]:
        for near in self._router.nearest(self._cells(origins), self._cells(targets), count):
            yield Nearest(
                near.targets, near.lengths * self.resolution, near.reach * self.resolution
            )

    def potentials(self, places: Floats) -> Floats:
        """Distances from and to landmarks round the edge (Goldberg and Harrelson, SODA 2005)."""
        spots = places.min(axis=0) + _COMPASS * np.ptp(places, axis=0)
        landmarks = places[[np.abs(places - spot).sum(axis=1).argmin() for spot in spots]]
        away = np.nan_to_num(self.table(places, landmarks), posinf=0.0)
        return np.hstack([away, -away])

    def path(self, origin: Place, target: Place) -> Floats:
        """The bends of a shortest way, ends included, as cell centres."""
        self.check(origin)
        self.check(target)
        if self.region(origin) != self.region(target):
            raise PlaceError(f"has no way to ({target[0]:g}, {target[1]:g})")
        cells = self._router.path(self._cell(*origin), self._cell(*target))
        stops = [divmod(cell, self._regions.shape[1]) for cell in cells]
        bends = stops[:1]
        for (row, column), stop in pairwise(stops):
            north, east = stop[0] - row, stop[1] - column
            bend = (row, stop[1])
            if self.connectivity == 8:
                steps = min(abs(north), abs(east))
                bend = (row + steps * np.sign(north), column + steps * np.sign(east))
            for point in (bend, stop):
                if point != bends[-1]:
                    bends.append(point)
        return self._centres(bends if len(bends) > 1 else bends * 2)

    def _free_cells(self) -> NDArray[np.bool_]:
        occupied = self.occupancy == OCCUPIED
        free = ~occupied & (self.occupancy != UNKNOWN)
        radius = self.robot_radius / self.resolution + _SLACK
        if radius >= 1 and occupied.any():
            free &= ndimage.distance_transform_edt(~occupied) > radius
        if self.keepout is not None:
            mask, resolution, origin = _checked("keep-out mask", *self.keepout)
            # The mask has its own size and scale; each of our cells asks it at its centre.
            under = []
            for axis, size in enumerate(reversed(free.shape)):
                centres = self.origin[axis] + (np.arange(size) + 0.5) * self.resolution
                cells = np.floor((centres - origin[axis]) / resolution)
                under.append(cells.clip(-1, mask.shape[1 - axis]).astype(np.int64) + 1)
            free &= ~np.pad(mask == OCCUPIED, 1)[np.ix_(under[1], under[0])]
        return free

    def _cells(self, places: Floats) -> Cells:
        places = np.asarray(places)
        if len(places) < _PLACES_ONE_BY_ONE:
            return np.array([self._cell(x, y) for x, y in places.tolist()], np.int64)
        height, width = self.free.shape
        scaled = (places - self.origin) / self.resolution + _SLACK
        inside = ((scaled >= 0) & (scaled < (width, height))).all(axis=1)
        cells = np.full(len(places), _OFF_MAP, np.int64)
        cells[inside] = (scaled[inside].astype(np.int64) + 1) @ (1, width + 2)
        closed = self._regions.ravel()[cells] == 0
        cells[closed] = [self._cell(x, y) for x, y in places[closed].tolist()]
        return cells

    def _cell(self, x: float, y: float) -> int:
        """The number of the place's free cell in the bordered grid."""
        across = (x - self.origin[0]) / self.resolution + _SLACK
        up = (y - self.origin[1]) / self.resolution + _SLACK
        height, width = self.free.shape
        if not (0 <= across <= width + 2 * _SLACK and 0 <= up <= height + 2 * _SLACK):
            return _OFF_MAP
        cell = (int(up) + 1) * (width + 2) + int(across) + 1
        return cell if self._regions.item(cell) else self._snapped(across, up)

    def _nearest_free_cell(self, across: float, up: float) -> int:
        """The place is in cells. A pocket is taken only if nothing else is in reach."""
        reach = (self.snap_distance + self.robot_radius) / self.resolution + 2 * _SLACK
        low, left = max(0, math.floor(up - reach)), max(0, math.floor(across - reach))
        window = self._regions[low : int(up + reach) + 2, left : int(across + reach) + 2]
        rows, columns = np.ogrid[low : low + window.shape[0], left : left + window.shape[1]]
        away = np.hypot(rows - 0.5 - up, columns - 0.5 - across)
        near = (window > 0) & (away <= reach)
        if not near.any():
            return _NO_FREE_CELL
        ranks = np.where(near, away + 2 * reach * self._is_pocket[window], np.inf)
        row, column = divmod(int(ranks.argmin()), window.shape[1])
        return (low + row) * self._regions.shape[1] + left + column

    def _centres(self, cells: list[tuple[int, int]]) -> Floats:
        """From rows and columns of the bordered grid to metres."""
        return (np.array(cells)[:, ::-1] - 0.5) * self.resolution + self.origin


def warm_up() -> None:
    """Load the compiled searches, compiling them if this is their first use."""
    grid, place = OccupancyMap([[0]], 1.0), np.zeros((1, 2))
    grid.pairs(place, place)
    grid.table(place, place)
    next(grid.nearest(place, place, 1))


def check_size(width: int, height: int) -> None:
    """Refuse a grid that is empty or beyond the limits."""
    if not (0 < width * height <= MAX_CELLS and max(width, height) <= MAX_SIDE):
        raise InputError(
            f"a map has 1 to {MAX_CELLS:,} cells and at most {MAX_SIDE:,} on a side, "
            f"not {width} x {height}"
        )


def _length(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) <= 1e9:
        raise InputError(f"{name} must be a length in metres, not {value!r}")
    return float(value)


def _checked(
    what: str, occupancy: ArrayLike, resolution: float, origin: Place
) -> tuple[NDArray[np.int8], float, Place]:
    cells = np.asarray(occupancy)
    if cells.ndim != 2 or cells.dtype.kind not in "iu":
        raise InputError(f"a {what}'s occupancy must be rows of whole numbers")
    check_size(cells.shape[1], cells.shape[0])
    if _length(f"a {what}'s resolution", resolution) < 1e-6:
        raise InputError(f"a {what}'s resolution must be at least 1e-06 m, not {resolution!r}")
    if float(np.float32(resolution)) == resolution:
        # A ROS message holds 0.05 as 0.0500000007, which would shift the cells against the file's.
        resolution = float(str(np.float32(resolution)))
    if len(origin) != 2 or not np.isfinite(origin).all():
        raise InputError(f"a {what}'s origin must be a finite (x, y), not {origin!r}")
    known = (cells >= 0) & (cells <= OCCUPIED)
    cells = np.where(known, cells.astype(np.int8), np.int8(UNKNOWN))
    return np.ascontiguousarray(cells), float(resolution), (float(origin[0]), float(origin[1]))
