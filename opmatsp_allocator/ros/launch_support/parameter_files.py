"""Reads a node's parameters from a ROS 2 parameter file, for a node that is loaded as a component.

launch_ros would do this, but in some Jazzy releases it passes over sections such as `/**/name`.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from opmatsp_allocator.errors import InputError

_WILDCARDS = {"**": "(/[^/]+)*", "*": "/[^/]+"}


class _RosLoader(yaml.SafeLoader):
    """Reads 1e-1 and 1.0e3 as numbers, as ROS 2 does and YAML 1.1 does not."""


_RosLoader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"),
    list("-+.0123456789"),
)


def parameters_of(node: str, path: Path) -> list[dict[str, Any]]:
    """The sections that apply to the node of this full name. A later one overrides an earlier."""
    try:
        document = yaml.load(path.read_bytes(), _RosLoader)
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"cannot read the parameter file {path}: {error}") from error
    return [values for pattern, values in _sections(document, "") if re.fullmatch(pattern, node)]


def _sections(tree: Any, pattern: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, below in tree.items() if isinstance(tree, dict) else ():
        if key != "ros__parameters":
            parts = filter(None, str(key).split("/"))
            names = (_WILDCARDS.get(part, "/" + re.escape(part)) for part in parts)
            yield from _sections(below, pattern + "".join(names))
        elif below:
            yield pattern, below
