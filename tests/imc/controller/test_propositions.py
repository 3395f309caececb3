"""The paper's five propositions, each checked by its own equations and not by the route that the design takes."""

from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import pytest
from scipy.linalg import block_diag, solve_continuous_are

import imc
import qpspec as qp
from imc import paper
from qpspec import exp, s

POINTS = np.array([0.3j, 7j, 33j, 180j, 2 + 5j, -0.7 + 41j, 12.0])
mp = mpmath.mp.clone()
mp.dps = 80


def modal_model(frequencies):
    A = block_diag(0, *([[0, w], [-w, 0]] for w in frequencies))
    return A, np.array([[1.0], *[[0], [1]] * len(frequencies)])


def lqr_gain(frequencies, weight, effort=1.0):
    A, B = modal_model(frequencies)
    return B.T @ solve_continuous_are(A, B, weight, np.array([[effort]])) / effort


def paper_filter(frequencies, weight, extra, first=1):
    return solved_filter(tuple(frequencies), weight, tuple(extra), first)


@cache
def solved_filter(frequencies, weight, extra, first):
    """``(A, B, C)`` from the linear system of Proposition 3, in 80 digits. ``first`` is its first right-hand side."""
    A_R, B_R = modal_model(frequencies)
    jordan = extra[0] * np.eye(len(extra)) + np.eye(len(extra), k=1) if extra else np.zeros((0, 0))
    A = mp.matrix(block_diag(A_R - B_R @ lqr_gain(frequencies, weight * np.eye(len(A_R))), jordan).tolist())
    C = mp.ones(1, A.rows)
    rows, sides = [list(mp.lu_solve(A.T, C.T))], [first]
    for omega in frequencies:
        row = mp.lu_solve((mp.mpc(0, omega) * mp.eye(A.rows) - A).T, C.T)
        rows += [[x.real for x in row], [x.imag for x in row]]
        sides += [-1, 0]
    row = C
    for _ in extra:
        rows.append(list(row))
        row = row * A
    return A, mp.lu_solve(mp.matrix(rows), mp.matrix(sides + [0] * len(extra))), C


def value(system, point):
    A, B, C = system
    return complex(-(C * mp.lu_solve(mp.mpc(point) * mp.eye(A.rows) - A, B))[0])


def test_proposition_1_gain_and_phase_conditions_give_the_zeros():
    c = imc.design(paper.PLANT, 0.5, 8, theta=0.07)  # not whole periods, so the phase condition is not trivial
    F = c.filter(1j * c.frequencies)
    turns = (np.angle(F) - c.frequencies * (0.2 + 0.07)) / (2 * np.pi)
    assert c.filter(0) == 1
    np.testing.assert_allclose(np.abs(F), 1, atol=1e-12)
    np.testing.assert_allclose(turns, np.round(turns), atol=1e-12)
    assert np.abs(np.angle(F)).min() > 0.1
    assert qp.minreal(c.q * paper.PLANT) == c.filter * exp(-0.2 * s)
    assert qp.minreal(1 - c.q * paper.PLANT * exp(-0.07 * s)) == c.sensitivity()
    assert np.abs(c.sensitivity()(1j * c.frequencies)).max() < 1e-12


def test_proposition_2_one_minus_the_filter_is_the_reference_sensitivity():
    c = paper.controller()
    reference = qp.zeros(1 - c.filter, count=21)
    on_axis = np.sort(reference.roots[np.abs(reference.roots.real) < 1e-10].imag)
    np.testing.assert_allclose(on_axis, 4 * np.pi * np.arange(-8, 9), atol=1e-11)
    assert reference.multiplicities.sum() == 21  # and m = n_r - 1 = 4 auxiliary zeros
    p, z = c.filter.den, (1 - c.filter).num
    assert c.sensitivity() == (p * (1 - exp(-0.5 * s)) + z * exp(-0.5 * s)) / p  # Remark 3


@pytest.mark.parametrize("delay", ["0.01", "0.2", "0.49", "0.51", "1.7", "12.345"])
def test_proposition_2_delay(delay):
    tau, period = Fraction(delay), Fraction(1, 2)
    assert imc.design(exp(-tau * s) / (s + 1), 0.5, 2).exact_theta == (tau // period + 1) * period - tau


@pytest.mark.parametrize(("harmonics", "weight", "degree"), [(8, 5, 5), (8, 1000, 5), ([1, 3, 4], 2, 1), (2, 40, 3)])
def test_proposition_3_linear_system_gives_the_same_filter(harmonics, weight, degree):
    c = paper.controller(exp(-0.2 * s) / (s + 1), harmonics=harmonics, state_weight=weight, relative_degree=degree)
    system = paper_filter(c.frequencies, weight, [-100] * (degree - 1))
    np.testing.assert_allclose(c.filter(POINTS), [value(system, point) for point in POINTS], rtol=1e-9)
    assert c.filter.den.degree - c.filter.num.degree == degree


def test_proposition_3_as_printed_has_the_wrong_sign():
    assert value(paper_filter([4 * np.pi], 5, [-100], first=-1), 0) == pytest.approx(-1)
    assert value(paper_filter([4 * np.pi], 5, [-100], first=1), 0) == pytest.approx(1)


def test_proposition_4_optimal_filter_is_state_feedback_on_the_signal_model():
    root = np.random.default_rng(4).normal(size=(7, 7))
    weight, effort = root @ root.T, 0.3
    c = imc.design(exp(-s) / (s + 1), 2, 3, relative_degree=1, state_weight=weight, input_weight=effort)
    (A, B), K = modal_model(c.frequencies), lqr_gain(c.frequencies, weight, effort)
    expected = [(K @ np.linalg.solve(point * np.eye(7) - A + B @ K, B)).item() for point in POINTS]
    np.testing.assert_allclose(c.filter(POINTS), expected, rtol=1e-10)

    # eta = p - z has the coefficients K O^-1, where O belongs to the output that makes the model 1/z.
    powers = [np.linalg.matrix_power(A, i) for i in range(7)]
    C = np.linalg.solve(np.hstack([power @ B for power in powers]).T, np.eye(7)[-1])
    eta = K[0] @ np.linalg.inv(np.array([C @ power for power in powers]))
    np.testing.assert_allclose(c.filter.num.coefs[0] / c.filter.den.coefs[0, -1], eta, rtol=1e-8)


def test_section_2_5_controller_matrices_give_the_same_q():
    c = paper.controller()
    A, B, C = paper_filter(c.frequencies, 5, [-100] * 4)
    n, (a2, a1, a0) = A.rows, map(mp.mpf, (1258, 4991, 1031000))
    A_Q, B_Q, output = mp.zeros(n + 2), mp.zeros(n + 2, 1), mp.zeros(1, n + 2)
    A_Q[:n, :n], B_Q[:n, 0], output[n] = A, B, 1 / a2
    A_Q[n, n + 1], A_Q[n + 1, n], A_Q[n + 1, n + 1], A_Q[n + 1, :n] = 1, -a0 / a2, -a1 / a2, -C
    C_Q = mp.zeros(1, n + 2)
    for b in ("1", "14.2", "5764", "5.2e4", "8.4e6", "3.3e7", "3e9"):
        C_Q = C_Q * A_Q + mp.mpf(b) * output
    ours = c.state_space()
    assert ours.A.shape == (A_Q.rows, A_Q.rows) == (23, 23)
    for point in POINTS[:4]:
        response = ours.C @ np.linalg.solve(point * np.eye(23) - ours.A, ours.B) + ours.D
        assert response.item() == pytest.approx(value((A_Q, B_Q, -C_Q), point), rel=1e-9)


def test_proposition_5_loop_identity_and_sufficiency():
    rng = np.random.default_rng(5)
    c = imc.design(exp(-0.2 * s) / (0.1 * s + 1), 0.5, 3)
    outcomes = set()
    for _ in range(14):
        gain, lag, delay = np.round(rng.uniform([0.3, 0.07, 0.16], [2.4, 0.13, 0.24]), 3)
        plant = gain * exp(-delay * s) / (lag * s + 1)
        Q, delta = c.q(POINTS) * np.exp(-0.3 * POINTS), plant(POINTS) - c.plant(POINTS)
        np.testing.assert_allclose(c.complementary_sensitivity(plant)(POINTS), plant(POINTS) * Q / (1 + delta * Q))
        result = c.robustness(plant)
        np.testing.assert_allclose(result.mismatch(POINTS), delta * c.q(POINTS))
        outcomes.add((result.small_gain_holds, result.stability.verdict))
    assert outcomes == {(True, "stable"), (False, "stable"), (False, "unstable")}
