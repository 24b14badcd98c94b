"""No value of a parameter kills the executor, and a battery on another scale is named."""

from dataclasses import fields

import pytest
from sensor_msgs.msg import BatteryState

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.executor.settings import ExecutorSettings


@pytest.mark.parametrize("end", [0, 1], ids=["least", "greatest"])
def test_it_lives_with_every_number_at_its_limit(rig, ros, end):
    numbers = (each for each in fields(ExecutorSettings) if "range" in each.metadata)
    rig.write_fleet({"start": [-2, 0]}, chargers=[{"id": "c", "pose": [-2, 0], "dock": "d"}])
    rig.start(**{each.name: each.metadata["range"][end] for each in numbers})
    # At one end hardly a heartbeat is sent, and at the other hardly a deadline is met.
    ros.wait_until(lambda: rig.executor._link.agent.ready and rig.executor._sensors.pose)
    rig.submit()
    assert rig.outcome() if end == 0 else rig.executor._link.agent.position


def test_a_name_that_cannot_work_is_refused_at_the_start(rig):
    for parameter, value in [
        ("allocator_namespace", "~"),
        ("allocator_namespace", "{node}"),
        ("allocator_namespace", "n" * 240),
        ("nav2_action", "n" * 240),
        ("nav2_state_service", "nav2_executor/get_parameters"),
        ("lift_service", "{unknown}"),
        ("undock_service", "alone"),
        ("record_folder", "~nobody_at_all/records"),
    ]:
        with pytest.raises(InputError, match=parameter):
            rig.start_executor(**{parameter: value})


def test_a_battery_in_percent_is_named_with_its_cure(rig, ros, capfd):
    def send_until(condition):
        ros.wait_until(lambda: battery.publish(BatteryState(percentage=15.0)) or condition())

    rig.start_executor()
    battery, log = ros.publisher(BatteryState, "agv1/battery_state", qos.NEWEST), []
    send_until(lambda: log.append(capfd.readouterr().err) or "battery_scale to 100" in "".join(log))
    assert "robot 'agv1' will not be sent to charge" in "".join(log)
    assert "from 0 to 1, not 15" in "".join(log)
    ros.remove(rig.executor)
    rig.start_executor(battery_scale=100.0)
    send_until(lambda: any(state.battery == 0.15 for state in rig.heartbeats))
