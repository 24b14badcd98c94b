"""Small floors, drawn as text, on which robots must take turns."""

import math

import numpy as np

from opmatsp_allocator.travel.grid import OccupancyMap
from opmatsp_allocator.travel.lanes import Lane, LaneGraph, Node


def drawn(*rows):
    """A map with cells of 1 m whose centres are whole numbers, and its free places."""
    walls = np.array([[cell == "#" for cell in row] for row in rows])
    places = [(float(x), float(y)) for y, x in np.argwhere(~walls).tolist()]
    return OccupancyMap(walls.astype(np.int8) * 100, 1.0, (-0.5, -0.5)), places


def lanes_of(places, links, radius=0.0, **options):
    nodes = [Node(str(number), *place) for number, place in enumerate(places)]
    lanes = [Lane(f"{a}-{b}", str(a), str(b), **options) for a, b in links]
    return LaneGraph(nodes, lanes, robot_radius=radius), list(places)


def one_way_ring(size=9):
    turns = [2 * math.pi * number / size for number in range(size)]
    places = [(4 * math.cos(turn), 4 * math.sin(turn)) for turn in turns]
    return lanes_of(places, [(at, (at + 1) % size) for at in range(size)], 0.4, speed_limit=1.2)


def figure_of_eight():
    """Two-way lanes that cross without a node, and a spur."""
    places = [(0, 0), (6, 4), (9, 2), (6, 0), (0, 4), (-3, 2), (12, 2), (15, 2)]
    links = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (2, 6), (6, 7)]
    return lanes_of(places, links + [(b, a) for a, b in links], 0.5)


def two_rooms():
    """A fine map, whose door fits one robot."""
    cells = np.zeros((40, 80), np.int8)
    cells[:15, 39:41] = cells[25:, 39:41] = 100
    places = [(x, y) for x in (0.85, 2.15, 3.05, 5.05, 6.25, 7.15) for y in (0.75, 2.05, 3.25)]
    return OccupancyMap(cells, 0.1, robot_radius=0.3, connectivity=8), places


# Each floor, with as many robots as can still reach every place.
FLOORS = {
    "dead ends": (lambda: drawn(".#.#.#.", ".#.#.#.", "......."), 4),
    "corridor with a bay": (lambda: drawn("####.####", "........."), 2),
    "rooms and a corridor": (lambda: drawn("...###...", ".........", "...###..."), 7),
    "ring": (lambda: drawn(".....", ".###.", "....."), 7),
    "crowded square": (lambda: drawn("....", "....", "...."), 9),
    "one-way ring": (one_way_ring, 6),
    "crossing lanes": (figure_of_eight, 4),
    "fine map": (two_rooms, 5),
}
