"""Intervals against fractions, to the ends of the range of doubles."""

import operator
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from containment import exactly, library, real
from flint import arb

from qpspec.kernel.intervals import PI, Bounds, Interval, point

SIZES = [5e-324, 3e-310, 1e-200, 0.1, 1 / 3, 3.0, 1e200, 1.7e308]
NUMBERS = [*SIZES, *(-size for size in SIZES)]


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_results_are_rounded_outwards_also_where_they_overflow_or_underflow(operation):
    a, b = np.array(list(product(NUMBERS, repeat=2))).T
    result = operation(point(a), point(b))
    for x, y, lower, upper in zip(a, b, result.lower.tolist(), result.upper.tolist(), strict=True):
        assert lower <= operation(Fraction(x), Fraction(y)) <= upper


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_wide_intervals_hold_the_results_of_all_their_points(operation):
    ends = [(-2.5, -0.1), (-0.3, 0.7), (0.0, 0.7), (-0.7, 0.0), (0.1, 3.0)]
    for a, b in product(ends, repeat=2):
        result = operation(Interval(*a), Interval(*b))
        for x, y in product(np.linspace(*a, 4), np.linspace(*b, 4)):
            assert not y or float(result.lower) <= operation(Fraction(x), Fraction(y)) <= float(result.upper)


def test_zero_and_infinity_are_exact_and_an_unknown_stays_so():
    assert (point(np.inf) * 180.0 / PI).lower == np.inf
    assert (1.0 / point(np.inf)).upper == 0 == (Interval(0.0, np.inf) * 0.0).upper
    assert np.isnan((point(np.nan) * 0.0).upper)


def test_arccos(library):
    x = np.random.default_rng(0).uniform(-1, 1, 50)
    angles = point(x).arccos()
    for own, lower, upper in zip(x, angles.lower, angles.upper, strict=True):
        assert real(lower) <= real(own).acos() <= real(upper)
    assert real(PI.lower) < arb.pi() < real(PI.upper)


@pytest.mark.parametrize("text", ["0.1", "0.3", "-1e-320"])
def test_a_float_stands_for_its_decimal(text):
    lower, _, upper = Bounds.around(float(text))
    assert lower < Fraction(text) < upper
