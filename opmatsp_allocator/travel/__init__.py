"""Distance models. The grid and the lane graph, which are slow to load, stay in their modules."""

from opmatsp_allocator.travel.distance import Distance, Manhattan, PlaceError, path_between

__all__ = ["Distance", "Manhattan", "PlaceError", "path_between"]
