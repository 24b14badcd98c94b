"""Two zones share a domain, a ROS home, and the ids of their robots and tasks."""

from functools import partial

import pytest

from opmatsp_allocator.fleet.messages import Code, Health, TaskRequest, TaskState
from opmatsp_allocator.ros.client import AllocatorClient
from opmatsp_allocator.ros.sim.step_log import executions, read_steps
from test.ros.support import PATIENCE


def move(name, y):
    return TaskRequest(id=name, kind="move", pod=(1.0, y), destination=(2.0, y))


def states(client):
    return {task.task_id: task.state for task in client.tasks(finished=True)}


@pytest.fixture
def start(ros, tmp_path):
    fleet = tmp_path / "fleet.yaml"
    fleet.write_text("robots: [{id: agv, start: [0, 0], speed: 100}]")

    def start_in(zone, program, **parameters):
        return ros.start(program, namespace=zone, fleet_file=fleet, **parameters)

    return start_in


def topics_of(ros, zone):
    """All that the zone's nodes publish and subscribe to, once both are known."""
    nodes = [node for node in ros.node.get_node_names_and_namespaces() if node[1] == f"/{zone}"]
    topics = {
        name
        for node in nodes
        if not node[0].startswith("_")
        for listing in (
            ros.node.get_publisher_names_and_types_by_node,
            ros.node.get_subscriber_names_and_types_by_node,
        )
        for name, _types in listing(*node)
    }
    known = {("allocator", f"/{zone}"), ("simulated_agvs", f"/{zone}")} <= set(nodes)
    return topics if known and f"/{zone}/agv/task_sequence" in topics else None


def test_two_zones_run_side_by_side_without_touching_each_other(ros, start, tmp_path):
    allocators = {zone: start(zone, "allocator", solver="nearest") for zone in ("north", "south")}
    for zone in allocators:
        start(zone, "simulated_agvs", record_folder=tmp_path / zone)

    with AllocatorClient("north", PATIENCE) as north, AllocatorClient("south", PATIENCE) as south:
        assert north.set_available("agv", False).ok
        assert {reply.code for reply in north.submit([move("a", 1), move("b", 1)])} == {Code.OK}
        assert {reply.code for reply in south.submit([move("a", 9), move("c", 9)])} == {Code.OK}
        assert south.cancel("b").code is Code.UNKNOWN_TASK
        ros.wait_until(lambda: states(south) == {"a": TaskState.DONE, "c": TaskState.DONE})
        ros.wait_until(lambda: north.robots()[0].health is Health.UNAVAILABLE)
        assert states(north) == {"a": TaskState.QUEUED, "b": TaskState.QUEUED}

        for zone in allocators:
            topics = ros.wait_until(partial(topics_of, ros, zone))
            shared = {name for name in topics if not name.startswith(f"/{zone}/")}
            assert shared <= {"/diagnostics", "/parameter_events", "/rosout"}

        allocators["south"].kill()
        assert north.set_available("agv", True).ok
        ros.wait_until(lambda: states(north) == {"a": TaskState.DONE, "b": TaskState.DONE})

    start("south", "allocator", solver="nearest")
    with AllocatorClient("south", PATIENCE) as south:
        assert states(south) == {"a": TaskState.DONE, "c": TaskState.DONE}
    for zone, tasks, y in [("north", {"a": 1, "b": 1}, 1), ("south", {"a": 1, "c": 1}, 9)]:
        assert executions(tmp_path / zone) == tasks
        assert {step["place"][1] for step in read_steps(tmp_path / zone)} == {y}
