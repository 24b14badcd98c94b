import numpy as np
import pytest

from opmatsp_allocator.sim.body import Body
from opmatsp_allocator.travel import Manhattan, PlaceError
from opmatsp_allocator.travel.grid import OccupancyMap


def test_a_body_drives_round_a_wall_in_the_time_that_a_plan_expects():
    cells = np.zeros((4, 5), np.int8)
    cells[:3, 2] = 100
    floor = OccupancyMap(cells, 1.0)
    body = Body((0.5, 0.5), 2.0, floor)
    body.drive((4.5, 0.5), 10.0)
    assert body.arrives_at == 15.0
    for time in np.arange(10.0, 15.0, 0.1):
        assert not body.advance(time)
        assert cells[int(body.position[1]), int(body.position[0])] == 0
    assert body.advance(15.0)
    assert (body.position, body.odometer) == ((4.5, 0.5), pytest.approx(10))
    with pytest.raises(PlaceError, match="no way"):
        body.drive((9, 9), 15.0)


def test_a_drive_goes_on_after_the_clock_jumps_back():
    body = Body((0, 0), 1.0, Manhattan())
    body.drive((10, 0), 100.0)
    body.advance(104.0)
    body.advance(0.0)
    body.advance(1.0)
    assert (body.position, body.arrives_at) == ((5, 0), 6.0)
