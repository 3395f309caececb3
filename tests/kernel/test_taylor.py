"""The arithmetic of Taylor models, on operands for which one term of each bound decides."""

from fractions import Fraction

import numpy as np
import pytest
from containment import assert_encloses, ball, complexes, exact_model, exactly, library, member, real
from containment import polynomial as value_at

from qpspec.kernel import taylor
from qpspec.kernel.taylor import Drift, Taylor

COUNT = 6


def with_errors(rng, f, size):
    drift = f.drift and Drift(f.drift.slopes, np.outer([0, size, 0], rng.random(COUNT)))
    return f._replace(error=size * rng.random(COUNT), drift=drift)


# Terms of one sign add up at t = u = 1, where a remainder is attained.
OPERANDS = {
    "numbers": lambda rng: exact_model(complexes(rng, 1, COUNT)),
    "series": lambda rng: exact_model(rng.random((4, COUNT))),
    "errors": lambda rng: with_errors(rng, exact_model(np.zeros((1, COUNT))), 1),
    "slopes": lambda rng: exact_model(np.zeros((1, COUNT), dtype=complex), complexes(rng, 2, COUNT)),
    "all": lambda rng: with_errors(rng, exact_model(rng.random((2, COUNT)), rng.random((2, COUNT))), 1),
    "tiny": lambda rng: exact_model(rng.random((1, COUNT)) * 1e-170),
    "tiny slopes": lambda rng: exact_model(np.zeros((1, COUNT)), rng.random((2, COUNT)) * 1e-170),
    "scaled": lambda rng: exact_model(complexes(rng, 2, COUNT), exponent=rng.integers(-1200, 60, COUNT) * 1.0),
}
EACH = pytest.mark.parametrize("kind", OPERANDS)


def operand(kind, seed=0):
    return OPERANDS[kind](np.random.default_rng(seed))


@EACH
def test_products(kind):
    f = operand(kind)
    for g in (operand(other, 1) for other in OPERANDS):
        assert_encloses(taylor.multiply(f, g), lambda *at, g=g: member(f, *at) * member(g, *at))


@EACH
def test_sums(kind):
    f = operand(kind)
    for g in (operand(other, 1) for other in OPERANDS):
        assert_encloses(taylor.add([f, g, f]), lambda *at, g=g: 2 * member(f, *at) + member(g, *at))


@EACH
@pytest.mark.parametrize("number", [Fraction(1, 3), Fraction(7, 10**171)])
def test_multiples(kind, number):
    f = operand(kind)
    assert_encloses(taylor.scaled(f, float(number)), lambda *at: member(f, *at) * ball(number))


def test_a_number_that_underflows_keeps_its_share_of_a_large_error():
    f = Taylor(np.zeros((1, 1)), np.array([1e300]))
    assert_encloses(taylor.scaled(f, 0.0), lambda *at: member(f, *at) * ball(Fraction(1, 10**324)))


@EACH
def test_rescaling_truncation_and_powers(kind):
    f = operand(kind)
    for same in (taylor.rescaled(f, 1050.0), taylor.normalised(f), taylor.truncated(f, 0), taylor.truncated(f, 1)):
        assert_encloses(same, lambda *at: member(f, *at))
    assert_encloses(taylor.power(taylor.normalised(f), 5), lambda *at: member(f, *at) ** 5)


def test_normalising_may_lose_small_terms_beside_a_large_one():
    large, small = np.array([[2.0**100]]), np.array([[1e-300], [1e-300]])
    for f in (exact_model(np.vstack([large, small])), exact_model(large, small)):
        assert_encloses(taylor.normalised(f), lambda *at, f=f: member(f, *at))


@pytest.mark.parametrize("value", [Fraction(1, 3), Fraction(10**400, 7), Fraction(-1, 10**400)])
def test_constants(value):
    assert_encloses(taylor.constant(value, 1, 2), lambda *at: ball(value))


@EACH
def test_the_modulus_stays_within_reach_of_that_of_the_first_coefficient(kind, library):
    f = operand(kind)._replace(exponent=0.0)
    for i, (size, reach) in enumerate(zip(np.abs(f.coefs[0]), f.reach, strict=True)):
        for t in (1, -1):
            assert abs(abs(member(f, i, t, (t, t), t)) - real(size)) <= real(reach)


def test_deflation_counts_the_coefficients_that_should_vanish():

    f = Taylor(np.array([[0.25], [0], [0], [1]]), np.array([1.0]))
    # The function differs from the polynomial by (t**2 - 0.25) / (1 - 0.25 t**2), which has modulus 1 on the circle.
    assert_encloses(taylor.deflated(f, 2), lambda i, t, u: t + (1 - 0.25**2) / (1 - 0.25 * t * t))


def test_products_with_conjugates():
    a, b = complexes(np.random.default_rng(0), 2, 7, 5)
    for own, x, y in zip(taylor.conjugate_product(a, b).T, a.T, b.T, strict=True):
        error = value_at(own, 1) - value_at(x, 1) * value_at(y, 1).conjugate()
        assert abs(error) <= real(11 * 2.0**-53 * np.abs(x).sum() * np.abs(y).sum())


def test_selecting_and_gathering_keep_every_drift_rate_and_term():
    short, moving = operand("numbers"), operand("all")
    turning = operand("series")._replace(rate=np.linspace(1, 2, COUNT))
    models = [short, moving, turning] * 2
    whole = taylor.gathered([([i], f.select([i])) for i, f in enumerate(models)], COUNT)
    whole = whole._replace(error=whole.error + 1e-14)  # of the sums in `member`

    def function(i, t, u):
        return member(models[i], i, t, u) * (1 if models[i].rate is None else (ball(models[i].rate[i]) * t).exp())

    assert_encloses(whole, function, lumped=True)
