"""What a driver needs to keep leases going: polls of bounded work, and renewals that count."""

import pytest

from opmatsp_allocator.fleet.messages import Health, TaskState
from opmatsp_allocator.travel import Manhattan
from test.fleet.support import Warehouse, move


class Counting(Manhattan):
    measured = 0

    def pairs(self, origins, targets):
        self.measured += len(origins)
        return super().pairs(origins, targets)


@pytest.mark.parametrize("cause", ["batch", "new map", "restart"])
def test_a_poll_measures_few_tasks_and_the_most_urgent_still_goes_first(cause):
    floor = Counting()
    warehouse = Warehouse({"a": (0, 0)}, distance=None if cause == "new map" else floor)
    tasks = [move(f"t{n}", (1, n), (2, n), priority=int(n == 999)) for n in range(1000)]
    warehouse.submit(*tasks)
    if cause == "new map":
        warehouse.run(1.0)
        warehouse.dispatcher.set_distance(floor, warehouse.clock)
    elif cause == "restart":
        warehouse.restart_allocator()
    warehouse.dispatcher.max_measured_per_poll = 50
    counts = []
    while warehouse.dispatcher.status(warehouse.clock).counts[TaskState.RELEASED] == 0:
        floor.measured = 0
        warehouse.tick()
        counts.append(floor.measured)
        assert warehouse.agvs["a"].robot.agent.has_lease(warehouse.agvs["a"].now)
        assert len(counts) < 100
    assert sum(counts) >= 1000 and max(counts) <= 50 + warehouse.settings.sequence_length
    assert warehouse.state("t999") is TaskState.RELEASED


def test_a_robot_whose_lease_is_renewed_is_not_silent_until_that_has_run_out():
    warehouse = Warehouse({"a": (0, 0), "b": (5, 5)})
    dispatcher = warehouse.dispatcher
    for agv in warehouse.agvs.values():
        agv.cut_off()
    warehouse.run(4.0)
    assert set(dispatcher.renewable_leases()) == {"a", "b"}
    dispatcher.note_renewals(["a"], warehouse.clock)
    warehouse.run(4.75)
    assert set(dispatcher.renewable_leases()) == {"a"}
    assert [warehouse.robot(name).health for name in "ab"] == [Health.OK, Health.SILENT]
    warehouse.run(0.75)
    assert not dispatcher.renewable_leases()
