"""The plant models of openTCS, from version 0.0.2 on. They are in millimetres.

A path has the length that it states, which is what openTCS routes by. Its drawn curve is not read.
"""

import math
import re

from opmatsp_allocator.files.lanes.draft import Draft, children
from opmatsp_allocator.files.parsing.record import InputRecord
from opmatsp_allocator.travel.lanes import Lane, Node

_MM = 1000.0
_CHARGING = re.compile("(?<!dis)charg", re.I)


def read(top: InputRecord, draft: Draft) -> None:
    for model in children(top, "model"):
        for point in children(model, "point"):
            _add_point(point, draft)
        for path in children(model, "path"):
            _add_path(path, draft)
        types = {each.text("name"): each for each in children(model, "locationType")}
        for location in children(model, "location"):
            _add_location(location, types.get(location.text("type", "")), draft)
        draft.ignore("blocks", any(block.has("member") for block in children(model, "block")))


def _add_point(point: InputRecord, draft: Draft) -> None:
    name, kind = point.text("name"), point.text("type", "")
    x, y = point.number(("positionX", "xPosition")), point.number(("positionY", "yPosition"))
    theta = None
    if point.text("vehicleOrientationAngle", "NaN").casefold() != "nan":
        theta = math.remainder(math.radians(point.number("vehicleOrientationAngle")), math.tau)
    draft.add_node(point, Node(name, x / _MM, y / _MM, theta=theta))
    if kind == "PARK_POSITION":
        draft.parking.append(name)
    draft.ignore("points at which vehicles may not halt", kind == "REPORT_POSITION")
    draft.ignore("vehicle envelopes", point.has("vehicleEnvelope"))


def _add_path(path: InputRecord, draft: Draft) -> None:
    name = path.text("name")
    start, end = draft.node_id(path, "sourcePoint"), draft.node_id(path, "destinationPoint")
    length = path.number("length", 0.0, minimum=0) / _MM or None
    forward = path.number("maxVelocity", math.inf, minimum=0) / _MM
    backward = abs(path.number("maxReverseVelocity", 0.0)) / _MM
    if path.flag("locked", False):
        return
    if forward:
        draft.lanes.append(Lane(name, start, end, length, forward))
    if backward:
        draft.lanes.append(Lane(name, end, start, length, backward, orientation=math.pi))
    draft.ignore("doors and other peripheral operations", path.has("peripheralOperation"))
    draft.ignore("vehicle envelopes", path.has("vehicleEnvelope"))
    draft.ignore("routing costs", path.number("routingCost", 1.0) > 1)


def _add_location(location: InputRecord, kind: InputRecord | None, draft: Draft) -> None:
    name, links = location.text("name"), children(location, "link")
    points = [draft.node_id(link, "point") for link in links]
    operations = [
        operation.text("name", "")
        for owner in (kind, *links)
        if owner
        for operation in children(owner, "allowedOperation")
    ]
    # One that has neither links nor operations is a device, such as a door.
    if points or operations:
        open_points = [] if location.flag("locked", False) else points
        draft.add_station(name, open_points, charges=any(map(_CHARGING.search, operations)))
