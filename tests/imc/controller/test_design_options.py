"""Zeros at the origin, flat notches, rounding noise in the plant, and the paper's matrices."""

import json

import mpmath
import numpy as np
import pytest
from scipy import signal
from scipy.linalg import solve_continuous_are

import imc
import qpspec as qp
from imc import paper
from qpspec import exp, s
from qpspec.cli import main as qpspec_main

INVERTER = {"plant": "exp(-0.0001*s)/(0.001*s + 1)", "period": 0.02, "harmonics": list(range(1, 14, 2))}
SPEAKER = s**2 * exp(-0.001 * s) / (s**2 + 100 * s + 90000)


@pytest.mark.parametrize("plant", [SPEAKER, s * (50 - s) / (s + 100) ** 3, exp(-0.003 * s) / (s + 100)])
def test_the_constant_may_be_left_alone(plant, tmp_path):
    c = imc.design(plant, 0.02, 3, reject_constant=False)
    S, at = c.sensitivity(), 1j * c.frequencies
    assert np.abs(1 - c.q(at) * plant(at) * np.exp(-c.theta * at)).max() < 1e-12
    assert qp.stability(c.q) and c.robustness(1.1 * plant * exp(-1e-5 * s)).stability
    assert qp.hinf_norm(S).upper < 2.001 and abs(S(0)) > 0.5 and "constant" not in str(c)
    assert qp.robust_stability(c.sensitivity(qp.parameter("k") * plant), {"k": (0.9, 1.1)}).verdict == "stable"
    imc.write_checks(c, "1.1*model", tmp_path / "c.toml")
    assert qpspec_main(["certify", str(tmp_path / "c.toml")]) == 0


def test_zeros_at_the_origin_name_the_option():
    with pytest.raises(qp.InputError, match="set reject_constant=False"):
        imc.design(SPEAKER, 0.02, 3)


@pytest.mark.parametrize(("order", "theta"), [(2, None), (2, 0), (3, 0.004)])
def test_a_notch_of_higher_order_has_vanishing_derivatives(order, theta):
    c = imc.design("(1 - 0.0002*s)*exp(-0.0001*s)/(0.001*s + 1)^2", 0.02, [1, 3, 5], notch_order=order, theta=theta)

    def S(x):
        F = mpmath.fprod(1 - x / z for z in c.filter_zeros) / mpmath.fprod(1 - x / p for p in c.filter_poles)
        return 1 - F * (5000 - x) / (5000 + x) * mpmath.exp(-(0.0001 + c.theta) * x)

    for omega in c.frequencies:
        series = [abs(term) * c.decay_rate**j for j, term in enumerate(mpmath.taylor(S, 1j * omega, order))]
        assert max(series[:-1]) < 1e-10 and series[-1] > 0.1
    assert c.rejection(0.002).worst / c.rejection(0.001).worst == pytest.approx(2**order, rel=0.02)


def test_a_check_file_tells_flat_notches_from_plain_ones(tmp_path):
    texts = []
    for order in (1, 2):
        imc.write_checks(imc.design("exp(-s)/(s + 1)", 2, 2, notch_order=order), "model", path := tmp_path / "c.toml")
        texts.append(path.read_text())
    assert qpspec_main(["certify", str(path)]) == 0
    path.write_text(texts[0] + texts[1][texts[1].rindex("[[check]]") :])
    assert qpspec_main(["certify", str(path)]) == 1


def test_the_summary_shows_what_theta_costs_when_the_period_drifts():
    c, prompt = imc.design(**INVERTER), imc.design(**INVERTER, theta=0, max_sensitivity=2)
    assert (c.rejection(1).residuals[-1], prompt.rejection(1).residuals[-1]) == pytest.approx((1.18, 0.21), abs=0.005)
    for design in (c, prompt, imc.design(**INVERTER, theta=0)):
        assert f"{100 * max(design.rejection(percent).worst for percent in (-1, 1)):.3g} %" in str(c)
    assert "theta=0" not in str(prompt)


def test_a_design_without_options_is_saved_as_version_1(tmp_path):
    for options, version in (({}, 1), ({"notch_order": 2}, 2), ({"reject_constant": False}, 2)):
        imc.save(c := imc.design(**INVERTER, **options), tmp_path / "c.json")
        assert json.loads((tmp_path / "c.json").read_text())["version"] == version
        assert imc.load(tmp_path / "c.json").q == c.q


@pytest.mark.parametrize(
    ("noisy", "clean", "options"),
    [
        (([-2.7e-15, -4.5e-12, -1.3e-11, 1274.9], [1, 9, 2500, 8e3, 9e5]), ([1274.9], [1, 9, 2500, 8e3, 9e5]), {}),
        (([2e-15, 3e-6, 1e-5], [1, 6, 11, 6]), ([3e-6, 1e-5], [1, 6, 11, 6]), {}),
        (([1, 4e-15, -3e-11], [1, 100, 9e4]), ([1, 0, 0], [1, 100, 9e4]), {"reject_constant": False}),
        (([10], [1, 10, 2e-15]), ([10], [1, 10, 0]), {"allow_unstable": True}),
    ],
)
def test_rounding_noise_is_dropped_with_a_warning(noisy, clean, options):
    with pytest.warns(qp.InputWarning, match="rounding noise"):
        c = imc.design(qp.tf(*noisy, 0.1), 0.5, 3, **options)
    assert c.plant == qp.tf(*clean, 0.1)
    assert c.discretize(1e-3).peak < 1.01 * qp.hinf_norm(c.sensitivity()).value


@pytest.mark.filterwarnings("ignore:.*rounding noise", "ignore:Badly conditioned")
def test_conversions_from_state_space_keep_their_relative_degree():
    rng = np.random.default_rng(0)
    for _ in range(25):
        order, speed, gain = rng.integers(2, 7), 10 ** rng.uniform(-2, 3), 10 ** rng.uniform(-3, 3)
        zeros, poles = (-speed * rng.uniform(0.2, 2, count) for count in (rng.integers(0, order - 1), order))
        A, B, C, D = signal.zpk2ss(zeros, poles, gain * speed ** (order - len(zeros)))
        (num,), den = signal.ss2tf(A, B, C, D)
        assert imc.design(qp.tf(num, den), frequencies=[speed]).model.relative_degree == order - len(zeros)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "plant", [(s / 1e3 + 1) ** 3 / (s + 1) ** 4, (1e-6 * s + 1) / (s + 1) ** 2, 1e-20 * (s + 2) / (s + 1) ** 2]
)
def test_fast_zeros_and_small_gains_are_not_noise(plant):
    assert imc.design(plant, 0.5, 2).plant == plant


def test_k_is_the_lqr_gain():
    c = paper.controller()
    A, B = c.signal_model()
    assert (A[1, 2], A[2, 1], B[:3, 0].tolist()) == (4 * np.pi, -4 * np.pi, [1, 0, 1])
    np.testing.assert_allclose(c.K, B.T @ solve_continuous_are(A, B, 5 * np.eye(17), 1), atol=1e-10)
    np.testing.assert_array_equal(c.filter_state_space().A[:17, :17], A - B @ c.K)


@pytest.mark.parametrize(
    "options",
    [{}, {"relative_degree": 1, "plant": "1/(s + 1)"}, {"plant": "exp(-0.1*s)/(s*(s - 1))", "notch_order": 2}],
)
def test_the_filters_matrices_give_the_filter(options):
    c = paper.controller(allow_unstable=True, **options)
    A, B, C, D = c.filter_state_space()
    assert len(A) == c.filter_order and not D.any()
    for point in (0, 3j, 40j, 2 + 150j):
        assert (C @ np.linalg.solve(point * np.eye(len(A)) - A, B)).item() == pytest.approx(c.filter(point), rel=1e-9)
