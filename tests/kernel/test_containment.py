"""Every enclosure contains the value computed in high precision."""

import math

import mpmath
import numpy as np
import pytest

from qpspec import QuasiPolynomial, exp, s
from qpspec.functions.quasipolynomial.product import ProductFunction
from qpspec.kernel.subdivision import Boxes, Work, refine
from qpspec.kernel.taylor import Cells


def to_mp(value):
    real, imag = (mpmath.mpf(part.numerator) / part.denominator for part in (value.real, value.imag))
    return mpmath.mpc(real, imag)


def true_value(rows, z):
    return sum(mpmath.polyval(coefs, z) * mpmath.exp(-delay * z) for delay, coefs in rows)


def random_table(rng, scale, complex_valued=False):
    count, degree = rng.integers(1, 5), rng.integers(1, 7)
    coefs = rng.normal(size=(count, degree + 1)) / scale ** np.arange(degree + 1)
    if complex_valued:
        coefs = coefs * np.exp(2j * np.pi * rng.random(coefs.shape))
    return QuasiPolynomial(coefs, np.r_[0, rng.random(count - 1) * 3 / scale])


def random_quadratics(rng, scale, count):
    return math.prod(s**2 + rng.normal() * scale * s + rng.normal() * 9 * scale**2 for _ in range(count))


MODELS = {
    "table": random_table,
    "complex": lambda rng, scale: random_table(rng, scale, True),
    "quadratics": lambda rng, scale: random_quadratics(rng, scale, 12) * s**2,
    "product": lambda rng, scale: 0.3 * random_table(rng, scale) ** 3 * random_table(rng, scale) * exp(-s / scale),
    "nested": lambda rng, scale: (
        random_quadratics(rng, scale, 6) + random_quadratics(rng, scale, 4) * random_table(rng, scale) * exp(-s / scale)
    ),
    "sparse": lambda rng, scale: (s / scale) ** 150 + exp(-s / scale),
    "cancelling": lambda rng, scale: QuasiPolynomial([[-60, 36, -9, 1], [60, 24, 3, 0]], [0, 1]),
}


@pytest.mark.parametrize("precise", [False, True])
@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_enclosures_contain_the_true_value(kind, seed, precise):
    rng = np.random.default_rng([seed, len(kind)])
    scale = 1.0 if kind == "cancelling" else [1.0, 1e-9, 1e9, 37.0][seed]
    product = MODELS[kind](rng, scale)._num
    count, order = 12 if precise else 30, int(rng.integers(0, 9))
    centers = scale * (rng.normal(size=count) * 10 ** rng.uniform(-3, 3, count) + 1j * 10 ** rng.uniform(-3, 6, count))
    radii = scale * 10 ** rng.uniform(-14, 2, count)
    floor = centers.real - radii * rng.choice([0, 0.5, 1], count)
    cells = Cells(centers, radii, np.array([floor, centers.real + 2 * radii]), precise=precise)
    with np.errstate(all="ignore"):
        coefs, error, exponent = ProductFunction(product).enclose(cells, order)[:3]
    assert np.isfinite(error).mean() > 0.9
    assert (error < 1e-6 * np.abs(coefs[0])).any()
    with mpmath.workdps(150):
        rows = [(to_mp(delay).real, [to_mp(c) for c in row[::-1]]) for delay, row in product.rows]
        for i in np.flatnonzero(np.isfinite(error)):
            for t in (0, 1, 1j, -1j, -0.5, -1, mpmath.expj(rng.uniform(0, 7))):
                z = mpmath.mpc(centers[i]) + mpmath.mpf(radii[i]) * t
                if z.real >= floor[i]:
                    value = true_value(rows, z) / mpmath.mpf(2) ** int(exponent[i])
                    assert abs(value - mpmath.polyval([mpmath.mpc(c) for c in coefs[::-1, i]], t)) <= error[i]


def test_elementary_functions_keep_the_assumed_four_ulps():
    rng = np.random.default_rng(0)
    z = rng.uniform(-600, 600, 400) + 1j * 10 ** rng.uniform(-3, 15, 400)
    with mpmath.workdps(60):
        for point, value, modulus in zip(z, np.exp(z), np.exp(z.real), strict=True):
            assert abs(mpmath.mpc(value) / mpmath.exp(mpmath.mpc(point)) - 1) < 17 * 2.0**-53
            assert abs(mpmath.mpf(modulus) / mpmath.exp(mpmath.mpf(point.real)) - 1) < 8 * 2.0**-53


def test_subdivision_leaves_no_gap():
    rng, settled = np.random.default_rng(1), []

    def judge(pieces, depth):
        parts = rng.integers(0, 6, pieces.size) * (depth < 5) + 3 * (depth == 0)
        settled.extend(zip(pieces.low[0, parts == 0], pieces.high[0, parts == 0], strict=True))
        return pieces.split(parts)

    assert refine(Boxes.between([-0.1], [7.3]), judge, Work(1e6)).size == 0
    low, high = np.array(sorted(settled)).T
    assert (low[0], high[-1]) == (-0.1, 7.3)
    assert np.array_equal(low[1:], high[:-1])
