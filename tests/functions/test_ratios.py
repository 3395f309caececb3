"""The gain of a ratio at one frequency, and at high frequency."""

from fractions import Fraction

import numpy as np
import pytest
from containment import exactly, real
from flint import arb

import qpspec as qp
from qpspec.functions.kinds import ratio_of
from qpspec.functions.ratio import Ratio
from qpspec.functions.ratios import loop_algebra
from qpspec.kernel.gain.torus import Maximum, Torus


def test_the_gain_at_a_frequency_that_is_no_double():
    pole, omega = Fraction("0.29999999999999"), Fraction("0.3")
    ratio = ratio_of(1 / (qp.s**2 + pole**2))
    for lower, upper in (Ratio.gain_at(ratio, omega), ratio.gain_at(omega)):
        assert lower <= 1 / (omega**2 - pole**2) <= upper < 1.1 * lower


@pytest.mark.parametrize("start", [3, 10, 1000])
def test_bounds_at_high_frequency_hold_where_the_phases_align(start):
    """``|s + 1 + 0.5 exp(-s)|`` comes down to ``|s + 1| - 0.5`` once in each period."""
    tail, end = ratio_of(qp.parse("1/(s + 1 + 0.5*exp(-s))")).high_frequency(1e-9), start + 7
    reached = 1 / (abs(1j * end + 1) - 0.5)
    assert reached <= tail.envelope(start, end, 0.0)[0] <= tail.beyond(start) * (1 + 1e-8)
    assert reached <= tail.beyond(start) and tail.radius(reached) >= end


def test_the_envelope_reaches_the_upper_end_of_its_band(monkeypatch):
    least_vs, tail = [], ratio_of(qp.parse("1/(s + 1 + 0.5*exp(-s))")).high_frequency(1e-9)
    found = Maximum(0.0, 0.0, np.zeros(1), 1.0)
    monkeypatch.setattr(Torus, "maximum", lambda torus, rtol, level, least_v: least_vs.append(least_v) or found)
    for high in range(3, 12):
        tail.envelope(1.0, high, 1.0)
        assert least_vs[-1] <= Fraction(1, high)


@pytest.mark.parametrize("delay", ["0.3", "0.7", "1", "1.1"])
def test_a_period_is_rounded_up(delay):
    loop = qp.parse(f"1/(2 + exp(-{delay}*s))")
    assert 2 * arb.pi() <= real(loop_algebra.period(loop._num, loop._den)) * real(Fraction(delay)) < 6.2832
