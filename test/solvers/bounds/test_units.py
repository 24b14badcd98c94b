import math

import numpy as np
import pytest

from opmatsp_allocator.solvers.bounds.units import common_unit, just_below, round_up
from opmatsp_allocator.solvers.contract import is_proof


@pytest.mark.parametrize(
    ("values", "unit"),
    [
        ([4, 6, 0, math.inf], 2),
        ([0.15, 0.1, 3 * 0.05, 7.0], 0.05),
        ([1 / 3, 0.5], 1 / 6),
        ([1, math.sqrt(2)], 0),
        ([1, 1 + 1e-9], 0),
        ([0, 0], math.inf),
    ],
)
def test_common_unit(values, unit):
    assert common_unit(np.array(values, float)) == pytest.approx(unit, rel=1e-14, abs=0)


def test_a_multiple_that_drifted_up_is_not_rounded_to_the_next():
    assert round_up(0.1 + 0.2, 0.1) == pytest.approx(0.3)
    assert round_up(0.31, 0.1) == pytest.approx(0.4)
    assert round_up(0.31, 0.0) == 0.31


@pytest.mark.parametrize("unit", [0.0, 1e-7, 0.1, 1.0, 5.0])
@pytest.mark.parametrize("multiple", [1, 7, 10**6, 10**10, 15 * 10**11, 10**15])
def test_ruling_out_all_just_below_a_value_proves_it(unit, multiple):
    value = multiple * (unit or 0.37)
    below = just_below(value, unit)
    assert below < value
    assert is_proof(round_up(below, unit), value)
    assert round_up(below, unit) <= value * (1 + 1e-15)


def test_a_proof_allows_for_rounding_and_no_more():
    assert is_proof(0.0, 0.0)
    assert is_proof(0.3, 0.1 + 0.2)
    assert not is_proof(0.0, 1e-10)
    assert not is_proof(1e15 - 1, 1e15)
