"""A dataclass of settings as a node's parameters, with descriptions and ranges."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import Field, dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.exceptions import InvalidTopicNameException, NameValidationException
from rclpy.expand_topic_name import expand_topic_name
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.validate_full_topic_name import validate_full_topic_name

from opmatsp_allocator.errors import AllocatorError, InputError

SettingsType = TypeVar("SettingsType", bound=Any)


def declare_settings(
    node: Node,
    sort: type[SettingsType],
    on_change: Callable[[SettingsType], None] | None = None,
) -> SettingsType:
    """Declare a parameter for each field, and return their values.

    They are read-only unless there is an `on_change`. That gets the new settings whenever
    parameters are set, and refuses them by raising an AllocatorError.
    """
    values = {}
    for each in fields(sort):
        name = each.name
        default = list(each.default) if isinstance(each.default, tuple) else each.default
        declared = node.declare_parameter(name, default, _descriptor(each, on_change is None))
        values[name] = _checked(each, declared.value)
    settings = sort(**values)
    if on_change:
        # One callback serves all of a node's settings, so that a request is taken whole or not.
        groups = vars(node).setdefault("_setting_groups", [])
        if not groups:
            node.add_on_set_parameters_callback(partial(_set_all, groups))
        groups.append(_Group(settings, on_change))
    return settings


def check_ros_name(parameter: str, name: str, *, substitutions: bool = True) -> None:
    """An empty name passes. `substitutions` allows a relative name, `~` and `{node}`."""
    try:
        if name:
            validate_full_topic_name(
                expand_topic_name(name, "node", "/") if substitutions else name
            )
    except (InvalidTopicNameException, ValueError, RuntimeError):
        raise InputError(f"{parameter} is not a valid ROS name: {name!r}") from None


def check_path(parameter: str, path: str) -> None:
    try:
        Path(path).expanduser()
    except (RuntimeError, ValueError):
        raise InputError(f"{parameter} starts with an unknown user's home: {path!r}") from None


@contextmanager
def naming_faults(parameters: str) -> Iterator[None]:
    """Some names fail only in use: too long in their namespace, or taken by another type."""
    try:
        yield
    except (NameValidationException, RuntimeError) as error:
        raise InputError(f"ROS cannot use a name; check {parameters}: {error}") from error


@dataclass
class _Group:
    settings: Any
    on_change: Callable[[Any], None]

    def changed(self, parameters: list[Parameter]) -> Any:
        known = {each.name: each for each in fields(self.settings)}
        ours = (parameter for parameter in parameters if parameter.name in known)
        changes = {each.name: _checked(known[each.name], each.value) for each in ours}
        return replace(self.settings, **changes) if changes else None

    def take(self, settings: Any) -> None:
        self.on_change(settings)
        self.settings = settings


def _set_all(groups: list[_Group], parameters: list[Parameter]) -> SetParametersResult:
    try:
        with ExitStack() as undo:
            for group, new in [(group, group.changed(parameters)) for group in groups]:
                if new is not None:
                    old = group.settings
                    group.take(new)
                    undo.callback(group.take, old)
            undo.pop_all()
    except AllocatorError as error:
        return SetParametersResult(successful=False, reason=str(error))
    return SetParametersResult(successful=True)


def _descriptor(setting: Field[Any], read_only: bool) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=setting.metadata["description"],
        read_only=read_only,
        # Otherwise ROS refuses `time_limit: 2` for not being 2.0, and takes [] for bytes.
        dynamic_typing=isinstance(setting.default, float | tuple),
    )
    constraints = []
    if choices := setting.metadata.get("choices"):
        constraints.append(f"One of {', '.join(choices)}.")
    if not read_only and not setting.metadata["live"]:
        constraints.append("Can be set only while the node is unconfigured.")
    descriptor.additional_constraints = " ".join(constraints)
    if limits := setting.metadata.get("range"):
        if isinstance(setting.default, float):
            least, most = map(float, limits)
            descriptor.floating_point_range = [FloatingPointRange(from_value=least, to_value=most)]
        else:
            descriptor.integer_range = [IntegerRange(from_value=limits[0], to_value=limits[1])]
    return descriptor


def _checked(setting: Field[Any], value: Any) -> Any:
    """What ROS leaves unchecked: the choices, and the dynamically typed."""
    name, choices = setting.name, setting.metadata.get("choices")
    if choices and value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    if isinstance(setting.default, tuple):
        if not isinstance(value, list) or not all(isinstance(each, str) for each in value):
            raise InputError(f"{name} must be a list of names, not {value!r}")
        return tuple(value)
    if isinstance(setting.default, float):
        least, most = setting.metadata.get("range", (-1e15, 1e15))
        if type(value) not in (int, float) or not least <= value <= most:
            raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
        return float(value)
    return value
