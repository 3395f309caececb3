"""Elementary functions of Taylor models against balls."""

from fractions import Fraction

import numpy as np
import pytest
from containment import assert_encloses, ball, complexes, exact_model, exactly, library, member, real
from flint import acb

from qpspec.kernel import elementary, taylor
from qpspec.kernel.taylor import Cells, Drift, Taylor

COUNT = 4
FUNCTIONS = {
    "exp": (elementary.exp, acb.exp),
    "inverse": (elementary.inverse, lambda z: 1 / z),
    "log": (elementary.log, acb.log),
    "sin": (elementary.sine, acb.sin),
    "cos": (lambda f, order: elementary.sine(f, order, 1), acb.cos),
}
EACH = pytest.mark.parametrize("name", FUNCTIONS)


def check(name, f, order, **keywords):
    model, function = FUNCTIONS[name]
    assert_encloses(model(f, order), lambda *at: function(member(f, *at)), **keywords)


@EACH
def test_exact_numbers(name, library):
    rng = np.random.default_rng(0)
    sizes = np.r_[1e-100, 1e-3, 1, 1, 30, 200, [1e9, 1e12] if name not in ("sin", "cos") else [2, 3]]
    check(name, exact_model(complexes(rng, 1, 8) * sizes), 0, ts=[0])
    check(name, exact_model(rng.random((1, 8)) * sizes), 0, ts=[0])
    check(name, exact_model(1 + np.arange(1, 9)[None] * 1e-9), 0, ts=[0])


@EACH
@pytest.mark.parametrize(("terms", "order"), [(2, 0), (2, 1), (2, 4), (4, 3)])
@pytest.mark.parametrize("size", [1e-9, 0.02, 0.25])
def test_series(name, terms, order, size):
    rng = np.random.default_rng(1)
    coefs = np.vstack([1 + rng.random(COUNT), size * rng.random((terms - 1, COUNT))])
    check(name, exact_model(coefs), order)
    check(name, Taylor(coefs * np.exp(1j * rng.random(COUNT)), rng.random(COUNT) * size**3), order, ts=[1, -1, 1j])


@EACH
@pytest.mark.parametrize(("by_s", "by_parameters"), [(0, 1e-30), (0, 1e-3), (0, 0.3), (1e-2, 1e-9), (0.2, 0.2)])
def test_drifts(name, by_s, by_parameters):
    rng = np.random.default_rng(2)
    coefs = np.vstack([1 + rng.random(COUNT), by_s * rng.random(COUNT)])
    f = exact_model(coefs[: 1 + bool(by_s)], by_parameters * rng.random((2, COUNT)))
    check(name, f, 12 if by_s < 0.1 else 1)


def test_the_bounds_of_a_composition_are_attained_by_a_square():
    f = exact_model(np.array([[0.0], [0.5]]), np.array([[2.0**-20], [0]]))
    series = [np.zeros(1), np.zeros(1), np.ones(1)]
    square = elementary.composed(f, series, lambda k: np.array([(1.01, 1.0, 0.0)[k - 1]]), 2)
    assert_encloses(square, lambda *at: member(f, *at) ** 2)


@pytest.mark.parametrize("slopes", [None, np.full((2, 1), 1e-200)])
def test_a_composition_that_underflows(slopes):
    f, slope = exact_model(np.array([[0.0], [1e-200]]), slopes), np.array([1e-200])
    line = elementary.composed(f, [0 * slope, slope], lambda k: slope * (k == 1), 1)
    assert_encloses(line, lambda *at: member(f, *at) * ball(slope[0]))


@pytest.mark.parametrize("real_part", [0.1, -333.3, 1e6 / 3, -1e11 / 7])
def test_a_wave_is_lumped_into_the_disc_that_it_touches(real_part, library):
    x = real_part * np.linspace(1, 2, 8)
    f = exact_model(np.array([x + 0j, 5j + 0 * x]))
    wave = elementary.exp(f, 2, highest=x)
    assert not wave.coefs.any()
    assert_encloses(wave, lambda *at: member(f, *at).exp())


@pytest.mark.parametrize("slope", [3.0, 1e308])
def test_a_lumped_sine_keeps_its_radius_where_the_sum_of_the_slopes_overflows(slope):
    f = exact_model(np.ones((1, 1)), np.full((2, 1), slope))
    assert_encloses(elementary.sine(f), lambda *at: member(f, *at).sin(), lumped=True)


def test_a_lumped_disc_whose_shares_underflow_or_are_all_zero():
    f = exact_model(np.zeros((1, 2)), np.array([[1.0, 0], [1, 0]]))
    disc = elementary.lumped(f, np.ones(2, dtype=bool), 0, 5e-324, f)
    assert_encloses(disc, lambda *at: ball(5e-324))


@pytest.mark.parametrize("spread", [0, 1e-3])
@pytest.mark.parametrize("radius", [1e-18, 1e-3, 0.4, 1e3])
@pytest.mark.parametrize("turning", [False, True])
def test_delays_on_vertical_pieces(spread, radius, turning):
    rng = np.random.default_rng(3)
    centers = complexes(rng, 6) * [1, 1, 30, 300, 1e4, 1e7]
    cells = Cells(centers, np.full(6, radius), np.array([centers.real] * 2))
    tau = exact_model(rng.random((1, 6)), np.full((2, 6), spread / np.abs(centers)) if spread else None)
    rate = -tau.coefs[0] * radius * rng.choice([1, 1 / 3], 6) if turning else None

    def function(i, t, u):
        s = ball(centers[i]) + real(radius) * t
        return (-member(tau, i, t, u) * s - (real(rate[i]) * t if turning else 0)).exp()

    assert_encloses(elementary.delay(tau, cells, 3, rate), function, ts=[1j, -1j], lumped=True)


@pytest.mark.parametrize("rate", [None, 1e-9, 1e9 / 7])
def test_delays_on_wide_discs_reach_their_largest_value(rate):
    rng = np.random.default_rng(4)
    centers, radii = rng.uniform(1e6, 2e6, 12) + 0j, rng.uniform(1e6, 2e6, 12)
    centers[:6] = radii[:6] * (1 + 1e-9)  # so that the left end is a difference
    tau, rates = exact_model(rng.uniform(1, 2, (1, 12))), rate and rate * rng.random(12)

    def function(i, t, u):
        s = ball(centers[i]) + real(radii[i]) * t
        return (-member(tau, i, t, u) * s - (real(rates[i]) * t if rate else 0)).exp()

    assert_encloses(elementary.delay(tau, Cells(centers, radii), 1, rates), function)


@pytest.mark.parametrize("exponent", [Fraction(1, 3), Fraction(5, 2)])
@pytest.mark.parametrize("share", [1e-30, 0.1, 1])
def test_real_powers_down_to_a_base_of_zero(exponent, share, library):
    values = np.array([[1e-250, 1e-120, 0.3, 7.0, 1e100]])
    f = taylor.parameter(values, share * values, 0)
    power = elementary.real_power(f, float(exponent))
    assert_encloses(power, lambda *at: member(f, *at) ** real(exponent), ts=[0], us=[(1,), (-0.99,)], lumped=True)


@pytest.mark.parametrize("function", [elementary.inverse, elementary.log])
def test_there_is_no_model_around_a_singularity(function):
    assert not (function(exact_model(np.array([[1.0, 0.0, np.nan], [1.0, 1e-9, 0]]) + 0j), 2).error < np.inf).any()
    drift = Drift(np.ones((1, 1)), np.zeros((2, 1)))
    assert not function(Taylor(np.array([[0.5]]), np.zeros(1), 0.0, drift)).size < np.inf


def test_there_is_no_logarithm_across_its_cut():
    assert not (elementary.log(exact_model(np.array([[-1 + 0.1j, -1], [0.2, 0]])), 2).error < np.inf).any()


def test_a_rate_alone_on_a_disc_far_from_the_origin():
    cells, rates = Cells(np.full(8, 1e6 + 0j), np.linspace(1e-3, 2e-3, 8)), np.full(8, 5.0)
    assert_encloses(elementary.delay(exact_model(np.zeros((1, 8))), cells, 1, rates), lambda i, t, u: (-5 * t).exp())


def test_a_real_power_that_underflows():
    f = Taylor(np.array([[1e-250]]), np.array([1e-250]))
    assert_encloses(elementary.real_power(f, 2.5), lambda *at: member(f, *at) ** 2.5)
