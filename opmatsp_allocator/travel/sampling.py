"""Random places on a map."""

import numpy as np
from scipy import ndimage

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.travel.distance import Floats
from opmatsp_allocator.travel.grid import OccupancyMap


def random_places(grid: OccupancyMap, count: int, random: np.random.Generator) -> Floats:
    """Centres of cells of the largest free region, so that each can be reached from all others."""
    regions = ndimage.label(grid.free)[0]
    if not grid.free.any():
        raise InputError("the map has no free cell")
    cells = np.flatnonzero(regions == np.bincount(regions[grid.free]).argmax())
    rows, columns = np.divmod(random.choice(cells, count), regions.shape[1])
    return ((np.column_stack((columns, rows)) + 0.5) * grid.resolution + grid.origin).round(7)
