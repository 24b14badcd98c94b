"""VDMA's Layout Interchange Format 1.0, for one vehicle type.

The schema is not enforced, since the standard's own examples fail it. A node or an edge that lists
no vehicle type at all is open to every type.
"""

import math
from collections import Counter

import numpy as np

from opmatsp_allocator.files.lanes.draft import (
    Draft,
    children,
    coordinate,
    entries,
    listed,
    speed_limit,
)
from opmatsp_allocator.files.parsing.record import InputRecord, short_repr
from opmatsp_allocator.travel.distance import Floats
from opmatsp_allocator.travel.lanes import Lane, LaneAction, Node, Place

_NODE_TYPES, _EDGE_TYPES = "vehicleTypeNodeProperties", "vehicleTypeEdgeProperties"
_PIECES_IN_A_SPAN = 16
_MAX_PIECES = 128
_MAX_DEGREE = 16
# In metres: how far from its node a trajectory may end.
_END_TOLERANCE = 0.25


def read(top: InputRecord, draft: Draft) -> None:
    layouts = [
        (layout.text("layoutId", str(number)), layout)
        for number, layout in enumerate(children(top, "layouts"))
    ]
    level = draft.choose("level", [name for name, _ in layouts])
    kept = [layout for name, layout in layouts if level in (None, name)]
    edges = [(edge, _types(edge, _EDGE_TYPES)) for it in kept for edge in children(it, "edges")]
    counts = Counter(name for _, types in edges for name in types if name)
    vehicle = draft.choose("vehicle_type", counts) or max(
        counts, key=counts.__getitem__, default=""
    )
    others = listed(short_repr(name) for name in counts if name != vehicle)
    draft.ignore(f"the lanes of {others}, since vehicle_type is {short_repr(vehicle)}", others)

    closed: set[str] = set()
    unlisted = set()
    for name, layout in layouts:
        for node in children(layout, "nodes"):
            own = _own(_types(node, _NODE_TYPES), vehicle)
            if level not in (None, name):
                closed.add(node.text("nodeId"))
            elif own:
                draft.add_node(node, _node(node, own, name))
            else:
                unlisted.add(node.text("nodeId"))
    closed = (closed | unlisted) - draft.nodes.keys()
    cut = set()
    for edge, types in edges:
        ends = {edge.text("startNodeId"), edge.text("endNodeId")}
        if (own := _own(types, vehicle)) and not ends & closed:
            draft.lanes.append(_lane(edge, own, draft))
        elif own:
            cut |= ends & closed & unlisted
    names = listed(map(short_repr, sorted(cut)))
    draft.ignore(f"edges at nodes that do not list {short_repr(vehicle)} ({names})", cut)
    for station in (station for layout in kept for station in children(layout, "stations")):
        _add_station(station, closed, draft)
    served = {node for nodes in draft.chargers.values() for node in nodes}
    for each in draft.nodes.values():
        if _charges(each) and each.id not in served:
            draft.add_station(each.id, [each.id], charges=True)


def _types(record: InputRecord, key: str) -> dict[str, InputRecord]:
    """Its properties, by vehicle type. Under no name, they are for every type."""
    types = {each.text("vehicleTypeId", ""): each for each in children(record, key)}
    return types or {"": InputRecord(record.source, record.where, ())}


def _own(types: dict[str, InputRecord], vehicle: str) -> InputRecord | None:
    return types.get(vehicle, types.get("")) if vehicle else next(iter(types.values()))


def _node(node: InputRecord, own: InputRecord, level: str) -> Node:
    position = node.record("nodePosition")
    return Node(
        node.text("nodeId"),
        coordinate(position, "x"),
        coordinate(position, "y"),
        node.text("nodeName", ""),
        level,
        node.text("mapId", ""),
        own.number("theta", None),
        _actions(own),
    )


def _actions(own: InputRecord) -> tuple[LaneAction, ...]:
    return tuple(
        LaneAction(
            action.text("actionType"),
            action.text("requirementType", "").upper() == "REQUIRED",
            action.text("blockingType", "HARD").upper(),
            tuple(
                (it.text("key"), it.value("value")) for it in children(action, "actionParameters")
            ),
        )
        for action in children(own, "actions")
        if action.has("actionType")
    )


def _charges(node: Node) -> bool:
    return any(action.type.casefold() == "startcharging" for action in node.actions)


def _add_station(station: InputRecord, closed: set[str], draft: Draft) -> None:
    key = "interactionNodeIds"
    ids = [station.as_text(key, each) for each in entries(station, key)]
    nodes = [draft.known(station, each) for each in ids if each not in closed]
    identifier, name = station.text("stationId"), station.text("stationName", "")
    if station.ok and all(nodes):
        charging = [each for each in nodes if _charges(draft.nodes[each])]
        draft.add_station(identifier, charging or nodes, charges=bool(charging))
        if name and nodes:
            draft.add_alias(name, identifier)


def _lane(edge: InputRecord, own: InputRecord, draft: Draft) -> Lane:
    start, end = draft.node_id(edge, "startNodeId"), draft.node_id(edge, "endNodeId")
    load = own.record("loadRestriction")
    open_to_all = load.flag("loaded", True) and load.flag("unloaded", True)
    draft.ignore("load restrictions", not open_to_all or load.value("loadSetNames"))
    draft.ignore("limits on height", own.value("maxHeight") or own.value("minHeight"))
    tangential = own.text("orientationType", "TANGENTIAL").upper() == "TANGENTIAL"
    bends: tuple[Place, ...] = ()
    if edge.ok:
        first, last = draft.nodes[start], draft.nodes[end]
        draft.ignore("the time of a lift between levels", first.level != last.level)
        bends = _bends(own.record("trajectory"), (first.x, first.y), (last.x, last.y), draft)
    return Lane(
        edge.text("edgeId", f"{start}-{end}"),
        start,
        end,
        speed_limit=speed_limit(own, "maxSpeed"),
        bends=bends,
        orientation=own.number("vehicleOrientation", None) if tangential else None,
        actions=_actions(own),
    )


def _bends(trajectory: InputRecord, start: Place, end: Place, draft: Draft) -> tuple[Place, ...]:
    controls = [
        (coordinate(each, "x"), coordinate(each, "y"), each.number("weight", 1.0, minimum=0))
        for each in children(trajectory, "controlPoints")
    ]
    if not controls:
        return ()
    knots = [trajectory.as_number("knotVector", it) for it in entries(trajectory, "knotVector")]
    curve = _nurbs(np.array(controls), knots, int(trajectory.number("degree", 1.0)))
    if curve is None or max(math.dist(curve[0], start), math.dist(curve[-1], end)) > _END_TOLERANCE:
        draft.ignore("trajectories that are no curve between their nodes (taken as straight)")
        return ()
    return tuple((x, y) for x, y in curve[1:-1].tolist())


def _nurbs(controls: Floats, knots: list[float], degree: int) -> Floats | None:
    """Points along the curve: a B-spline in homogeneous coordinates. None if it is malformed."""
    from scipy.interpolate import BSpline

    if not 1 <= degree <= _MAX_DEGREE or len(knots) != len(controls) + degree + 1:
        return None
    weights = controls[:, 2:]
    try:
        spline = BSpline(knots, np.hstack([controls[:, :2] * weights, weights]), degree)
    except ValueError:
        return None
    steps = np.unique(knots[degree:-degree])
    spans = len(steps) - 1
    pieces = 1 if degree == 1 else max(1, min(_PIECES_IN_A_SPAN, _MAX_PIECES // spans))
    points = spline(np.interp(np.arange(spans * pieces + 1) / pieces, np.arange(spans + 1), steps))
    return points[:, :2] / points[:, 2:] if (points[:, 2] > 0).all() else None
