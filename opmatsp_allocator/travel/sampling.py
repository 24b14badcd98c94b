"""Random places on a map or on lanes."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.travel.distance import Floats
from opmatsp_allocator.travel.grid import OccupancyMap
from opmatsp_allocator.travel.lanes import LaneGraph


def random_nodes(
    lanes: LaneGraph, robots: int, to_station: list[bool], random: np.random.Generator
) -> Floats:
    """Nodes of the main region: one for each robot, then a pod and a target for each task.

    Robots start apart while there is room, on parking places first. Stations are the lanes' own, if
    they have any, and pods keep off those, the chargers and the parking places.
    """

    def in_main(groups: Iterable[Sequence[str]]) -> NDArray[np.int64]:
        return np.intersect1d(main, [lanes.node_at(lanes.place_of(*ids)) for ids in groups]).astype(
            np.int64
        )

    main = np.flatnonzero(lanes.regions == lanes.main_region)
    if len(main) < 2:
        raise InputError("the lanes have no two nodes with a way there and back")
    stations, parking = in_main(lanes.stations.values()), in_main([it] for it in lanes.parking)
    free = np.setdiff1d(main, [*stations, *parking, *in_main(lanes.chargers.values())])
    free = free if len(free) > 1 else main
    homes = [random.permutation(each) for each in (parking, free, main)]
    starts = np.resize(list(dict.fromkeys(np.concatenate(homes).tolist())), robots)
    ends = random.choice(free, (len(to_station), 2))
    if len(stations):
        ends[to_station, 1] = random.choice(stations, sum(to_station))
    return lanes.places[np.concatenate([starts, ends.ravel()])]


def random_places(grid: OccupancyMap, count: int, random: np.random.Generator) -> Floats:
    """Centres of cells of the largest free region, so that each can be reached from all others."""
    regions = ndimage.label(grid.free)[0]
    if not grid.free.any():
        raise InputError("the map has no free cell")
    cells = np.flatnonzero(regions == np.bincount(regions[grid.free]).argmax())
    rows, columns = np.divmod(random.choice(cells, count), regions.shape[1])
    return ((np.column_stack((columns, rows)) + 0.5) * grid.resolution + grid.origin).round(7)
