"""The integrals behind the H2 norm against balls, on inputs without errors."""

from types import SimpleNamespace

import numpy as np
import pytest
from containment import ball, complexes, exactly, real
from flint import acb, acb_poly, arb

from qpspec.kernel.energy.expansion import _divided, _Factor
from qpspec.kernel.energy.quadrature import Polynomials, _Quadrature, integrals
from qpspec.kernel.energy.waves import exponential_integral, wave_norm
from qpspec.kernel.subdivision import Boxes


def wave(p, x):
    return acb(0, x).expint(int(p)) if x != 0 else acb(1) / (int(p) - 1)


@pytest.mark.parametrize("p", [2, 4, 11])
def test_exponential_integrals(p):
    x = np.array([0, 1e-9, 0.7, 9, 17.9, 18, 40, 1e3, 1e9 / 7])
    for own, value, error in zip(x, *exponential_integral(np.full(len(x), p), x), strict=True):
        assert abs(ball(value) - wave(p, real(own))) <= real(error)


@pytest.mark.parametrize(("first", "gap"), [(0, 0.7), (1e9, 1e-3), (1e9, 1e3)])
def test_the_norm_of_two_waves_whose_delays_were_rounded(first, gap):
    delays = [arb(first) / 3, arb(first) / 3 + gap]
    lower, _, upper = wave_norm(
        np.array([[1], [-1 + 0j]]), np.ones(2, dtype=int), np.array(list(map(float, delays))), np.arange(2), 0.0
    )
    assert real(lower) ** 2 <= 2 - 2 * wave(2, real(gap)).real <= real(upper) ** 2


@pytest.mark.parametrize("size", [1, 1e-170])
def test_the_integral_of_a_squared_polynomial(size):
    coefs, ones = complexes(np.random.default_rng(0), 4, 8, 1) * size, np.ones(8)
    found = integrals(Polynomials(coefs, 0 * ones, 0 * ones, ones), Boxes.between(-ones, ones))
    for own, value, error in zip(coefs[..., 0].T, *found, strict=True):
        primitive = (acb_poly(list(map(ball, own))) * acb_poly(list(map(ball, own.conj())))).integral()
        assert abs(primitive(1) - primitive(-1) - real(value)) <= real(error)


def test_the_sum_of_the_pieces_is_rounded():
    values, total = np.array([1.0, 1e-20]), _Quadrature(SimpleNamespace(budget=1), 1e-9)
    total._take(values, np.zeros(2))
    assert real(total.least) <= sum(map(real, values)) <= real(total.value) + real(total.error)


def test_the_residual_of_a_division_that_is_exact_in_doubles():
    for m in (3.0, 7.0, 10.0):
        X, residuals = _divided(_Factor({(0, 0): np.array([[m]])}), np.array([[1 / m]]), {(0, 0): np.ones((1, 1))}, 0.0)
        assert abs(1 - m * real(X[0, 0][0, 0])) <= real(residuals[0])
