from fractions import Fraction

import numpy as np
import pytest
from reference import cases
from scipy import signal

import imc
import qpspec as qp
from imc import paper
from qpspec import exp, s

SIMPLE = exp(-0.2 * s) / (0.1 * s + 1)


def residual(c):
    """``|S|`` at 0 and the targets, from Q and the plant evaluated apart."""
    points = 1j * np.concatenate([[0], c.frequencies])
    return np.abs(1 - c.q(points) * c.plant(points) * np.exp(-c.theta * points)).max()


def state_space_error(c):
    A, B, C, D = c.state_space()
    points = 1j * c.frequencies[0] * np.concatenate([[0, 1], np.geomspace(0.1, 300, 9)])
    values = [(C @ np.linalg.solve(point * np.eye(c.order) - A, B) + D).item() for point in points]
    return np.abs(values / c.q(points) - 1).max()


@pytest.mark.parametrize("row", cases("case_study"), ids=lambda row: str(row["state_weight"]))
def test_case_study(row):
    c = paper.controller(state_weight=row["state_weight"])
    assert (c.theta, c.filter_order, c.order, c.relative_degree) == (0.3, 21, 23, 5)
    expected = sorted((complex(*pole) for pole in row["lqr_poles"]), key=lambda pole: pole.imag)
    np.testing.assert_allclose(c.main_poles[c.main_poles.imag >= 0], expected, rtol=1e-9)
    assert residual(c) < 1e-10
    assert c.sensitivity()(0) == 0
    assert state_space_error(c) < 1e-11

    norm, result = qp.hinf_norm(c.sensitivity()), c.robustness(paper.PLANT * paper.LAG)
    abscissa = qp.spectral_abscissa(c.sensitivity(paper.PLANT * paper.LAG))
    assert norm.certified and result.certified and abscissa.certified
    assert norm.value == pytest.approx(row["sensitivity_norm"], rel=1e-7)
    assert norm.frequency == pytest.approx(row["sensitivity_peak"], rel=1e-5)
    assert result.small_gain.value == pytest.approx(row["lag_small_gain"], rel=1e-7)
    assert abscissa.value == pytest.approx(row["lag_abscissa"], abs=2e-7)
    assert result.stability.unstable_roots == row["lag_unstable_roots"]


@pytest.mark.parametrize("extra_poles", [-100, None])
def test_a_hundred_harmonics(extra_poles):
    c = paper.controller(harmonics=100, extra_poles=extra_poles)
    assert c.filter_order == 205
    assert np.abs(c.sensitivity()(4j * np.pi * np.arange(101))).max() < 1e-9
    assert state_space_error(c) < 1e-10


def test_fifty_harmonics_are_certified():
    c = imc.design(paper.PLANT, 0.5, 50)
    zeros = qp.zeros(c.sensitivity(), (-1e-3, 1, -1, 640))
    norm, verdict = qp.hinf_norm(c.sensitivity()), qp.stability(c.sensitivity(paper.PLANT * 0.9 / (0.001 * s + 1)))
    assert zeros.certified and norm.certified and verdict
    np.testing.assert_allclose(np.sort(1j * zeros.roots.conj()), 4 * np.pi * np.arange(51), atol=1e-9)
    assert 1 < norm.lower <= norm.upper < 2


@pytest.mark.parametrize("seed", range(16))
def test_defaults_are_sound_for_any_stable_plant_and_time_scale(seed):
    rng = np.random.default_rng(seed)
    scale = 10.0 ** rng.integers(-5, 5)

    def roots(count, signs):
        sizes = 10 ** rng.uniform(-0.5, 1.5, count) * np.exp(
            1j * rng.uniform(0, 1.5, count) * rng.integers(0, 2, count)
        )
        return [z / scale for root in sizes * rng.choice(signs, count) for z in {root, root.conjugate()}]

    zeros = roots(rng.integers(0, 3), [-1, 1])
    plant = qp.zpk(zeros, roots(len(zeros) + rng.integers(0, 4), [-1]), -3, delay=rng.uniform(0, 3) * scale)
    if seed % 2:
        c = imc.design(plant, scale, 1 + rng.choice(12, rng.integers(1, 7), replace=False))
    else:
        c = imc.design(plant, frequencies=rng.uniform(1, 50, rng.integers(1, 6)) / scale)
    assert residual(c) < 1e-10
    assert qp.stability(c.q)
    assert qp.hinf_norm(c.sensitivity(), rtol=1e-4).upper < 2.001
    assert state_space_error(c) < 1e-9
    assert not c.state_space().D.any()


@pytest.mark.parametrize(
    ("delay", "period", "theta"),
    [
        (0.2, 0.5, Fraction(3, 10)),
        (0, 0.5, 0),
        (1.5, 0.5, 0),
        (0.3, 0.1, 0),
        (0.1 + 0.2, 0.1, 0),
        (1, 1 / 3, 0),
        (2 / 3, Fraction(1, 3), 0),
        (0.2, Fraction(1, 3), Fraction(2, 15)),
        (Fraction(1, 7), 1, Fraction(6, 7)),
        (1.000001, 1, Fraction("0.999999")),
    ],
)
def test_theta_is_exact_and_never_a_needless_period(delay, period, theta):
    c = imc.design(qp.tf(1, [1, 1], delay), period, 3)
    assert c.exact_theta == theta
    assert residual(c) < 1e-12


def test_a_list_of_harmonics_rejects_only_those():
    c = imc.design(SIMPLE, 0.5, [5, 1, 3])
    assert c.harmonics == (1, 3, 5)
    gains = np.abs(c.sensitivity()(4j * np.pi * np.arange(1, 6)))
    assert gains[::2].max() < 1e-12 and gains[1::2].min() > 0.5


def test_frequencies_with_no_common_base():
    c = imc.design(paper.PLANT, frequencies=[10 * np.pi, 10, 10 * np.sqrt(2)])
    assert (c.theta, c.period, c.harmonics) == (0, None, None)
    assert c.frequencies.tolist() == [10, 10 * np.sqrt(2), 10 * np.pi]
    assert residual(c) < 1e-12


@pytest.mark.parametrize(
    ("numerator", "mirrored", "poles_of_s"),
    [
        ((1 - 0.3 * s) * (s**2 + 2 * s + 5.3), [-1 / 0.3], 1),
        (qp.tf([1, -2, 5.3], 1).num * (s + 7), [-1 + 4.3**0.5 * 1j], 2),
        ((s - 2) ** 2, [-2], 2),
        (s**2 + s - 1, [(1 - 5**0.5) / 2], 2),  # irreducible, so its stable zero cannot cancel exactly
    ],
)
def test_zeros_right_of_the_axis_are_mirrored_not_inverted(numerator, mirrored, poles_of_s):
    c = imc.design(numerator * exp(-0.2 * s) / (s + 1) ** 4, 0.5, 4)
    assert qp.stability(c.q) and qp.stability(c.sensitivity(1.1 * c.plant))
    assert residual(c) < 1e-12 and state_space_error(c) < 1e-11
    assert c.sensitivity()(0) == 0
    assert c.sensitivity().den.degree == c.filter_order + poles_of_s
    assert np.abs(qp.poles(c.q, count=c.order).roots - mirrored[0]).min() < 1e-12
    np.testing.assert_allclose(np.abs(c.model.uninverted(1j * np.geomspace(0.1, 100, 9))), 1)
    np.testing.assert_allclose(c.sensitivity()(c.model.unstable_zeros), 1)


@pytest.mark.parametrize("poles", [[-3, -2 + 12j, -2 + 25j], [-3, -2 - 12j, -2 + 12j, -2 + 25j, -2 - 25j]])
def test_poles_by_hand(poles):
    c = imc.design(SIMPLE, 0.5, 2, poles=poles, extra_poles=[-40 + 30j, -70])
    expected = [-70, -40 - 30j, -40 + 30j, -3, -2 - 25j, -2 - 12j, -2 + 12j, -2 + 25j]
    np.testing.assert_allclose(np.sort(qp.poles(c.sensitivity()).roots.round(9)), expected)
    assert (c.relative_degree, c.state_weight) == (4, None)
    assert residual(c) < 1e-12


def test_one_list_may_hold_all_the_filters_poles():
    c = imc.design(SIMPLE, 0.5, 1, poles=[-70, -3, -40 + 30j, -2 + 12j])
    assert c.q == imc.design(SIMPLE, 0.5, 1, poles=[-3, -2 + 12j], extra_poles=[-70, -40 + 30j]).q
    assert c.extra_poles.tolist() == [-70, -40 + 30j, -40 - 30j]


@pytest.mark.parametrize("pole", [-50, -500, -5000])
def test_repeated_poles_whose_zeros_are_ill_conditioned(pole):
    c = paper.controller(state_weight=None, poles=[pole] * 17)
    assert residual(c) < 1e-12 and state_space_error(c) < 1e-9


def test_a_numerator_that_loses_its_leading_term():
    # p = (s + 1)^3 (s + 2) leaves the remainder c2 s^2 + c1 s + 2 with c2 = 9 - omega^2.
    c = imc.design(1 / (s + 1), frequencies=[3], poles=[-1] * 3, extra_poles=-2)
    np.testing.assert_allclose(c.filter([1j, 2]), [(2 - 38 * z) / ((z + 1) ** 3 * (z + 2)) for z in (1j, 2)])


def test_weights_as_number_diagonal_and_matrix_agree():
    poles = [
        imc.design(SIMPLE, 0.5, 2, state_weight=weight, input_weight=effort).main_poles
        for weight, effort in ((3, 1), (6, 2), ([3] * 5, 1), (30 * np.eye(5), 10))
    ]
    np.testing.assert_allclose(poles[1:], [poles[0]] * 3)


def test_the_least_relative_degree_gives_a_biproper_controller():
    c = paper.controller(relative_degree=4)
    assert c.state_space().D.item() == pytest.approx(c.q(1e12).real)
    assert residual(c) < 1e-12 and state_space_error(c) < 1e-10


@pytest.mark.parametrize("bound", [1.2, 2])
def test_max_sensitivity_is_met_and_nothing_faster_meets_it(bound):
    c = paper.controller(state_weight=None, max_sensitivity=bound)
    norm = qp.hinf_norm(c.sensitivity())
    assert norm.certified and 0.999 * bound < norm.upper < bound
    omega = np.linspace(0, 300, 6000)
    for factor in (1.01, 1.5, 3, 10, 100, 1e4):
        other = paper.controller(state_weight=factor * c.state_weight)
        assert other.decay_rate <= c.decay_rate or np.abs(other.sensitivity()(1j * omega)).max() > bound


def test_max_sensitivity_with_a_delay_of_many_periods():
    c = imc.design((1 - s) * exp(-30 * s) / (s + 1) ** 6, 0.2, 6, max_sensitivity=1.3)
    assert 1.299 < qp.hinf_norm(c.sensitivity()).upper < 1.3


def test_a_loose_max_sensitivity_stops_where_the_decay_rate_peaks():
    c = paper.controller(state_weight=None, max_sensitivity=50)
    rates = [paper.controller(state_weight=weight).decay_rate for weight in np.geomspace(1, 1e7, 25)]
    assert c.decay_rate > 0.995 * max(rates)


def test_other_libraries_plants_and_text():
    control = pytest.importorskip("control")
    expected = imc.design(2 / (s**2 + 3 * s + 2), 1, 2).q([1j, 5j])
    transfer = control.tf([2], [1, 3, 2])
    for plant in ("2/(s^2 + 3s + 2)", transfer, control.ss(transfer), signal.lti([], [-1, -2], 2)):
        np.testing.assert_allclose(imc.design(plant, 1, 2).q([1j, 5j]), expected)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (paper.PRINTED_PLANT, r"unstable, with poles at 5\.926\d* ± 63\.12\d*j"),
        ((s - 1) / ((s - 1) * (s + 2)), "unstable, with poles at 1;"),
        (1 / (s * (s + 1)), "imaginary axis at 0;"),
        (1 / ((s**2 + 2) * (s + 1)), r"imaginary axis at 0 ± 1\.41421j"),
        (s / (s + 1), "zeros on the imaginary axis at 0,"),
        (qp.tf([1, 1, 9, 9], [1, 4, 6, 4, 1]), "zeros on the imaginary axis at 0 ± 3j"),
        (s + 1, "improper"),
        (0 * SIMPLE, "zero"),
        (1 / SIMPLE / (s + 1), "not causal"),
        (1 / (s + 2 + exp(-s)), "denominator mixes"),
        ((2 + exp(-s)) / (s + 1), "numerator mixes"),
        (1 / (s + 1 + 1j), "real coefficients"),
        ("k/(s + 1)", "no value for k"),
        (signal.StateSpace(-np.eye(2), np.eye(2), np.eye(2), np.zeros((2, 2))), "one input and one output"),
    ],
)
def test_refused_plants(plant, message):
    with pytest.raises(qp.InputError, match=message):
        imc.design(plant, 0.5, 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"relative_degree": 3}, "relative degree is 3, below the plant's 4"),
        ({"extra_poles": [-50]}, "relative degree is 2, below the plant's 4"),
        ({"relative_degree": 5, "extra_poles": [-50]}, "needs 4 extra poles, but there are 1"),
        ({"relative_degree": 10**9}, "above the limit"),
        ({"extra_poles": 100}, "left of the imaginary axis, but these do not: 100"),
        ({"extra_poles": -1 + 2j}, "real number or a list"),
        ({"period": 0}, "period must be positive"),
        ({"period": float("nan")}, "period must be finite"),
        ({"period": "0.5"}, "period must be a real number"),
        ({"period": None}, "missing: period"),
        ({"period": 1e-300}, "frequencies must lie between"),
        ({"harmonics": 0}, "at least 1"),
        ({"harmonics": 2.5}, "whole number"),
        ({"harmonics": []}, "empty"),
        ({"harmonics": [1, 2, 2]}, "lists 2 more than once"),
        ({"harmonics": 10**12}, "above the limit"),
        ({"frequencies": [1]}, "not both"),
        ({"period": None, "harmonics": None, "frequencies": [0, 1]}, "must be positive"),
        ({"state_weight": -1}, "must be positive"),
        ({"state_weight": np.eye(4)}, "5 by 5"),
        ({"state_weight": [1, 1, 1, 0, 0]}, r"no weight to the mode at 25\.13"),
        ({"state_weight": [1, 1, 1, 1, -1]}, "semi-definite"),
        ({"state_weight": np.triu(np.ones((5, 5)))}, "symmetric"),
        ({"state_weight": 1e-40}, "so extreme"),
        ({"state_weight": 1e300}, "so extreme"),
        ({"state_weight": 1, "max_sensitivity": 2}, "only one"),
        ({"input_weight": 2}, "together with state_weight"),
        ({"max_sensitivity": 1}, "must exceed 1"),
        ({"poles": [-1, -2]}, "must hold 5 poles"),
        ({"poles": [-1, -1 + 1j, -1 - 1j, -2 + 1j, -3]}, r"-2\+1j without its conjugate"),
        ({"harmonics": 8, "poles": [-1] * 17}, "double precision cannot hold"),
        ({"theta": -0.1}, "must not be negative"),
    ],
)
def test_refused_arguments(changes, message):
    with pytest.raises(qp.QpspecError, match=message):
        imc.design(paper.PLANT, **({"period": 0.5, "harmonics": 2} | changes))
