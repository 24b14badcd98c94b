"""Holds docs/ros-interface.md and config/allocator.yaml to the code.

After a change of parameters, `scripts/run python -m test.ros.test_interface_docs` rewrites the
page's tables of them.
"""

import json
import re
from dataclasses import fields
from pathlib import Path

import yaml

from opmatsp_allocator.fleet import settings
from opmatsp_allocator.fleet.messages import Code
from opmatsp_allocator.ros.allocator.options import Options
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.pose_topics import POSE_TYPES
from opmatsp_allocator.ros.demo import tasks
from opmatsp_allocator.ros.sim import agvs

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "ros-interface.md"
PARAMETERS = {
    "allocator": (*fields(Options), *fields(settings.Settings)),
    "simulated_agvs": fields(agvs.Options),
    "demo_tasks": fields(tasks.Options),
}
EVERY_NODES_TOPICS = {"parameter_events", "rosout", "allocator/transition_event"}


def rows(heading):
    section = PAGE.read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    lines = (line for line in section.splitlines() if line.startswith("| "))
    return [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines][1:]


def short_type(name):
    return re.sub("opmatsp_interfaces/|(msg|srv)/", "", name)


def parameter_table(parameters):
    any_live = any(each.metadata["live"] for each in parameters)
    table = [["parameter", "default", "allowed", *["live"] * any_live, "meaning"]]
    for each in parameters:
        allowed = ", ".join(each.metadata.get("choices", ()))
        if limits := each.metadata.get("range"):
            allowed = "{:,.10g} to {:,.10g}".format(*limits)
        live = ["yes" if each.metadata["live"] else ""] * any_live
        default = json.dumps(each.default)
        table.append(
            [f"`{each.name}`", f"`{default}`", allowed, *live, each.metadata["description"]]
        )
    header, *body = (f"| {' | '.join(row)} |\n" for row in table)
    return "".join([header, "|---" * len(table[0]) + "|\n", *body])


def page_with_current_tables():
    text = PAGE.read_text()
    for node, parameters in PARAMETERS.items():
        old = re.search(rf"### {node}\n(?s:.*?)^((?:\|.*\n)+)", text, re.M)
        text = text[: old.start(1)] + parameter_table(parameters) + text[old.end(1) :]
    return text


def test_the_tables_of_parameters_are_current():
    assert PAGE.read_text() == page_with_current_tables()


def test_topics_and_services_are_those_of_the_running_node(ros):
    from test.ros.allocator.support import add_allocator

    add_allocator(ros, robots=["r"], map_topic="floor")
    documented = {
        (name.replace("<robot>", "r").replace("<map_topic>", "floor").lstrip("/"), way, sort)
        for name, way, sort, *_ in rows("Topics")
    }
    others = {
        (f"r/{source}", "in", sort) for source, sort in POSE_TYPES.items() if source != "pose"
    }
    found = {(n, way, f"{t.__module__.split('.')[0]}/{t.__name__}") for n, way, t in others}
    for way, ask in [
        ("in", ros.node.get_subscriber_names_and_types_by_node),
        ("out", ros.node.get_publisher_names_and_types_by_node),
    ]:
        found |= {(name[1:], way, short_type(types[0])) for name, types in ask("allocator", "/")}
    assert {topic for topic in found if topic[0] not in EVERY_NODES_TOPICS} == documented

    for name, way, _, words, _ in rows("Topics"):
        if way == "out":
            [publisher] = ros.node.get_publishers_info_by_topic(name.replace("<robot>", "r"))
            offer = publisher.qos_profile
            assert (offer.reliability.name == "RELIABLE") == ("reliable" in words)
            assert (offer.durability.name == "TRANSIENT_LOCAL") == ("transient-local" in words)

    services = ros.node.get_service_names_and_types_by_node("allocator", "/")
    assert {(n[1:], short_type(t[0])) for n, t in services if not n.startswith("/allocator/")} == {
        (name, sort) for name, sort, _ in rows("Services") if name.islower() and name != "code"
    }


def test_codes_and_limits_are_current():
    codes = {name: int(number) for name, number, _ in rows("Services") if name.isupper()}
    assert codes == {code.name: code.value for code in Code}
    limits = [settings.MAX_BATCH, qos.EVENTS.depth, settings.MAX_ID_LENGTH, settings.MAX_ROBOTS]
    assert [row[1] for row in rows("Limits")[:4]] == [f"{limit:,}" for limit in limits]


def test_the_shipped_parameter_file_shows_true_defaults():
    commented = (ROOT / "config" / "allocator.yaml").read_text()
    text = re.sub(r"(?m)^    # (?=\w+: )(?!handover|simple)", "    ", commented)
    shown = yaml.safe_load(text)["/**/allocator"]["ros__parameters"]
    defaults = json.loads(json.dumps({each.name: each.default for each in PARAMETERS["allocator"]}))
    assert len(shown) > 20
    assert shown == {name: defaults[name] for name in shown}


if __name__ == "__main__":
    PAGE.write_text(page_with_current_tables())
