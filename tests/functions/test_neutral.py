"""Bounds on difference operators against balls and closed forms."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from containment import assert_encloses, ball, exactly, library, real
from flint import acb, arb

import qpspec as qp
from qpspec.functions.neutral.operator import DifferenceOperator
from qpspec.functions.neutral.polydisc import Polydisc, _OnTorus
from qpspec.kernel.taylor import Cells

TERMS = {(0, 0): 1, (1, 0): Fraction(-1, 3), (0, 1): Fraction(-2, 7), (1, 2): Fraction(-1, 10)}
DELAYS = [Fraction(7, 10), Fraction(11, 10)]


def operator_of(text):
    (factor,) = qp.parse(text)._num.factors
    return DifferenceOperator(factor)


def slack(operator, x):
    (_, (first,)), *rest = operator.nominal.rows
    return 1 - sum(abs(ball(c) / ball(first)) * (-real(delay) * real(x)).exp() for delay, (c,) in rest)


@pytest.mark.parametrize(
    "text", ["1 + 0.3*exp(-0.7*s) - 0.6j*exp(-1.1*s)", "1 + 1e-200*exp(-0.7*s)", "1 + 1e90*exp(-0.7*s) + exp(-s)"]
)
def test_the_slack_and_its_root(text, library):
    operator = operator_of(text)
    low, root, high = operator.free_abscissa
    assert slack(operator, low) < 0 < slack(operator, high) and high - low < 1e-13 * (1 + abs(root))
    for x in root + np.array([-3, -1e-9, 0, 1e-9, 1, 30, 55, 2000]):
        lower, upper = operator.slack(x)
        assert real(lower) <= slack(operator, x) and not slack(operator, x) > real(upper)


def test_the_floor_of_an_operator_whose_phases_are_tied():
    """``|1 + z + z**2 / 2|`` is least at ``cos = -3/4`` on the circle, where its square is 1/8."""
    floor = operator_of("1 + exp(-0.7*s) + 0.5*exp(-1.4*s)").floor(0.0)
    assert 1 / 32 < floor**2 <= 1 / 8


def test_the_floor_on_a_polydisc_is_below_its_least_value(library):
    polydisc = Polydisc(TERMS, np.array(list(map(float, DELAYS))))
    for x in np.linspace(-0.2, 3, 20):
        z = [(-real(delay) * real(x)).exp() for delay in DELAYS]
        least = sum(real(c) * z[0] ** a * z[1] ** b for (a, b), c in TERMS.items())
        assert least / 2 < real(polydisc.floor(x)) <= least


@pytest.mark.parametrize("degree", [1, 2, 5])
def test_a_zero_on_the_torus_is_not_inside(degree):
    for k in range(1, 13):
        share = Fraction(k, 13)
        polydisc = Polydisc({(0, 0): 1, (degree, 0): -share, (0, 1): share - 1}, np.ones(2))
        assert not polydisc.has_zero(0.0, np.zeros(2))
        assert polydisc.has_zero(-1e-9, np.zeros(2))


@pytest.mark.parametrize("spread", [1e-20, 1e-3, 0.2])
def test_enclosures_on_the_torus(spread):
    polydisc, values = Polydisc(TERMS, np.ones(2)), np.random.default_rng(0).uniform(-1, 1, (2, 6))
    cells = Cells(np.zeros(6, dtype=complex), np.ones(6), None, values, np.full((2, 6), spread))
    f = _OnTorus(polydisc._powers, *polydisc._scaled(0.0)).enclose(cells, 1)

    def function(i, t, u):
        z = [acb(0, arb.pi() * (real(values[k, i]) + real(spread) * u[k])).exp() for k in range(2)]
        return sum(real(c) * z[0] ** a * z[1] ** b for (a, b), c in TERMS.items())

    assert_encloses(f, function, ts=[0], us=list(product((-1, 1), repeat=2)))
