"""The moments of distributed delays, and the division by a known root, on inputs without errors."""

import math

import numpy as np
import pytest
from containment import Given, assert_encloses, ball, complexes, exact_model, exactly, library, real
from flint import acb, arb

from qpspec.functions.distributed.integrals import _by_parts, _by_series, _Moments
from qpspec.functions.known_roots import Deflated
from qpspec.kernel.taylor import Cells

LAST = 4


def by_parts(x, end, start):
    values = [(end - start) / x]
    for m in range(1, LAST + 1):
        values.append((end - m * values[-1]) / x)
    return values


def assert_within(values, errors, exact):
    for i in range(values.shape[1]):
        for value, error, true in zip(values[:, i], errors[:, i], exact(i), strict=True):
            assert abs(ball(value) - true) <= real(error)


@pytest.mark.parametrize("offset", [0, 30, -30, 1e6 / 3, 1e12j / 7])
def test_moments_and_their_bound(offset, library):
    x = complexes(np.random.default_rng(0), 10) + offset
    moments = _Moments(exact_model(x[None]), x.real, LAST)
    units = [arb(2) ** -int(exponent) for exponent in moments.exponent]
    assert_within(
        moments._values, moments._errors, lambda i: by_parts(ball(x[i]), ball(x[i]).exp() * units[i], units[i])
    )
    for own, unit, most in zip(x, units, moments._most, strict=True):
        assert real(max(own.real, 0.0)).exp() * unit <= real(most)


@pytest.mark.parametrize(("size", "end_size", "start"), [(9, 1, 0), (1e300, 1e-100, 0), (1e-30, 0, -1080)])
def test_the_upward_recurrence(size, end_size, start):
    x, end = complexes(np.random.default_rng(1), 2, 8) * [[size], [end_size]]
    first = arb(2) ** start if end_size == 1 or start else 0
    found = _by_parts(x, end, np.zeros(8), np.full(8, float(first)), LAST)
    assert_within(*found, lambda i: by_parts(ball(x[i]), ball(end[i]), first))


@pytest.mark.parametrize(("offset", "size", "end_size"), [(0, 1e-9, 1), (-300, 1, 1), (0, 1, 1e-322)])
def test_the_downward_recurrence(offset, size, end_size):
    x, end = complexes(np.random.default_rng(2), 2, 8) * [[size], [end_size]] + [[offset], [0]]
    found = _by_series(x, end, np.zeros(8), LAST)
    assert_within(*found, lambda i: by_parts(ball(x[i]), ball(end[i]), ball(end[i]) / ball(x[i]).exp()))


def test_the_offset_from_a_known_root():
    centers, root = complexes(np.random.default_rng(3), 8), 1e-3 * math.pi
    offset = Deflated(Given(None), root + 0j, 0.0, 1)._offset(Cells(centers, np.ones(8)))
    assert_encloses(offset, lambda i, t, u: ball(centers[i]) + t - acb(root))
