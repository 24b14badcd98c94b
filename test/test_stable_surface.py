"""A program written against the first release keeps working.

`stable_surface.json` has each stable name of that release, with its arguments, fields or members.
Entries may be added to it, and none may be changed or taken out.
"""

import dataclasses
import inspect
import json
import pkgutil
from enum import Enum
from pathlib import Path

import pytest

SURFACE = json.loads(Path(__file__).with_name("stable_surface.json").read_text())


def find(name):
    return pkgutil.resolve_name(f"opmatsp_allocator{name}")


def arguments_of(function):
    """Each as `name` or `name=default`, with `*` before those that can only be named."""
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return ["*" * (each.kind is each.KEYWORD_ONLY) + str(each) for each in bare]


def attributes_of(sort):
    if issubclass(sort, Enum):
        return [f"{member.name}={member.value!r}" for member in sort]
    fields = (
        [each.name for each in dataclasses.fields(sort)] if dataclasses.is_dataclass(sort) else []
    )
    return sorted(name for name in {*fields, *vars(sort)} if not name.startswith("_"))


@pytest.mark.parametrize("name", SURFACE["arguments"])
def test_old_calls_still_fit(name):
    old, new = SURFACE["arguments"][name].split("; "), arguments_of(find(name))
    old = list(filter(None, old))
    positional = [each for each in old if not each.startswith("*")]
    assert new[: len(positional)] == positional
    assert set(old) <= set(new)
    assert all("=" in each for each in set(new) - set(old)), "a new argument needs a default"


@pytest.mark.parametrize("name", SURFACE["attributes"])
def test_classes_keep_their_fields_methods_and_members(name):
    assert set(SURFACE["attributes"][name].split()) <= set(attributes_of(find(name)))


@pytest.mark.parametrize("name", SURFACE["errors"])
def test_errors_are_caught_by_the_same_handlers(name):
    bases = {base.__name__ for base in find(name).__mro__}
    assert set(SURFACE["errors"][name].split()) <= bases


def test_an_agent_keeps_the_attributes_that_its_user_sets():
    agent = find(".fleet.agent:Agent")(find(".fleet.settings:RobotProfile")("r"), 1)
    assert {"position", "battery", "ready", "reason", "profile", "sequence"} <= set(vars(agent))


@pytest.mark.parametrize("name", [".files:load_problem", ".files:load_stream"])
def test_the_readers_of_problems_keep_their_keywords(name):
    keywords = "robots locations map keepout connectivity robot_radius snap_distance"
    keywords += " encoding decimal"
    path = Path(__file__).parents[1] / "examples" / "warehouse.yaml"
    loaded = find(name)(path, **dict.fromkeys(keywords.split()))
    problem = loaded[0] if isinstance(loaded, tuple) else loaded
    assert {"robots", "tasks", "distance", "travel", "forbidden"} <= set(dir(problem))
    assert set(keywords.split()) <= set(inspect.getmodule(find(name)).Overrides.__annotations__)
