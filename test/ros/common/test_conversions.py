import math

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message

from opmatsp_allocator import InputError
from opmatsp_allocator.fleet import messages as m
from opmatsp_allocator.ros.common.conversions import from_message, point_message, to_message
from opmatsp_interfaces import msg, srv

TASK = m.SequenceTask(id="t", kind="move", waypoints=((1, 2), (3.5, 4)), ticket=2**62, cancel=True)
VALUES = [
    m.TaskRequest(id="007", kind="pick", pod=(1, 2), station=(0, 0), priority=-3, service_time=2),
    m.TaskRequest(id="größe", kind="move", pod=(0, 0), destination=(0, 0), pod_id="p"),
    m.TaskSequence(robot_id="r", journal_id=2**63, revision=4, tasks=(TASK,), waypoints=((1, 2),)),
    m.TaskSequence(
        robot_id="r", journal_id=1, revision=4, errand=m.Errand.CHARGE, errand_place=(0, 0)
    ),
    m.Lease(robot_id="r", session=2**63, heartbeat=2, revision=3, duration=4),
    m.RobotState(robot_id="r", session=1, heartbeat=2, battery=0, capabilities=("a", "b")),
    m.RobotState(robot_id="r", session=1, heartbeat=2, battery=1, position=(0, 0), ready=False),
    m.TaskReport(robot_id="r", task_id="t", ticket=1, phase=m.Phase.STRANDED, reason="stuck"),
    m.TaskStatus(task_id="t", state=m.TaskState.FAILED, phase=m.Phase.FAILED, failures=3),
    m.RobotStatus(robot_id="r", health=m.Health.SILENT, battery=0.5, position=(1, 2)),
    m.Reply(code=m.Code.ID_CONFLICT, reason="why", task_id="t"),
    m.AllocationReport(
        window=np.int64(1), solver="auto", task_count=2, robot_count=3, optimal=np.bool_(True)
    ),
]


def over_the_wire(message):
    return from_message(deserialize_message(serialize_message(message), type(message)))


@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_a_value_survives_the_wire(value):
    assert over_the_wire(to_message(value)) == value


@pytest.mark.parametrize(
    ("enum", "home"),
    [
        (m.Code, msg.Reply),
        (m.TaskState, msg.TaskStatus),
        (m.Phase, msg.TaskReport),
        (m.Errand, msg.TaskSequence),
        (m.Health, msg.RobotStatus),
        (m.Decision, srv.ResolveTask.Request),
    ],
)
def test_the_constants_are_those_of_the_dispatcher(enum, home):
    names = (name for name in dir(home) if name.isupper() and name[0] != "_")
    constants = {name: getattr(home, name) for name in names if name != "SLOT_TYPES"}
    assert constants == {member.name: member.value for member in enum}


def test_a_heartbeat_with_only_an_id_is_ready_and_has_no_position_or_battery():
    state = over_the_wire(msg.RobotState(robot_id="r"))
    assert state.ready
    assert state.position is None
    assert math.isnan(state.battery)


def test_a_place_that_the_kind_has_no_use_for_is_not_dropped():
    message = msg.TaskRequest(kind="move", station=point_message((1, 2)))
    assert over_the_wire(message).station == (1, 2)


def test_an_unknown_constant_is_named():
    with pytest.raises(InputError, match="phase cannot be 99"):
        from_message(msg.TaskReport(phase=99))
