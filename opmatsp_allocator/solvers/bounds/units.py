"""When all costs are multiples of one unit, so is the objective, and a bound may be rounded up."""

import math
import sys
from fractions import Fraction

import numpy as np

from opmatsp_allocator.model import Costs, Legs, Weights
from opmatsp_allocator.solvers.bounds.steps import Steps
from opmatsp_allocator.solvers.contract import MAX_EXACT
from opmatsp_allocator.travel.distance import Floats

_ROUNDING = 1e-15
"""The share by which a value may miss a multiple, as 0.15 misses 3 * 0.05."""
_DRIFT = 2e-10
"""How far the rounding of coordinates may move a whole plan off a multiple."""
_MAX_DENOMINATOR = 10_000
_VALUES_AT_ONCE = 200_000


def round_up(bound: float, unit: float) -> float:
    """The least multiple of the unit that is not below the bound. A unit of 0 stands for none."""
    if not unit or not math.isfinite(bound):
        return bound
    return max(bound, math.ceil((bound - _slack(bound, unit)) / unit) * unit)


def just_below(value: float, unit: float) -> float:
    """Anything less than the value, by more than rounding, is less than this too.

    Yet rounded up, this meets the value closely enough to count as a proof.
    """
    if unit and unit.is_integer() and value < MAX_EXACT:
        return value - max(0.999 * unit - 2 * math.ulp(value), 0.5 * unit)
    rounding = 4e-13 * abs(value) + 1e-12 * min(abs(value), 1.0) + sys.float_info.min
    if value < MAX_EXACT and float(value).is_integer():
        rounding = min(rounding, 0.5)
    return value - max(0.999 * unit - 2 * _slack(value, unit), rounding)


def _slack(value: float, unit: float) -> float:
    """How far off a multiple of the unit a sum of floats may have drifted."""
    return 0.0 if unit.is_integer() else 1e-13 * abs(value) + min(_DRIFT, 1e-3 * unit)


def common_unit(values: Floats, noise: float = 0.0) -> float:
    """The largest number of which each finite value is a multiple: 0 if none, infinite if any."""
    values = values[(values > noise) & (values < math.inf)]
    if not values.size:
        return math.inf
    unit = float(values.min())
    if (values == np.rint(values)).all() and values.max() < 2**53:
        while unit > 1 and (rests := values % unit).any():
            unit = float(math.gcd(int(unit), int(rests.max())))
        return unit
    finest = unit / _MAX_DENOMINATOR
    while unit >= finest:
        simple = float(Fraction(unit).limit_denominator(_MAX_DENOMINATOR))
        unit = simple if abs(simple - unit) <= noise + _ROUNDING * unit else unit
        missed = np.abs(values - np.rint(values / unit) * unit) > noise + _ROUNDING * values
        if not missed.any():
            return unit
        split = (
            Fraction(values[missed].min() / unit).limit_denominator(_MAX_DENOMINATOR).denominator
        )
        if split == 1:
            break
        unit /= split
    return 0.0


def find_leg_unit(legs: Legs) -> Steps[float]:
    """The common unit of all legs, read from a large table in steps."""
    if legs.is_sparse:
        return 0.0
    if legs.is_manhattan:
        if _coordinate_noise(legs) * len(legs.pods) > _DRIFT:
            return 0.0
        return common_unit(np.abs(np.concatenate([legs.origins, legs.pods])).ravel())
    unit, values = math.inf, legs.table.ravel()
    for first in range(0, values.size, _VALUES_AT_ONCE):
        unit = common_unit(np.append(values[first : first + _VALUES_AT_ONCE], unit))
        if not unit:
            break
        yield 1_000
    return unit


def objective_unit(costs: Costs, weights: Weights, leg_unit: float) -> float:
    """The number of which every plan's objective is a multiple, or 0."""
    distance = leg_unit and common_unit(
        np.append(costs.carry, leg_unit), _coordinate_noise(costs.legs)
    )
    time = distance and common_unit(
        np.concatenate([distance * costs.pace, costs.handling, costs.ready])
    )
    if not 0 < time < math.inf:
        return 0.0
    return common_unit(time * np.array(weights, np.float64))


def _coordinate_noise(legs: Legs) -> float:
    """How far a difference of coordinates may be from what the user meant."""
    coordinates = np.concatenate([legs.origins, legs.pods])
    if not legs.is_manhattan or (coordinates % 0.125 == 0).all():
        return 0.0
    return _ROUNDING * float(np.abs(coordinates).max())
