"""The layout as a map for Nav2's map server."""

import math
from pathlib import Path

import numpy as np
import yaml
from PIL import Image

from opmatsp_allocator.gazebo.layout import WALL_THICKNESS, Layout

RESOLUTION = 0.05
FREE, OCCUPIED = 254, 0


def write_map(layout: Layout, path: Path) -> None:
    """Write the YAML file `path`, and its image beside it. Any cell a block covers is occupied."""
    columns, rows = (_cells(0, side + WALL_THICKNESS).stop for side in layout.size)
    cells = np.full((rows, columns), FREE, dtype=np.uint8)
    for block in layout.blocks:
        (x, y), (width, depth) = block.center, block.size
        cells[_cells(y - depth / 2, y + depth / 2), _cells(x - width / 2, x + width / 2)] = OCCUPIED
    image = path.with_suffix(".pgm")
    Image.fromarray(cells[::-1]).save(image)
    description = {
        "image": image.name,
        "mode": "trinary",
        "resolution": RESOLUTION,
        "origin": [-WALL_THICKNESS, -WALL_THICKNESS, 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }
    path.write_text(yaml.safe_dump(description))


def _cells(low: float, high: float) -> slice:
    # Rounding keeps an edge that lies on a cell's border from spilling into the next cell.
    first, last = (round((edge + WALL_THICKNESS) / RESOLUTION, 6) for edge in (low, high))
    return slice(max(math.floor(first), 0), math.ceil(last))
