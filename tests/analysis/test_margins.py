import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import brentq

import qpspec as qp
from qpspec import exp, s


def assert_encloses(bounds, expected):
    assert bounds.certified and bounds.lower <= expected * (1 + 1e-14) and expected * (1 - 1e-14) <= bounds.upper
    assert bounds.value == pytest.approx(expected, rel=1e-9) and bounds.upper <= bounds.lower * (1 + 1e-6)


@pytest.mark.parametrize("tau", [1, 1e-9, 1e9])
def test_delayed_integrator(tau):
    result = qp.margins(0.4 * exp(-tau * s) / (tau * s))
    assert result.certified and result.stable and result.gain_down == 0
    assert_encloses(result.gain_bounds, math.pi / 0.8)
    assert_encloses(result.phase_bounds, 90 - math.degrees(0.4))
    assert_encloses(result.delay_bounds, (math.pi / 0.8 - 1) * tau)
    assert (result.gain, result.phase, result.delay / tau) == pytest.approx((3.92699, 67.0817, 2.92699), rel=1e-6)
    assert (result.gain_frequency * tau, result.phase_frequency * tau) == pytest.approx((math.pi / 2, 0.4))


def test_an_unstable_plant_has_a_downward_margin_at_zero_frequency():
    result = qp.margins("2*exp(-0.2*s)/(s - 1)")
    omega = brentq(lambda w: math.atan(w) - 0.2 * w, 1, 10, xtol=1e-15)
    assert_encloses(result.gain_down_bounds, 0.5)
    assert_encloses(result.gain_bounds, math.hypot(1, omega) / 2)
    assert_encloses(result.delay_bounds, math.pi / 3 / math.sqrt(3) - 0.2)
    assert result.gain_down_frequency == 0 and "downward" in str(result)


@pytest.mark.parametrize(
    ("loop", "gain", "frequency", "phase", "delay"),
    [
        ("0", math.inf, math.nan, math.inf, math.inf),
        ("2", math.inf, math.nan, math.inf, 0),
        ("-0.5", 2, 0, math.inf, math.inf),
        ("s + 1", math.inf, math.nan, 180, 0),
        ("1/(s + 1)^3", 8, math.sqrt(3), 180, math.inf),
        ("-0.5*exp(-s)/(s + 1)", 2, 0, math.inf, math.inf),
        ("0.5*exp(-s)", 2, math.pi, math.inf, math.inf),
        ("0.2 + 0.5*exp(-s)", 1 / 0.3, math.pi, math.inf, math.inf),
        ("0.5*exp(-s)*(s + 1)/(s + 2)", 2, math.inf, math.inf, math.inf),
        ("0.5*(1 + 0.5*exp(-s))/(s + 1)", math.inf, math.nan, math.inf, math.inf),
        ("0.5*exp(-s)/(1e-6*s + 1)", 2, math.pi / (1 + 1e-6), math.inf, math.inf),
        ("0.3*(1 + 0.85*exp(-s))/((s + 1)*(1 + 0.4*exp(-1.6*s)))", math.inf, math.nan, math.inf, math.inf),
        ("-0.25*s/(s + 1)", 4, math.inf, math.inf, math.inf),
    ],
)
def test_closed_forms(loop, gain, frequency, phase, delay):
    result = qp.margins(loop)
    assert result.certified and result.stable
    found = result.gain, result.gain_frequency, result.phase, result.delay
    assert found == pytest.approx((gain, frequency, phase, delay), rel=1e-9, nan_ok=True)


def test_a_zero_or_a_pole_on_the_axis_is_no_phase_crossover():
    for loop, omega in (("(s^2 + 4)*exp(-0.1*s)/(s + 1)^3", 2), ("(1 + s/(s^2 + 1))*exp(-0.1*s)/(s + 1)", 1)):
        result = qp.margins(loop)
        assert result.certified and abs(result.phase_crossovers - omega).min() > 0.1


def test_a_hold_in_the_loop_is_no_integrator():
    result = qp.margins("0.5*hold(1)*exp(-s)")
    assert_encloses(result.gain_bounds, 2 * math.pi / 3 / math.sin(math.pi / 3))


def test_a_narrow_resonance_decides():
    L = 0.1 * exp(-s) / s - 0.05 * s / (s**2 + 0.1 * s + 1e4)
    result = qp.margins(L)
    omega = brentq(lambda w: L(1j * w).imag, 99.99, 100.01, xtol=1e-13)
    assert result.certified and (result.gain, result.gain_frequency) == pytest.approx((1 / abs(L(1j * omega)), omega))


def test_a_resonance_beyond_too_many_crossovers_to_list():
    result = qp.margins("0.1*exp(-s)/(s + 1) + 0.5*exp(-s)*1e5*s/(s^2 + 1e5*s + 1e12)")
    assert result.certified and result.gain == pytest.approx(2, rel=1e-6) and result.searched_to < 1e6


def test_an_unstable_loop_says_so():
    result = qp.margins("2*exp(-s)/s")
    assert result.certified and not result.stable and "unstable" in str(result)
    assert (result.gain, result.phase, result.delay) == pytest.approx((math.pi / 4, 90 - math.degrees(2), 0))
    assert (result.gain_bounds.upper, result.phase_bounds.upper, result.delay_bounds.upper) == (1, 0, 0)


@pytest.mark.parametrize(
    "loop", ["(s - 1)/((s - 1)*(s + 2))", "s/(s*(s + 1))", "(1 - 1/(s + 1)^3)/s", "1/s^2", "-s/(s + 1)", "exp(-s)"]
)
def test_hidden_and_marginal_modes_leave_no_margin(loop):
    result = qp.margins(loop)
    assert not result.stable and result.gain_bounds.lower == 1 and result.phase_bounds.lower == 0


@pytest.mark.parametrize("excess", ["0", "1e-16", "1e-22"])
def test_a_curve_that_touches_or_barely_crosses_the_unit_circle(excess):
    result = qp.margins(f"(1 + {excess})*2*s*exp(-0.01*s)/(s + 1)^2")
    omega = 1 + math.sqrt(2 * float(excess))
    assert result.certified and result.gain_crossovers[-1] == pytest.approx(omega, abs=1e-13)
    assert_encloses(result.delay_bounds, (1.5 * math.pi - 2 * math.atan(omega)) / omega - 0.01)


def test_a_curve_that_barely_misses_the_unit_circle():
    result = qp.margins("(1 - 1e-20)*2*s/(s + 1)^2")
    assert result.certified and result.phase_bounds.lower == math.inf and not len(result.gain_crossovers)


def test_a_tangent_crossover_that_no_polynomial_explains_lowers_the_bound_but_is_not_certified():
    with pytest.warns(qp.UncertifiedWarning, match="phase margin"):
        result = qp.margins("(1 + 0.25*exp(-s) + 0.25*exp(-1.001*s))/1.5")
    assert not result.certified and result.phase_bounds.lower <= 180 <= result.phase_bounds.upper


def test_a_gain_that_is_flat_at_one():
    below, above = (qp.margins(f"exp(-s)/(s^2 + {a}*s + 1)") for a in ("1.4142135623730951", "1.414213562373095"))
    omega = math.sqrt(2 - Fraction("1.414213562373095") ** 2)
    assert below.certified and below.delay_bounds.lower == math.inf
    assert above.certified and above.gain_crossovers == pytest.approx([0, omega], rel=1e-12, abs=0)


def test_a_notch_on_an_integrator_reaches_the_origin_along_the_real_axis():
    result = qp.margins("(s^2 + 25)/(s^2 + 5*s + 25)/s")
    assert result.certified and result.gain_bounds.lower == math.inf and not len(result.phase_crossovers)


def test_a_crossover_next_to_a_notch_is_not_mistaken_for_it():
    """Routh's test on ``s (s**2 + 5 s + 25) + k (s**2 + c)`` gives ``k (c - 25) < 125``."""
    assert qp.margins("(s^2 + 25.001)/(s^2 + 5*s + 25)/s").gain == pytest.approx(125_000)
    with pytest.warns(qp.UncertifiedWarning, match="gain margin"):
        bounds = qp.margins("(s^2 + 25 + 1e-18)/(s^2 + 5*s + 25)/s").gain_bounds
    assert bounds.lower <= 1.25e20 <= bounds.upper


@pytest.mark.parametrize(
    ("loop", "name", "true"),
    [
        ("1e-13*(s + 1)/s^2 + 1/s^2*1e-3", "phase", math.degrees(1e-13 * math.sqrt(1e3))),
        ("-1e-400/(s + 1)", "gain", 10**400),
    ],
    ids=["tiny", "overflow"],
)
def test_bounds_that_do_not_agree_are_not_certified(loop, name, true):
    with pytest.warns(qp.UncertifiedWarning, match=f"{name} margin"):
        result = qp.margins(loop)
    bounds = getattr(result, f"{name}_bounds")
    assert result.stable and not result.certified and bounds.lower <= true <= bounds.upper


def test_tied_delays_that_the_gain_does_not_move():
    result = qp.margins("(0.5*(s + 1)*(1 + 0.6*exp(-s))^2 + 0.02)/((s + 1)*(1 + 0.6*exp(-s))^2 + 0.01)")
    assert result.certified and result.gain_bounds.lower == math.inf


def test_the_lists_are_not_called_complete_beyond_a_crossover_that_is_left_out():
    result = qp.margins("0.4*exp(-s)/s*(s^2 + 1e-18*s + 4)/(s^2 + 1e-3*s + 4)")
    assert result.searched_to <= 2 or abs(result.phase_crossovers - 2).min() < 1e-9


def test_infinitely_many_gain_crossovers():
    expected = 180 - math.degrees(2 * math.asin(0.25))
    result = qp.margins("1 + 0.5*exp(-s)")
    assert result.certified and result.delay_bounds.upper == 0 and result.gain_bounds.lower == math.inf
    assert_encloses(result.phase_bounds, expected)


def test_time_budget():
    with qp.time_budget(0), pytest.warns(qp.UncertifiedWarning):
        result = qp.margins("0.4*exp(-s)/s")
    assert not result.certified and not result.stable


def random_loop(rng):
    def draw(low, high):
        return round(rng.uniform(low, high), 2)

    plant = exp(-draw(0.05, 0.6) * s) / (s * (1 + draw(-0.5, 0.5) * exp(-s) * int(rng.random() < 0.3)) + draw(-0.4, 1))
    resonance = 1 + draw(-0.3, 0.3) * s / (s**2 + draw(0.05, 0.5) * s + draw(2, 60))
    return (draw(0.5, 1.3) + draw(0, 0.2) / s + draw(0, 0.3) * s * int(rng.random() < 0.4)) * plant * resonance


@pytest.mark.parametrize("seed", range(20))
def test_stability_ends_at_the_margins_and_samples_find_no_other_crossover(seed):
    L = random_loop(np.random.default_rng(seed))
    result = qp.margins(L)
    assert result.certified
    omega = np.linspace(1e-4, min(result.searched_to, 30), 30001)
    values = L(1j * omega)
    for listed, changes in (
        (result.gain_crossovers, np.diff(abs(values) > 1)),
        (result.phase_crossovers, np.diff(values.imag > 0) & (values.real[1:] < 0)),
    ):
        assert listed[(listed > 1e-4) & (listed < omega[-1])] == pytest.approx(omega[1:][changes], abs=1.1e-3)
    if not result.stable:
        return
    changes = [
        lambda x: x * result.gain * L,
        lambda x: result.gain_down / x * L,
        lambda x: L * exp(-x * result.delay * s),
    ]
    for change, margin in zip(changes, (result.gain, result.gain_down, result.delay), strict=True):
        if 0 < margin < math.inf:
            assert qp.stability(qp.feedback(change(0.999))) and not qp.stability(qp.feedback(change(1.001)))


def test_state_space_loop():
    system = qp.DelaySystem([[0]], B=[[0.4]], input_delays=[1], C=[[1]])
    assert qp.margins(system).gain == pytest.approx(math.pi / 0.8)


@pytest.mark.parametrize(
    ("loop", "words"),
    [
        ("-1", "ill-posed"),
        ("1/(s*exp(-s))", "not causal"),
        (1j / s, "real coefficients"),
        (qp.DelaySystem(-np.eye(2), B=np.eye(2)), "one input and one output"),
    ],
)
def test_bad_input(loop, words):
    with pytest.raises(qp.InputError, match=words):
        qp.margins(loop)
