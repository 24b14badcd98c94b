"""JSON and YAML as plain trees, within limits on size and nesting.

YAML's scalars stay text, since only the reader of a field knows whether 007 is a number.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import yaml

from opmatsp_allocator.errors import InputError

MAX_DEPTH = 32
MAX_JSON_BRACKETS = 2_000_000
MAX_YAML_CHARACTERS = 8 << 20
MAX_YAML_VALUES = 2_000_000

REPEATED = object()
"""The value of a key that is given more than once."""

_TOO_DEEP = f"the nesting is deeper than the limit of {MAX_DEPTH} levels"
_NULLS = ("", "~", "null", "Null", "NULL")
_JSON_STRING = r'("[^"\\\n]*(?:\\.[^"\\\n]*)*"?)'
_JSON_EXTRAS = (
    re.compile(rf"{_JSON_STRING}|//.*|/\*[\s\S]*?(?:\*/|\Z)"),
    re.compile(rf"{_JSON_STRING}|,(?=\s*[\]}}])"),
)
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class Fields(dict[str, Any]):
    """A mapping that knows its line, if the format tells."""

    line: int | None = None


def fields_of(pairs: Iterable[tuple[str, Any]]) -> Fields:
    fields = Fields()
    for key, value in pairs:
        fields[key] = REPEATED if key in fields else value
    return fields


def parse_json(text: str) -> Any:
    if text.count("[") + text.count("{") > MAX_JSON_BRACKETS:
        raise InputError(f"the file is beyond the limit of {MAX_JSON_BRACKETS:,} lists and objects")
    try:
        tree = _json_tree(text)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"not valid JSON at {where}: {error.msg}") from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError:
        raise InputError("a number has too many digits") from None
    level = [tree] if isinstance(tree, list | dict) else []
    for _ in range(MAX_DEPTH):
        level = [
            child
            for node in level
            for child in (node.values() if isinstance(node, dict) else node)
            if type(child) in (list, Fields)
        ]
    if level:
        raise InputError(_TOO_DEEP)
    return tree


def _json_tree(text: str) -> Any:
    """JSON that was edited by hand may have comments, and commas after last entries."""
    try:
        return json.loads(text, object_pairs_hook=fields_of)
    except json.JSONDecodeError:
        for extra in _JSON_EXTRAS:
            text = extra.sub(lambda found: found[1] or re.sub(".", " ", found[0]), text)
        return json.loads(text, object_pairs_hook=fields_of)


def parse_yaml(text: str) -> Any:
    if len(text) > MAX_YAML_CHARACTERS:
        raise InputError(f"YAML is limited to {MAX_YAML_CHARACTERS >> 20} MiB; use JSON or CSV")
    try:
        return _YamlTree(yaml.parse(text, _LOADER)).only_document()
    except yaml.MarkedYAMLError as error:
        cause, where = str(error.problem), ""
        if "nesting depth" in cause:
            raise InputError(_TOO_DEEP) from None
        mark: Any = error.problem_mark
        if mark is not None:
            row = mark.line
            where = f" at line {row + 1}, column {mark.column + 1}"
            if "".join(text.split("\n")[row : row + 1]).lstrip(" ").startswith("\t"):
                cause = "YAML is indented with spaces, not tabs"
        raise InputError(f"not valid YAML{where}: {cause}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _YamlTree:
    """Builds from the parser's events, so that it can stop as soon as a limit is passed."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0

    def only_document(self) -> Any:
        trees = (
            self._node(next(self._events), 1)
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        )
        filled = (tree for tree in trees if tree is not None)
        first = next(filled, None)
        if next(filled, None) is not None:
            raise InputError("the file holds more than one YAML document")
        return first

    def _node(self, event: Any, level: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"line {_line(event)}: *{event.anchor} is undefined")
            value, size = self._anchors[str(event.anchor)]
            self._count(size)
            return value
        before = self._values
        self._count(1)
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.implicit[0] and event.value in _NULLS else event.value
        else:
            value = self._collection(event, level)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - before)
        return value

    def _collection(self, start: Any, level: int) -> Any:
        if level > MAX_DEPTH:
            raise InputError(_TOO_DEEP)
        items = []
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            items.append(self._node(event, level + 1))
        if isinstance(start, yaml.SequenceStartEvent):
            return items
        line = _line(start)
        if not all(isinstance(key, str) for key in items[::2]):
            raise InputError(f"line {line}: a key must be a name")
        fields = fields_of(zip(items[::2], items[1::2], strict=True))
        fields.line = line
        merged = fields.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise InputError(f"line {line}: << takes a mapping, or a list of them, once")
            for key, value in defaults.items():
                fields.setdefault(key, value)
        return fields

    def _count(self, values: int) -> None:
        self._values += values
        if self._values > MAX_YAML_VALUES:
            raise InputError(
                f"with its aliases written out, the file has over {MAX_YAML_VALUES:,} values"
            )
