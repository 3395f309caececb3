"""The gain with free phases: its values, and the expansion that bounds it on a box."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from containment import ball, complexes, exactly, library, polynomial, real
from flint import acb, arb

from qpspec.kernel.gain.torus import Torus

THIRD = Fraction(1, 3)
NUM = {(0, 0): [THIRD], (1, 0): [Fraction(2, 7)], (1, 2): [Fraction(-1, 10)]}
DEN = {(0, 0): [1], (0, 1): [-THIRD], (3, 0): [Fraction(-2, 3) + Fraction(1, 10**9)]}


def value(terms, t, exponent=0):
    turns = (sum(m * own for m, own in zip(multiples, t, strict=True)) for multiples in terms)
    parts = zip(terms.values(), turns, strict=True)
    return sum(ball(c) * acb(0, -2 * arb.pi() * turn).exp() for (c,), turn in parts) / arb(2) ** exponent


@pytest.mark.parametrize("sides", [(NUM, DEN), (DEN, NUM)])
def test_the_gain_at_a_point_is_a_lower_bound(sides, library):
    torus = Torus(*sides)
    for t in ([Fraction(k, 10**11), Fraction(k % 3, 7)] for k in range(12)):
        true = abs(value(sides[0], list(map(real, t))) / value(sides[1], list(map(real, t))))
        assert 0.9999 * true < real(torus.gain_at(t)) <= true


def test_the_modulus_of_exact_coefficients_in_v():
    rng, side = np.random.default_rng(0), Torus({(): [1] * 5}, {(): [1] * 5})._num
    values, v, side.errors = complexes(rng, 5, 20), rng.random(20), 0 * side.errors
    for i, (lower, upper) in enumerate(zip(side.modulus(values, v, -1), side.modulus(values, v, 1), strict=True)):
        assert real(lower) <= abs(polynomial(values[:, i], real(v[i]))) <= real(upper)


def test_a_coefficient_that_underflows_still_counts():
    side = Torus({(): [Fraction(1, 10**400), 1]}, {(): [1, 1]})._num
    assert side.modulus(side.coefs, np.zeros(1), 1)[0] > 0


def expansion(torus, t, r, level):
    sides = torus._num, torus._den
    torus._square()
    phases = [side.phases(t) for side in sides]
    values = [side.coefs @ own for side, own in zip(sides, phases, strict=True)]
    return values, torus._expansion(phases, values, r, level)[0]


@pytest.mark.parametrize("radius", [0, 2.0**-30, 2.0**-8, 2.0**-3])
def test_the_expansion_holds_at_the_corners(radius):
    torus, level = Torus(NUM, DEN), 3.0
    t = np.vstack([[0, 0], np.random.default_rng(1).integers(0, 256, (7, 2)) / 256])
    stack = expansion(torus, t, np.full((8, 2), radius), level)[1]
    for i, signs in product(range(8), product((-1, 1), repeat=2)):
        at = [real(own + sign * radius) for own, sign in zip(t[i], signs, strict=True)]
        n, d = abs(value(NUM, at, torus._num.exponent)), abs(value(DEN, at, torus._den.exponent))
        middle, error, *slopes, first, second = map(real, stack[:, i])
        linear = middle + sum(slope * sign for slope, sign in zip(slopes, signs, strict=True))
        assert abs(level**2 * d * d - n * n - linear) <= error + first + second


def test_the_squares_of_exact_values_are_rounded():
    torus, level = Torus(NUM, DEN), 1 / 3
    torus._num.errors = torus._den.errors = np.zeros(1)
    (num, den), stack = expansion(torus, np.random.default_rng(2).random((8, 2)), np.zeros((8, 2)), level)
    for n, d, middle, error in zip(num[0], den[0], *stack[:2], strict=True):
        assert abs(real(level) ** 2 * abs(ball(d)) ** 2 - abs(ball(n)) ** 2 - real(middle)) <= real(error)


def test_the_slope_is_rounded_also_where_the_values_vanish():
    terms, radius = {(0,): [1], (1,): [1], (2,): [1], (3,): [1]}, 2.0**-6
    torus = Torus(terms, terms)
    _, error, slope, _ = expansion(torus, np.array([[0.25]]), np.array([[radius]]), 2.0)[1][:, 0]
    assert 0 < abs(slope) <= error  # the true slope is 0


def test_the_maximum_of_a_sum_is_the_sum_of_the_moduli():
    found = Torus({(0, 0): [THIRD], (1, 0): [-THIRD], (0, 1): [Fraction(1, 7)]}, {(0, 0): [1]}).maximum(1e-9)
    assert found.lower <= Fraction(17, 21) <= found.upper <= found.lower * (1 + 1e-9)


def test_a_maximum_that_underflows_has_a_positive_bound():
    assert 0 < Torus({(0,): [Fraction(1, 10**400)]}, {(0,): [1], (1,): [THIRD]}).maximum(1e-3).upper < 1e-290
