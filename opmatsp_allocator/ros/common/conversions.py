"""Between the dataclasses of `fleet.messages` and the ROS messages of the same names."""

import math
from collections.abc import Callable
from dataclasses import fields
from functools import cache
from typing import Any

from geometry_msgs.msg import Point as PointMessage

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet import messages
from opmatsp_allocator.model.entities import Point
from opmatsp_interfaces import msg

Converter = Callable[[Any], Any]

_ORIGIN = (0.0, 0.0)
_ENUMS = {
    "code": messages.Code,
    "errand": messages.Errand,
    "health": messages.Health,
    "phase": messages.Phase,
    "state": messages.TaskState,
}


def point_message(place: Point | None) -> PointMessage:
    x, y = place or _ORIGIN
    return PointMessage(x=float(x), y=float(y), z=0.0)


def to_message(value: Any, **more: Any) -> Any:
    """The message for a dataclass. `more` fills fields that only the message has."""
    sort, encoders = _encoders(type(value).__name__)
    if hasattr(sort, "located"):
        more["located"] = value.position is not None
    return sort(**{name: encode(getattr(value, name)) for name, encode in encoders}, **more)


def from_message(message: Any) -> Any:
    """The dataclass for a message, or an InputError if it holds an unknown constant."""
    sort, decoders = _decoders(type(message).__name__)
    values = {}
    for name, decode in decoders:
        try:
            values[name] = decode(getattr(message, name))
        except ValueError:
            raise InputError(f"{name} cannot be {getattr(message, name)}") from None
    if not getattr(message, "located", True):
        values["position"] = None
    if values.get("battery", 0) < 0:
        values["battery"] = math.nan
    if values.get("errand") is messages.Errand.NONE:
        values["errand_place"] = None
    if sort is messages.TaskRequest:
        # A message cannot leave a place out. One given by mistake stays, and gets it refused.
        unused = "station" if message.kind == "move" else "destination"
        if values[unused] == _ORIGIN:
            values[unused] = None
    return sort(**values)


def _point(message: PointMessage) -> Point:
    return message.x, message.y


# By the message field's type. ROS's C code aborts on an int where it expects a float, so every
# value is cast. The types that are not named here are integers.
_ENCODERS: dict[str, Converter] = {
    "boolean": bool,
    "double": float,
    "string": str,
    "geometry_msgs/Point": point_message,
    "sequence<string>": list,
    "sequence<geometry_msgs/Point>": lambda places: list(map(point_message, places)),
    "sequence<opmatsp_interfaces/SequenceTask>": lambda tasks: list(map(to_message, tasks)),
}
_DECODERS: dict[str, Converter] = _ENCODERS | {
    "geometry_msgs/Point": _point,
    "sequence<string>": tuple,
    "sequence<geometry_msgs/Point>": lambda places: tuple(map(_point, places)),
    "sequence<opmatsp_interfaces/SequenceTask>": lambda tasks: tuple(map(from_message, tasks)),
}


def _field_types(name: str) -> list[tuple[str, str]]:
    """The fields of the dataclass of this name, each with its type in the message."""
    types = getattr(msg, name).get_fields_and_field_types()
    return [(each.name, types[each.name]) for each in fields(getattr(messages, name))]


@cache
def _encoders(name: str) -> tuple[Any, list[tuple[str, Converter]]]:
    encoders = [(field, _ENCODERS.get(sort, int)) for field, sort in _field_types(name)]
    return getattr(msg, name), encoders


@cache
def _decoders(name: str) -> tuple[Any, list[tuple[str, Converter]]]:
    decoders = [
        (field, _ENUMS.get(field) or _DECODERS.get(sort, int)) for field, sort in _field_types(name)
    ]
    return getattr(messages, name), decoders
