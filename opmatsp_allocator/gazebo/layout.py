"""The warehouse as solid blocks, from which both the world and the map are made."""

import math
from dataclasses import dataclass
from pathlib import Path

from opmatsp_allocator.files.parsing.reader import FileReader
from opmatsp_allocator.files.parsing.record import InputRecord
from opmatsp_allocator.model.entities import Point

WALL_THICKNESS = 0.2
MIN_SIDE = 0.05
MAX_SIDE = 500.0


@dataclass(frozen=True)
class Block:
    name: str
    center: Point
    size: Point

    def distance_to(self, place: Point) -> float:
        gaps = (max(abs(place[i] - self.center[i]) - self.size[i] / 2, 0.0) for i in (0, 1))
        return math.hypot(*gaps)


@dataclass(frozen=True)
class Layout:
    """A floor from (0, 0) to `size`, with a wall just outside it."""

    size: Point
    racks: tuple[Block, ...]

    @property
    def walls(self) -> tuple[Block, ...]:
        (width, depth), wall = self.size, WALL_THICKNESS
        along_x, along_y = (width + 2 * wall, wall), (wall, depth)
        return (
            Block("south_wall", (width / 2, -wall / 2), along_x),
            Block("north_wall", (width / 2, depth + wall / 2), along_x),
            Block("west_wall", (-wall / 2, depth / 2), along_y),
            Block("east_wall", (width + wall / 2, depth / 2), along_y),
        )

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.walls + self.racks

    def contains(self, place: Point) -> bool:
        return 0 <= place[0] <= self.size[0] and 0 <= place[1] <= self.size[1]


def load_layout(path: Path) -> Layout:
    with FileReader() as reader:
        top = reader.document(path)
        floor = Layout(_size(top), ())
        floor_known = top.ok
        racks = []
        for number, record in enumerate(top.records("racks"), start=1):
            x, y = record.numbers("center", sizes=(2,))
            if floor_known and record.ok and not floor.contains((x, y)):
                record.error(f"center ({x:g}, {y:g}) is not on the floor")
            racks.append(Block(f"rack_{number}", (x, y), _size(record)))
            record.refuse_unknown()
        top.refuse_unknown()
    return Layout(floor.size, tuple(racks))


def _size(record: InputRecord) -> Point:
    width, depth = record.numbers("size", sizes=(2,))
    if record.ok and not MIN_SIDE <= min(width, depth) <= max(width, depth) <= MAX_SIDE:
        record.error(
            f"size must be between {MIN_SIDE:g} and {MAX_SIDE:g} m, not {width:g} by {depth:g}"
        )
    return width, depth
