"""docs/troubleshooting.md has a row for each cause that /diagnostics can show, and for no other."""

import ast
import re
from pathlib import Path

import opmatsp_allocator
from opmatsp_allocator.fleet.messages import Health

ROOT = Path(opmatsp_allocator.__file__).parent
PAGE = (Path(__file__).parents[2] / "docs" / "troubleshooting.md").read_text("utf-8")


def rows(heading):
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return set(re.findall(r"^\| `([^`]+)` \|(?: [^|]+ \|){3}$", section, re.M))


def causes(source):
    """The first argument of each `Alert` and `halt`, if it is a text or a module's constant."""
    constants = dict(re.findall(r'^(\w+) = "(.*)"$', source, re.M))
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and re.search(r"\b(Alert|halt)$", ast.unparse(node.func)):
            first = node.args[0]
            yield getattr(first, "value", None) or constants.get(getattr(first, "id", ""))


def test_each_cause_has_a_row():
    sources = (path.read_text("utf-8") for path in ROOT.rglob("*.py"))
    found = {it for text in sources if re.search(r"Alert\(|halt\(", text) for it in causes(text)}
    assert rows("Tasks") == found - {None}


def test_each_health_that_is_a_fault_has_a_row():
    sound = {"ok", "charging", "unavailable"}
    assert rows("Robots") == {health.name.lower() for health in Health} - sound
