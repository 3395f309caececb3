"""Distances to instability and pseudospectra, against closed forms and high precision."""

import math

import matplotlib.pyplot as plt
import mpmath
import numpy as np
import pytest
from scipy.optimize import brentq

import qpspec as qp

SCALAR = qp.DelaySystem([[[-3]], [[1]]], [0, 1])
NEUTRAL = {"H": [[[0.2, 0.1], [0, -0.3]]], "neutral_delays": [0.7]}
MATRICES = [[[-2, 3], [-1.5, -0.8]], [[0.3, -0.4], [0.5, 0.2]]]


def sizes(system, s, weights):
    least = np.linalg.svd(system.characteristic_matrix(s), compute_uv=False)[..., -1]
    return least / (np.exp(-np.multiply.outer(np.real(s), system.delays)) @ weights)


def least_on_line(system, x, weights):
    omega = np.linspace(-30, 30, 601)
    for _ in range(4):
        values = sizes(system, x + 1j * omega, weights)
        omega = omega[values.argmin()] + (omega[1] - omega[0]) * np.linspace(-1, 1, 41)
    return values.min()


@pytest.mark.parametrize(("weights", "distance"), [(None, 1), ([1, 0], 2), ([0, 4], 0.5)])
def test_a_scalar_equation(weights, distance):
    for model in (SCALAR, "s + 3 - exp(-s)", "x'(t) = -3*x(t) + x(t - 1)"):
        found = qp.distance_to_instability(model, weights)
        assert found.certified
        assert found.lower <= distance <= found.upper < found.lower * (1 + 2e-8)


@pytest.mark.parametrize("eps", [1e-12, 1e-3, 0.5, 40])
def test_the_abscissa_of_a_scalar_equation(eps):
    """The worst perturbations are real and positive."""
    with mpmath.workdps(40):
        a, b = -3 + mpmath.mpf(repr(eps)), 1 + mpmath.mpf(repr(eps))
        exact = a + mpmath.lambertw(b * mpmath.exp(-a))
        found = qp.pseudospectral_abscissa(SCALAR, eps)
        assert found.certified
        assert found.lower <= exact <= found.upper
    assert found.upper - found.lower < 1.1e-6 * max(abs(found.value), 1)


def test_the_abscissa_is_zero_at_the_distance():
    found = qp.pseudospectral_abscissa(SCALAR, 1)
    assert found.certified
    assert found.lower <= 0 <= found.upper < 1e-6


def test_a_jordan_block():
    jordan = qp.DelaySystem([[-1, 1], [0, -1]])
    found = qp.pseudospectral_abscissa(jordan, 0.01)
    assert found.lower <= -1 + math.sqrt(0.0101) <= found.upper < found.lower + 1e-6
    assert qp.pseudospectral_abscissa(jordan, 0).value == pytest.approx(-1)


@pytest.mark.parametrize(
    "system",
    [
        qp.DelaySystem(MATRICES, [0, 1]),
        qp.DelaySystem(MATRICES, [0, 1], E=[[2, 0.5], [0, 1]], **NEUTRAL),
        qp.DelaySystem([np.array(MATRICES[0]) - 2j * np.eye(2), MATRICES[1]], [0, 1]),
        qp.DelaySystem(MATRICES, [0, 1], E=[[1, 0], [0, 0]]),
    ],
    ids=["retarded", "neutral", "complex", "descriptor"],
)
def test_against_a_sweep(system):
    weights = [1, 0.5]
    distance = qp.distance_to_instability(system, weights)
    assert distance.certified
    if distance.frequency < 30:
        assert distance.value == pytest.approx(least_on_line(system, 0, weights), rel=1e-7)
    assert distance.lower <= least_on_line(system, 0, weights) * (1 + 1e-12)
    found = qp.pseudospectral_abscissa(system, eps := distance.value / 4, weights)
    assert found.certified
    left = qp.spectral_abscissa(system, strong=True).upper + 1e-3
    assert found.lower <= brentq(lambda x: least_on_line(system, x, weights) - eps, left, 0, xtol=1e-9) <= found.upper


def test_the_rightmost_root_need_not_be_the_most_sensitive():
    system = qp.DelaySystem([[-0.1, 0, 0, 0], [0, -1 + 5j, 400, 0], [0, 0, -1 + 5j, 0], [0, 0, 0, -9]])
    found = qp.pseudospectral_abscissa(system, 0.01)
    assert found.lower <= -1 + math.sqrt(4.0001) <= found.upper
    assert found.frequency == pytest.approx(5, abs=1e-3)


def test_an_unstable_system():
    found = qp.distance_to_instability(unstable := qp.DelaySystem([[[-2]]], [1]))
    assert (found.certified, found.lower, found.upper) == (True, 0, 0)
    assert "unstable" in found.reason
    assert qp.pseudospectral_abscissa(unstable, 0.1).lower > qp.spectral_abscissa(unstable).upper


def test_algebraic_equations_that_can_be_made_singular():
    with pytest.warns(qp.UncertifiedWarning, match="singular"):
        assert qp.pseudospectral_abscissa(qp.DelaySystem([[-1, 0], [0, -1]], E=[[1, 0], [0, 0]]), 2).value == math.inf


def test_the_grid_is_enclosed():
    system = qp.DelaySystem(MATRICES, [0, 1], **NEUTRAL)
    found = qp.pseudospectrum(system, (-9.3, 1.1, -0.7, 300), [1, 0.3], points=(5, 4))
    assert found.certified
    assert np.all(found.upper - found.lower < 1e-7 * found.sizes)
    with mpmath.workdps(40):
        A0, A1, H = (mpmath.matrix([[repr(x) for x in row] for row in m]) for m in (*MATRICES, *NEUTRAL["H"]))
        for (i, j), lower in np.ndenumerate(found.lower):
            s = mpmath.mpc(repr(float(found.xs[i])), repr(float(found.ys[j])))
            M = s * (mpmath.eye(2) + H * mpmath.exp(-s * mpmath.mpf("0.7"))) - A0 - A1 * mpmath.exp(-s)
            exact = min(mpmath.svd_c(M, compute_uv=False)) / (1 + mpmath.mpf("0.3") * mpmath.exp(-s.real))
            assert lower <= exact <= found.upper[i, j]


def test_the_picture():
    found = qp.pseudospectrum(qp.DelaySystem([[-1]]), (-2, 0, -1, 1), points=81)
    assert (found.lower[40, 40], found.sizes[40, 40]) == (0, 0)
    ax = found.plot(levels=[0.5])
    outline = ax.collections[0].get_paths()[0].vertices
    assert np.hypot(outline[:, 0] + 1, outline[:, 1]) == pytest.approx(0.5, abs=1e-3)
    assert 3 <= len(found.plot().get_legend().get_texts()) <= 7
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: qp.distance_to_instability(SCALAR, [1]), "needs 2 numbers"),
        (lambda: qp.distance_to_instability(SCALAR, [1, -1]), "weight"),
        (lambda: qp.distance_to_instability(SCALAR, [0, 0]), "nothing is perturbed"),
        (lambda: qp.distance_to_instability(SCALAR, 1), "list"),
        (lambda: qp.distance_to_instability("s^2 + s + exp(-s)"), "DelaySystem"),
        (lambda: qp.distance_to_instability("s + hold(1)"), "DelaySystem"),
        (lambda: qp.pseudospectral_abscissa(SCALAR, -1), "eps"),
        (lambda: qp.pseudospectrum(SCALAR, (0, 0, 0, 1)), "width"),
        (lambda: qp.pseudospectrum(SCALAR, (0, 1, 0, 1), points=1), "points"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(qp.QpspecError, match=words):
        call()


def test_no_time():
    for call in (lambda: qp.pseudospectral_abscissa(SCALAR, 0.3), lambda: qp.pseudospectrum(SCALAR, (0, 1, 0, 1))):
        with qp.time_budget(0), pytest.warns(qp.UncertifiedWarning):
            assert not call().certified


def test_an_abscissa_without_a_lower_bound_is_not_certified():
    """``0 = -x`` has no root. Perturbed, it has one where ``1 = (1 + 1e-20*exp(-s))/4``."""
    with pytest.warns(qp.UncertifiedWarning, match="only an upper bound"):
        found = qp.pseudospectral_abscissa(qp.DelaySystem([[[-1]], [[0]]], [0, 1], E=[[0]]), 0.25, [1, 1e-20])
    assert found.lower <= -math.log(3e20) <= found.upper and not found.certified
