"""The words of rounding against fractions."""

from fractions import Fraction

import numpy as np
from containment import exactly, library, real

from qpspec.kernel.rounding import above, below, down, log_above, root_bounds, rounding, times_two_to, up


def test_steps_cover_that_many_operations():
    for a, b, c in np.random.default_rng(0).random((200, 3)).tolist():
        value, true = a * b / c, Fraction(a) * Fraction(b) / Fraction(c)
        assert down(value, 4) <= true <= up(value, 4)
        assert abs(Fraction(value) - true) <= rounding(2, value)


def test_fractions_lie_between_their_doubles():
    for size in (Fraction(1, 3), Fraction(1, 3 * 10**320), Fraction(1, 10**400), Fraction(10**400), Fraction(1, 4)):
        for value in (size, -size):
            assert below(value) <= value <= above(value) <= np.nextafter(below(value), np.inf)
        low, high = root_bounds(size)
        assert low**2 <= size <= high**2 and high - low < low / 10**40


def test_a_logarithm_is_bounded_above(library):
    for n in range(1, 3000, 97):
        for value in (Fraction(3**n + 1, 3**n), Fraction(7**n, 5), Fraction(-2, 3**n)):
            assert abs(real(value)).log() <= real(log_above(value)) <= abs(real(value)).log() + 1e-10


def test_an_unknown_exponent_overflows():
    assert times_two_to(np.array([np.nan, 1e18, -1e18, 3]), 1.5).tolist() == [np.inf, np.inf, 0, 12]
