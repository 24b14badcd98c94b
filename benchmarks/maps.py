"""Map distances beside SciPy's search of every cell: `python -m benchmarks.maps MAP.yaml...`."""

import time
from pathlib import Path

import click
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from benchmarks import report
from opmatsp_allocator.files import load_map
from opmatsp_allocator.travel.distance import Floats
from opmatsp_allocator.travel.grid import OccupancyMap, warm_up
from opmatsp_allocator.travel.sampling import random_places

_PEER_SEARCHES = 3


def search_every_cell(grid: OccupancyMap, places: Floats) -> tuple[Floats, float]:
    """The distances from the first few places, and the seconds that one search takes."""
    free = np.pad(grid.free, 1)
    width, cells, flat = free.shape[1], np.flatnonzero(free), free.ravel()
    graph = sparse.csr_matrix((free.size, free.size))
    for north, east in [(0, 1), (1, 0), (1, 1), (1, -1)][: grid.connectivity // 2]:
        step = north * width + east
        starts = cells[flat[cells + step] & flat[cells + east] & flat[cells + north * width]]
        lengths = np.full(len(starts), np.hypot(north, east) * grid.resolution)
        graph += sparse.csr_matrix((lengths, (starts, starts + step)), graph.shape)
    graph += graph.T
    nodes = (((places - grid.origin) / grid.resolution).astype(int) + 1) @ (1, width)
    began = time.perf_counter()
    table = dijkstra(graph, indices=nodes[:_PEER_SEARCHES])[:, nodes]
    return table, (time.perf_counter() - began) / _PEER_SEARCHES


@click.command()
@click.argument("maps", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--places", default=1000, show_default=True)
def main(maps: tuple[Path, ...], places: int) -> None:
    warm_up()
    report.heading(
        "Map distances",
        f"All distances between {places:,} random places. SciPy's time is that of "
        f"{_PEER_SEARCHES} searches, scaled up; their lengths equal ours. "
        + report.hardware("scipy"),
    )
    report.table("map", "cells", "connectivity", "load", "first table", "again", "SciPy")
    for path in maps:
        for connectivity in (4, 8):
            began = time.perf_counter()
            grid = load_map(path, connectivity=connectivity)
            seconds = [time.perf_counter() - began]
            points = random_places(grid, places, np.random.default_rng(0))
            for _ in range(2):
                began = time.perf_counter()
                table = grid.table(points, points)
                seconds.append(time.perf_counter() - began)
            expected, one_search = search_every_cell(grid, points)
            np.testing.assert_allclose(table[:_PEER_SEARCHES], expected, rtol=1e-9)
            times = map(report.duration, [*seconds, one_search * places])
            report.row(path.stem, f"{grid.free.size:,}", connectivity, *times)


if __name__ == "__main__":
    main()
