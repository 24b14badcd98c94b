"""The GeoJSON of Nav2's route server: a Point is a node, and a line is one directed edge.

As in Nav2, an edge is the straight line between its nodes, whatever its own coordinates say.
"""

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.lanes.draft import Draft, children, speed_limit
from opmatsp_allocator.files.parsing.record import InputRecord
from opmatsp_allocator.travel.lanes import Lane, Node


def read(top: InputRecord, draft: Draft) -> None:
    points, edges = [], []
    for feature in children(top, "features"):
        properties, geometry = feature.record("properties"), feature.record("geometry")
        if properties.has(("startid", "endid")):
            edges.append(properties)
        elif geometry.value("type") == "Point":
            points.append((properties, geometry))
        else:
            draft.ignore("features that are neither a point nor an edge with startid and endid")
        draft.ignore("operations", properties.value("operations"))
    if not edges:
        raise InputError("this GeoJSON is not a lane graph: no feature has a startid and an endid")
    for properties, geometry in points:
        x, y, *_ = geometry.numbers("coordinates", (2, 3))
        names = (each.value("name") for each in (properties, properties.record("metadata")))
        name = next((properties.as_text("name", it) for it in names if isinstance(it, str)), "")
        frame = properties.text("frame", "map")
        draft.add_node(properties, Node(_id(properties, "id"), x, y, name, map_id=frame))
    frames = {node.map_id for node in draft.nodes.values()}
    draft.ignore("the transforms between its frames", len(frames) > 1)
    draft.lanes += [_lane(edge, draft) for edge in edges]


def _id(record: InputRecord, key: str) -> str:
    return str(record.integer(key))


def _lane(edge: InputRecord, draft: Draft) -> Lane:
    metadata = edge.record("metadata")
    draft.ignore("fixed costs", edge.has("cost") and not edge.flag("overridable", True))
    draft.ignore("penalties", metadata.value("penalty"))
    draft.ignore("recorded driving times", metadata.value("abs_time_taken"))
    # It is meant as a percentage, but Nav2's own sample has 0.85.
    share = min(speed_limit(metadata, "speed_limit"), 100.0)
    ends = _id(edge, "startid"), _id(edge, "endid")
    start, end = (draft.known(edge, each) for each in ends) if edge.ok else ends
    return Lane(
        _id(edge, "id") if edge.has("id") else f"{start}-{end}",
        start,
        end,
        speed_limit=speed_limit(metadata, "abs_speed_limit"),
        speed_share=share if share <= 1 else share / 100,
    )
