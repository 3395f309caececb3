"""The enclosures of random products contain the value computed in high precision."""

import math

import numpy as np
import pytest
from containment import ball, exactly, real
from flint import acb_poly

from qpspec import QuasiPolynomial, exp, s
from qpspec.functions.quasipolynomial.product import ProductFunction
from qpspec.kernel.taylor import Cells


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
    coefs, error, exponent = ProductFunction(product).enclose(cells, order)[:3]
    assert np.isfinite(error).mean() > 0.9
    assert (error < 1e-6 * np.abs(coefs[0])).any()
    rows = [(real(delay), acb_poly(list(map(ball, row)))) for delay, row in product.rows]
    for i in np.flatnonzero(np.isfinite(error)):
        model = acb_poly(list(map(ball, coefs[:, i])))
        for t in map(ball, (0, 1, 1j, -1j, -0.5, -1, 0.999 * np.exp(1j * rng.uniform(0, 7)))):
            z = ball(centers[i]) + real(radii[i]) * t
            if z.real >= real(floor[i]):
                value = sum(row(z) * (-delay * z).exp() for delay, row in rows) / real(2) ** int(exponent[i])
                assert abs(value - model(t)) <= real(error[i])
