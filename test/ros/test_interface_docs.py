"""Holds docs/ros-interface.md, docs/parameters.md and config/allocator.yaml to the code.

After a change of parameters, `scripts/run python -m test.ros.test_interface_docs` rewrites the
tables of them. A new parameter of the allocator needs a place in GROUPS.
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
PARAMETERS_PAGE = ROOT / "docs" / "parameters.md"
ALLOCATOR = {each.name: each for each in (*fields(Options), *fields(settings.Settings))}
GROUPS = {
    "Set these first": "fleet_file mode robot_speed lift_time lower_time robot_radius",
    "Robots and poses": """robots accept_new_robots pose_source frame_id base_frame
        robot_namespaces arrival_tolerance""",
    "Map": "lanes_file map_file map_topic keepout_file unexplored connectivity snap_distance",
    "Objective and solver": """solver weight_sum_of_cost weight_makespan weight_waiting time_limit
        iterations seed""",
    "Windows and sequences": """window_time window_count dispatch_idle max_planned_tasks
        sequence_length replan_gain release_lead ageing_time""",
    "Batteries, parking and stations": """battery_range battery_reserve battery_low battery_charged
        park_after station_capacity""",
    "Faults and storage": """autostart lease_time stall_time max_attempts use_journal journal
        max_open_tasks keep_finished refuse_missing_places""",
    "The paper's solvers": """ilp_backend ga_template ga_population ga_seeding ga_crossover_rate
        ga_mutation_rate require_all_robots""",
}
EVERY_NODES_TOPICS = {"parameter_events", "rosout", "allocator/transition_event"}


def rows(heading):
    section = PAGE.read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    lines = (line for line in section.splitlines() if line.startswith("| "))
    return [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines][1:]


def short_type(name):
    return re.sub("opmatsp_interfaces/|(msg|srv)/", "", name)


def parameter_table(parameters, mark_fixed=False):
    table = "| parameter | default | meaning |\n|---|---|---|\n"
    for each in parameters:
        mark = "†" if mark_fixed and not each.metadata["live"] else ""
        meaning = each.metadata["description"]
        choices = each.metadata.get("choices", ())
        if not all(choice in meaning for choice in choices):
            meaning += f" One of {', '.join(f'`{choice}`' for choice in choices)}."
        table += f"| `{each.name}`{mark} | `{json.dumps(each.default)}` | {meaning} |\n"
    return table


def page_with_current_tables():
    tables = {
        heading: parameter_table([ALLOCATOR[name] for name in names.split()], mark_fixed=True)
        for heading, names in GROUPS.items()
    }
    tables["simulated_agvs"] = parameter_table(fields(agvs.Options))
    tables["Faults of simulated_agvs"] = parameter_table(fields(agvs.Switches))
    tables["demo_tasks"] = parameter_table(fields(tasks.Options))
    text = PARAMETERS_PAGE.read_text("utf-8")
    for heading, table in tables.items():
        old = re.search(rf"## {heading}\n(?s:.*?)^((?:\|.*\n)+)", text, re.M)
        text = text[: old.start(1)] + table + text[old.end(1) :]
    return text


def test_each_parameter_of_the_allocator_is_in_one_group():
    assert sorted(" ".join(GROUPS.values()).split()) == sorted(ALLOCATOR)


def test_the_tables_of_parameters_are_current():
    assert PARAMETERS_PAGE.read_text("utf-8") == page_with_current_tables()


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
        (name, sort) for name, sort, _ in rows("Services")
    }


def test_codes_and_limits_are_current():
    reply = (ROOT / "opmatsp_interfaces" / "msg" / "Reply.msg").read_text()
    codes = {name: int(number) for name, number in re.findall(r"(?m)^uint8 (\w+)=(\d+)", reply)}
    assert codes == {code.name: code.value for code in Code}
    limits = [
        settings.MAX_BATCH,
        qos.EVENTS.depth,
        settings.MAX_ID_LENGTH,
        settings.MAX_ROBOTS,
        settings.MAX_CAPABILITIES,
        settings.MAX_SERVICE_TIME,
    ]
    assert [row[1] for row in rows("Limits")] == [f"{limit:,.0f}" for limit in limits]


def test_the_shipped_parameter_file_shows_true_defaults():
    commented = (ROOT / "config" / "allocator.yaml").read_text()
    text = re.sub(r"(?m)^    # (?=\w+: )(?!handover|simple)", "    ", commented)
    shown = yaml.safe_load(text)["/**/allocator"]["ros__parameters"]
    defaults = json.loads(json.dumps({name: each.default for name, each in ALLOCATOR.items()}))
    assert len(shown) > 20
    assert shown == {name: defaults[name] for name in shown}


if __name__ == "__main__":
    PARAMETERS_PAGE.write_text(page_with_current_tables(), "utf-8")
