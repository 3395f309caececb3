import copy
import pickle
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy

import qpspec as qp
from qpspec import exp, s


def test_floats_mean_their_decimals():
    assert exp(-0.1 * s) * exp(-0.2 * s) - exp(-0.3 * s) == 0
    assert (s + 0.1) * (s + 0.2) == s**2 + 0.3 * s + 0.02
    assert np.float32(0.1) * s == Fraction(1, 10) * s
    assert s + 0.1 + 0.2 != s + 0.30000000000000004


def test_tables_in_either_order():
    h = qp.QuasiPolynomial([[2, 0, 0], [1, 0, 3], [0, 1, 0]], [0.5, 0, 0.5])
    assert h == qp.QuasiPolynomial([[3, 0, 1], [0, 1, 2]], [0, 0.5], order="descending")
    assert h == 3 * s**2 + 1 + (s + 2) * exp(-0.5 * s)
    assert (h.coefs.tolist(), h.delays.tolist(), h.degree) == ([[1, 0, 3], [2, 1, 0]], [0, 0.5], 2)
    assert h.derivative() == 6 * s - 0.5 * s * exp(-0.5 * s)


def test_a_product_cancels_nothing():
    G = 1 / (s - 1) * ((s - 1) / (s + 2))
    assert G.den == (s - 1) * (s + 2)
    assert 1 / (s + 2) != G
    assert qp.minreal(G) == 1 / (s + 2)


def test_a_sum_uses_the_least_common_denominator():
    assert (1 / (s + 1) + 2 / (s + 1)).den == s + 1
    assert 1 / (s**2 - 1) + 1 / (s**2 + 3 * s + 2) == (2 * s + 1) / ((s - 1) * (s + 1) * (s + 2))
    assert 1 / (s + exp(-s)) + 1 / (2 * s + 2 * exp(-s)) ** 2 == (s + exp(-s) + 0.25) / (s + exp(-s)) ** 2
    assert (1 / (s - 1) - 1 / (s - 1)).den == s - 1


@pytest.mark.parametrize(
    ("P", "C"),
    [
        (1 / (s - 1), (s - 1) / (s + 2)),
        (qp.tf([1], [2, 1], delay=1), 0.8 + 0.4 / s),
        (exp(-s) / s**2, (s + 1) / (s * (1 - 0.5 * exp(-s)))),
    ],
)
def test_all_ways_to_close_a_loop_have_the_same_modes(P, C):
    characteristic = P.den * C.den + P.num * C.num
    for loop in (P * C / (1 + P * C), qp.feedback(P * C), qp.feedback(P, C), 1 / (1 + P * C)):
        assert not qp.minreal(loop.den / characteristic).num.degree
        assert loop.den.degree == characteristic.degree


def test_improper_steps_and_division_by_a_delay():
    G = qp.tf([1], [2, 1], delay=0.5)
    assert (1 / G)(1j) == pytest.approx((2j + 1) * np.exp(0.5j))
    assert (exp(-2 * s) / (s + 1) ** 2) / G == (2 * s + 1) * exp(-1.5 * s) / (s + 1) ** 2
    assert ((1 - exp(-s)) / s)(0) == 1


def random_pair(rng, depth, z):
    """A random model, and the same expression in SymPy with z for exp(-s/10)."""
    x = sympy.Symbol("x")
    if not depth:
        a, b, n = rng.randint(-3, 3), rng.choice([1, 2, -1]), rng.choice([0, 0, 1, 3])
        return (b * s + a / 4) * exp(-n / 10 * s), (b * x + sympy.Rational(a, 4)) * z**n
    (a, p), (b, q) = random_pair(rng, depth - 1, z), random_pair(rng, rng.randrange(depth), z)
    return rng.choice([(a + b, p + q), (a - b, p - q), (a * b, p * q), (a * b + 1, p * q + 1)])


@pytest.mark.parametrize("seed", range(25))
def test_expansions_agree_with_sympy(seed):
    x, z = sympy.symbols("x z")
    h, expression = random_pair(random.Random(seed), 4, z)
    expected = {key: Fraction(c.p, c.q) for key, c in sympy.Poly(expression, z, x).terms() if c}
    assert {(10 * d, i): c for d, row in h._num.rows for i, c in enumerate(row) if c} == expected
    value = expression.subs({x: 0.3 + 2j, z: np.exp(-0.03 - 0.2j)})
    assert h(0.3 + 2j) == pytest.approx(complex(value), rel=1e-11)


def test_high_orders_evaluate_from_their_factors():
    def comb(z, delay, one):
        top = bottom = one
        for n in range(1, 51):
            top, bottom = top * (z**2 + n**2), bottom * (z**2 + z / 10 + n**2)
        return top * delay / (bottom + top * delay / 2)

    points = [0.3 + 24.5j, -0.01 + 49.2j, 1e5j, -900 + 1j]
    with mpmath.workdps(60):
        expected = [complex(comb(mpmath.mpc(z), mpmath.exp(-mpmath.mpc(z)), 1)) for z in points]
    assert comb(s, exp(-s), 1)(points) == pytest.approx(expected, rel=1e-10)


def test_complex_models():
    assert qp.zpk([], [-1 + 2j, -1 - 2j], 1).is_real
    assert not (s + 1j).is_real
    assert (s + 1j) * (s - 1j) == s**2 + 1
    assert ((s + 1j) / (2j * s + exp(-s)))(1.0) == pytest.approx((1 + 1j) / (2j + np.exp(-1)))


def test_copies_keep_value_form_and_hash():
    G = qp.feedback((s + 1) ** 3 * exp(-s) / ((s + 2) ** 2 * (s**2 + 1j)))
    for twin in (pickle.loads(pickle.dumps(G)), copy.deepcopy(G)):
        assert (twin, str(twin), hash(twin)) == (G, str(G), hash(G))
    assert hash((s + 1) * (s + 2)) == hash(s**2 + 3 * s + 2)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: s + float("nan"), qp.InputError, "NaN"),
        (lambda: qp.tf([np.inf], [1]), qp.InputError, "infinite"),
        (lambda: qp.QuasiPolynomial([[1], [1]], [0, -1]), qp.InputError, "negative"),
        (lambda: qp.QuasiPolynomial([[1], [1]], [0]), qp.InputError, "mismatched"),
        (lambda: qp.QuasiPolynomial([[1, 2], [1]], [0, 1]), qp.InputError, "mismatched"),
        (lambda: qp.QuasiPolynomial([[1]], [0], order="up"), qp.InputError, "order"),
        (lambda: qp.tf([1], [0]), qp.InputError, "zero function"),
        (lambda: 1 / (s - s), qp.InputError, "zero function"),
        (lambda: qp.feedback(-1), qp.InputError, "ill-posed"),
        (lambda: exp(s), qp.InputError, "negative"),
        (lambda: s**999_999_999, qp.LimitError, "degree"),
        (lambda: (9 + 0 * s) ** 9**9, qp.LimitError, "bits"),
        (lambda: qp.QuasiPolynomial(np.ones((5001, 1)), range(5001)), qp.LimitError, "delays"),
        (lambda: s("x"), qp.InputTypeError, "numbers"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()
