"""Distance models. The occupancy grid is imported from its own module, as it needs Numba."""

from opmatsp_allocator.travel.distance import Distance, Manhattan, PlaceError, path_between

__all__ = ["Distance", "Manhattan", "PlaceError", "path_between"]
