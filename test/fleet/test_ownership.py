"""Each part of a robot or a task is written only by the module that its docstring's table names."""

import ast
import re
from pathlib import Path

import opmatsp_allocator.fleet
from opmatsp_allocator.fleet.settings import Settings, Site
from opmatsp_allocator.fleet.state import FleetState, robot, task
from opmatsp_allocator.fleet.state.layout import Layout
from opmatsp_allocator.fleet.state.stored import Stored

ROOT = Path(opmatsp_allocator.fleet.__file__).parent
SOURCES = {str(path.relative_to(ROOT)): path.read_text() for path in ROOT.rglob("*.py")}
OWNERS = {
    part: owner
    for module in (robot, task)
    for parts, owner in re.findall(r"^(\w+(?:, \w+)?)  .* (\w+/\w+\.py)$", module.__doc__, re.M)
    for part in parts.split(", ")
}


def written_parts(source):
    """The parts that are assigned to or into, also through a local name such as `link`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store):
            names = re.sub(r"\[.*?\]", "", ast.unparse(node)).split(".")
            if names[0] != "self":
                yield from OWNERS.keys() & names


def test_each_part_has_one_writer():
    writes = {(part, file) for file, source in SOURCES.items() for part in written_parts(source)}
    assert len(OWNERS) == 16 and writes == set(OWNERS.items())


def test_only_the_dispatcher_asks_for_the_mode_and_only_once():
    asking = {
        file: len(re.findall(r"settings\.(simple|mode)\b", SOURCES[file])) for file in SOURCES
    }
    assert {file: count for file, count in asking.items() if count} == {"dispatcher.py": 1}


def test_a_change_marks_its_robot_and_is_stored_once():
    fleet = FleetState(Settings(), Layout(None, Site(), Settings()), Stored(1))
    one, other = fleet.add_robot("one"), fleet.add_robot("other")
    assert fleet.take_dirty() == [one, other]
    one.link.heard_at = 5.0
    other.health.available = False
    assert fleet.take_dirty() == [other]
    assert not fleet.take_changes().robots["other"].available
    other.link.ready = False
    assert fleet.take_changes() is None
