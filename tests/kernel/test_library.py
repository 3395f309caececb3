"""Each assumption of docs/guarantees.md on the mathematical library, sampled on this machine."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from containment import ULP, ball, complexes, exactly, real
from flint import acb, arb, ctx, fmpq
from mpmath import libmp

COUNT = 150
rng = np.random.default_rng(0)


def spanning(low, high, signed=False):
    return 10 ** rng.uniform(low, high, COUNT) * (rng.choice([-1, 1], COUNT) if signed else 1)


def near_quarter_turns():
    return np.rint(spanning(0, 15)) * (math.pi / 2)


ANGLES = np.r_[spanning(-20, 3, True), spanning(3, 300, True), near_quarter_turns()]
POSITIVE = np.r_[spanning(-323, 308), 1 + spanning(-16, -0.1, True)]
EXPONENTS = np.r_[spanning(-20, 2.84, True), rng.uniform(-708, 709, COUNT)]
SINES = np.r_[spanning(-20, 0, True), 1 - spanning(-16, 0), spanning(-16, 0) - 1]
PLANE = np.r_[complexes(rng, COUNT) * spanning(-290, 290), spanning(-9, 9, True) + 1j * spanning(-9, 9, True)]
STRIP = np.r_[rng.uniform(-600, 600, COUNT), spanning(-20, 1, True)] + 1j * rng.choice(ANGLES, 2 * COUNT)

REAL = {
    "exp": (EXPONENTS, arb.exp),
    "exp2": (EXPONENTS, lambda x: 2**x),
    "expm1": (EXPONENTS, arb.expm1),
    "cosh": (EXPONENTS, arb.cosh),
    "log": (POSITIVE, arb.log),
    "log2": (POSITIVE, lambda x: x.log() / arb(2).log()),
    "sin": (ANGLES, arb.sin),
    "cos": (ANGLES, arb.cos),
    "arcsin": (SINES, arb.asin),
    "arccos": (SINES, arb.acos),
}
COMPLEX = {
    "abs": (PLANE, abs, 4),
    "angle": (PLANE, acb.arg, 4),
    "log": (np.r_[PLANE, np.exp(1j * spanning(-9, 0.4)) * (1 + spanning(-16, -1, True))], acb.log, 4),
    "exp": (STRIP, acb.exp, 8.5),
    "sin": (STRIP.imag + 1j * STRIP.real, acb.sin, 8.5),
    "cos": (STRIP.imag + 1j * STRIP.real, acb.cos, 8.5),
}


def assert_within(ulps, values, function, *arguments):
    """An ulp is at most ``2**-52`` of the value, and that is all that the bounds use."""
    with ctx.workprec(200):
        for value, *own in zip(values, *arguments, strict=True):
            true = function(*map(ball if np.iscomplexobj(arguments[0]) else real, own))
            assert abs(ball(value) - true) <= abs(true) * ulps * ULP, own


@pytest.mark.parametrize("name", REAL)
def test_real_functions(name):
    x, function = REAL[name]
    assert_within(4, getattr(np, name)(x), function, x)
    assert_within(4, getattr(np, name)(x[::3]), function, x[::3])  # NumPy has other loops for strided arrays
    assert_within(4, map(getattr(math, name.replace("arc", "a")), x), function, x)


@pytest.mark.parametrize("name", COMPLEX)
def test_complex_functions(name):
    z, function, ulps = COMPLEX[name]
    assert_within(ulps, getattr(np, name)(z), function, z)
    assert_within(ulps, getattr(np, name)(z[::3]), function, z[::3])


def test_complex_arithmetic():
    a, b = complexes(rng, 2, COUNT) * [spanning(-140, 140), spanning(-140, 140)]
    assert_within(1.5, a * b, acb.__mul__, a, b)
    assert_within(4, a / b, acb.__truediv__, a, b)
    assert_within(2.5, 1 / b, lambda z: 1 / z, b)
    assert_within(4, map(complex.__truediv__, a.tolist(), b.tolist()), acb.__truediv__, a, b)
    assert_within(4, map(abs, PLANE.tolist()), abs, PLANE)
    assert_within(4, map(math.hypot, PLANE.real, PLANE.imag), abs, PLANE)


def test_real_powers():
    x = spanning(-100, 100)
    for y in (rng.uniform(-3, 3, COUNT), rng.integers(0, 4, COUNT).astype(float)):
        assert_within(4, x**y, arb.__pow__, x, y)
        assert_within(4, map(pow, x.tolist(), y.tolist()), arb.__pow__, x, y)
    assert_within(4, [2.0**y for y in EXPONENTS.tolist()], lambda y: 2**y, EXPONENTS)
    t = rng.uniform(-1, 1, COUNT)
    assert_within(4, t**11.0, lambda t: t**11, t)


def test_square_roots_are_correctly_rounded():
    for roots in (np.sqrt(POSITIVE), map(math.sqrt, POSITIVE)):
        for x, root in zip(POSITIVE, roots, strict=True):
            low, high = ((real(root) + real(math.nextafter(root, side))) / 2 for side in (0, math.inf))
            assert low * low < real(x) < high * high


def test_logarithms_of_long_integers():
    for n in (3 ** int(power) + 1 for power in spanning(0, 5)[:40]):
        for value, true in ((math.log(n), arb(n).log()), (math.log2(n), arb(n).log() / arb(2).log())):
            assert abs(real(value) - true) <= 4 * ULP * true


def test_logaddexp():
    a = spanning(-3, 6, True)
    b = a + spanning(-17, 3, True)
    for value, x, y in zip(np.logaddexp(a, b), a, b, strict=True):
        true = (real(x).exp() + real(y).exp()).log()
        assert abs(real(value) - true) <= ULP * (8 + abs(true) / 2)


def test_underflow_is_gradual():
    tiny = np.full(64, 2.0**-1022)
    assert (tiny / 2**52 * 2**52 == tiny).all()
    assert (np.ldexp(np.ldexp(tiny, -52), 52) == tiny).all()
    assert ((tiny.reshape(8, 8) / 2**52) @ np.ones((8, 8)) == 2.0**-1071).all()
    for x in rng.uniform(-750, -708, COUNT):
        true = real(x).exp()
        assert abs(real(np.exp(x)) - true) <= 4 * (ULP * true + real(5e-324))


def test_matrix_products_use_the_ordinary_algorithm():
    """Strassen's would mix the large entries into the small ones, and three real products the parts of each."""
    scales = 2.0 ** rng.integers(-300, 300, 200)
    a, b = rng.integers(-9, 9, (2, 200, 200))
    assert np.array_equal((a * scales[:, None]) @ b.astype(float), (a @ b) * scales[:, None])
    assert np.array_equal(((a + 2.0**-200 * 1j * a) @ (b + 0j)).imag, 2.0**-200 * (a @ b))


@pytest.mark.parametrize("bits", [152, 1000])
def test_the_exponential_of_mpmath(bits):
    for z in STRIP[np.abs(STRIP) < 1e15][::4]:
        parts = libmp.mpc_exp((libmp.from_float(z.real), libmp.from_float(z.imag)), bits)
        value, true = acb(*(fmpq(*map(int, libmp.to_rational(part))) for part in parts)), ball(z).exp()
        assert abs(value - true) <= abs(true) * arb(2) ** (16 - bits)


@pytest.mark.parametrize("name", ["exp", "log"])
def test_the_intervals_of_mpmath_hold_their_values(name):
    iv = type(mpmath.iv)()
    iv.prec = 384
    for z in STRIP[np.abs(STRIP) < 1e15][::4]:
        found, true = getattr(iv, name)(iv.mpc(z.real, z.imag)), getattr(ball(z), name)()
        for ends, part in zip(found._mpci_, (true.real, true.imag), strict=True):
            low, high = (fmpq(*map(int, libmp.to_rational(end))) for end in ends)
            lost = abs(part) * arb(2) ** (16 - iv.prec) * (name == "log")
            assert low - lost <= part <= high + lost


def test_fsum_is_correctly_rounded():
    terms = spanning(-9, 20, True)
    terms = np.r_[terms, -terms * (1 + ULP)].tolist()
    assert math.fsum(terms) == float(sum(map(Fraction, terms)))
