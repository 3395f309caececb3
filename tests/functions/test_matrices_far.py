"""What bounds a matrix function far from the origin, where rounding decides."""

from fractions import Fraction

import numpy as np
from containment import ball, exactly, library, real
from flint import arb

import qpspec as qp
from qpspec.functions.matrices import far_gain, gain
from qpspec.functions.matrices.family import SystemModes
from qpspec.functions.matrices.leading_form import MatrixPolydisc
from qpspec.functions.matrices.root_bounds import RootBounds, _Basis, delayed_ranges
from qpspec.functions.parametric.ranges import Ranges
from qpspec.kernel.gain.peak import PeakSearch
from qpspec.kernel.subdivision import Work

LINES = np.linspace(-600, 600, 14)


def wave(x):
    return (-real(Fraction("1.1")) * real(x)).exp()


def test_a_delayed_weight_stays_in_its_range(library):
    assert all(wave(x) <= real(delayed_ranges(np.array([1.1]), x).radius[0]) for x in LINES)


def test_a_zero_is_sought_inside_the_polydisc(library, monkeypatch):
    points = []
    monkeypatch.setattr(RootBounds, "least_spectral_radius", lambda bounds, z, present: points.append(z[1]) or 0.0)
    for x in LINES:
        MatrixPolydisc(np.ones((2, 1, 1)), np.array([1.1]), False).has_zero(x, np.ones(1))
        assert 0.99 * wave(x) < abs(ball(points[-1])) <= wave(x)


def test_a_change_of_basis_is_rounded():
    for left, term, right in np.random.default_rng(0).random((8, 3, 1, 1)):
        basis = _Basis(term[None], np.ones(1, dtype=bool), np.ones(1), left, right)
        true = real(left[0, 0]) * real(term[0, 0]) * real(right[0, 0])
        assert abs(true - real(basis.terms[0, 0, 0])) <= real(basis.errors[0])


def test_the_angles_make_a_whole_turn():
    assert 2 * arb.pi() <= real(far_gain._TURN)


def test_the_tail_of_a_family_is_taken_left_of_the_decimal_and_rounded_up(library, monkeypatch):
    asked = []
    monkeypatch.setattr(RootBounds, "radius", lambda bounds, line, ranges: asked.append((line, ranges.radius.max())))
    (factor,) = SystemModes(qp.DelaySystem([-np.eye(2), np.ones((2, 2))], [0, "tau"])).factors
    for x in ("-0.3", "-0.7", "0.1", "1.1"):
        factor.tail(float(x)).frequency(Ranges({"tau": (Fraction(1), Fraction(1))}))
        assert asked[-1][0] <= Fraction(x) and (-real(Fraction(x))).exp() <= real(asked[-1][1])


def test_a_gain_is_looked_at_around_the_decimal(monkeypatch):
    asked, on_axis = [], gain.on_axis
    monkeypatch.setattr(gain, "on_axis", lambda sum_, boxes, order: asked.append(boxes) or on_axis(sum_, boxes, order))
    own = gain.MatrixGain(gain.rosenbrock_sum(qp.DelaySystem([[[-1]]], [0], B=[[1]], C=[[1]])), (0, np.inf))
    own.look_at(np.array([0.1, 0.3]), PeakSearch(own, 1e-9, Work(1)))
    for low, text, high in zip(asked[0].low[0].tolist(), ("0.1", "0.3"), asked[0].high[0].tolist(), strict=True):
        assert low < Fraction(text) < high
