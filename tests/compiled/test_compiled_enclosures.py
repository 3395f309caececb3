"""The C enclosures contain what ball arithmetic gives, and the arithmetic under them is what their proofs assume."""

import math
from fractions import Fraction

import numpy as np
import pytest
from flint import acb, arb, ctx, fmpq

from qpspec import QuasiPolynomial, exp, s
from qpspec.functions.kinds import modes_of
from qpspec.functions.quasipolynomial.product import ProductFunction
from qpspec.kernel.compiled import Members
from qpspec.kernel.taylor import Cells

pytestmark = pytest.mark.usefixtures("loops", "many_bits")
U = 2.0**-53


@pytest.fixture
def many_bits():
    with ctx.workprec(700):
        yield


def ball(value):
    return arb(fmpq(value.numerator, value.denominator))


def horner(coefs, z):
    value = acb(0)
    for c in reversed(coefs):
        value = value * z + c
    return value


def random_table(rng, scale, rows=4, degree=7):
    count, degree = rng.integers(1, rows + 1), rng.integers(1, degree)
    coefs = rng.normal(size=(count, degree + 1)) / scale ** np.arange(degree + 1)
    return QuasiPolynomial(coefs, np.r_[0, rng.random(count - 1) * 3 / scale])


def expanded(h):
    return QuasiPolynomial(h.coefs, h.delays)


MODELS = {
    "table": random_table,
    "many delays": lambda rng, scale: random_table(rng, scale, rows=40, degree=3),
    "high degree": lambda rng, scale: expanded((s / scale) ** 20 + random_table(rng, scale)),
    "product": lambda rng, scale: Fraction(1, 3) * random_table(rng, scale, 2, 4) * random_table(rng, scale, 2, 4),
    "cancelling": lambda rng, scale: QuasiPolynomial([[-60, 36, -9, 1], [60, 24, 3, 0]], [0, 1]),
    "nearly at the origin": lambda rng, scale: s / scale + 0.7 - 0.7000000000000001 * exp(-0.3 * s / scale),
    "ill-conditioned": lambda rng, scale: expanded(math.prod(s / scale - k / 3 for k in range(1, 13))),
}


def assert_contained(product, cells, model, rng):
    rows = [(ball(delay), [ball(c) for c in row]) for delay, row in product.rows]
    for i in np.flatnonzero(np.isfinite(model.error)):
        coefs, unit = [acb(c) for c in model.coefs[:, i]], arb(2) ** int(model.exponent[i])
        for t in map(acb, (0, 1, 1j, -1j, -0.5, -1, np.exp(1j * rng.uniform(0, 7)) * (1 - 4 * U))):
            z = acb(cells.centers[i]) + arb(cells.radii[i]) * t
            if cells.real_parts is None or z.real >= cells.real_parts[0, i]:
                value = sum(horner(row, z) * (-delay * z).exp() for delay, row in rows) / unit
                assert abs(value - horner(coefs, t)) < model.error[i]


@pytest.mark.parametrize("precise", [False, True])
@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_enclosures_contain_the_true_value(kind, seed, precise):
    rng = np.random.default_rng([seed, len(kind), precise])
    scale = {"cancelling": 1.0, "high degree": 10.0 ** (seed - 1)}.get(kind, [1.0, 1e-6, 1e6, 37.0][seed])
    product = MODELS[kind](rng, scale)._num
    count, order, far = 61, int(rng.integers(3 * precise, 7)), 3 if product.degree > 8 else 8
    centers = rng.normal(size=count) * 10 ** rng.uniform(-3, 3, count) + 1j * 10 ** rng.uniform(-3, far, count)
    radii = 10 ** rng.uniform(-14, 2, count)
    centers[:12] = (rng.normal(size=12) + 1j * rng.normal(size=12)) * 10 ** rng.uniform(-18, -2, 12)
    radii[:12] = np.abs(centers[:12]) * 10 ** rng.uniform(-14, 1, 12)
    centers[12:24], radii[12:24] = np.arange(1, 13) / 3, 10 ** rng.uniform(-25, -9, 12)
    centers, radii = scale * centers, scale * radii
    floor = centers.real - radii * rng.choice([0, 0.5, 1, 2], count)
    cells = Cells(centers, radii, np.array([floor, centers.real + 2 * radii]), precise=precise)
    model = ProductFunction(product).compiled.enclose(cells, order)
    assert np.isfinite(model.error).mean() > 0.8
    assert (model.error < 1e-6 * np.abs(model.coefs[0])).any()
    assert_contained(product, cells, model, rng)


@pytest.mark.parametrize("kind, center", [("nearly at the origin", 1e-16), ("ill-conditioned", 8 / 3)])
def test_precise_cells_lose_far_less(kind, center):
    function = ProductFunction(MODELS[kind](None, 1.0)._num)
    cells = Cells(np.array([center + 0j]), np.array([center * 1e-13]))
    plain, precise = (function.compiled.enclose(cells._replace(precise=own), 3) for own in (False, True))
    assert precise.error[0] < 1e-10 * plain.error[0]


def test_both_paths_bound_the_error_by_the_same_inequality():
    rng = np.random.default_rng(5)
    for order in range(7):
        (function,) = modes_of(QuasiPolynomial(rng.normal(size=(3, 4)), [0, 0.7, 1.9])).factors
        cells = Cells(rng.normal(size=50) + 30j * rng.random(50), 10 ** rng.uniform(-18, 1, 50))
        with np.errstate(all="ignore"):
            ours, theirs = function.compiled.enclose(cells, order), function.enclose(cells, order)
        ratio = ours.error / theirs.error * 2.0 ** (ours.exponent - theirs.exponent)
        assert ratio.min() > 0.999 and ratio.max() < 1.001


def test_cells_beyond_the_range_have_no_model():
    compiled = ProductFunction((s + exp(-s))._num).compiled
    centers = np.array([2e8j, -1e6, 1e200, np.nan, np.inf, 1j, 1j], dtype=complex)
    model = compiled.enclose(Cells(centers, np.array([1e-3] * 5 + [np.inf, np.nan])), 3)
    assert not np.isfinite(model.error).any()


def test_the_errors_of_a_member_count():
    """The roots of s + k exp(-tau s) cross the axis at k tau = pi/2, so no count holds on both sides of that."""

    def count(gain, gain_error=0.0, delay_error=0.0):
        delays, coefs = np.array([[0, 1], [0, delay_error]]), np.array([[[0, 1], [gain, 0]], [[0, 0], [gain_error, 0]]])
        return Members(*delays[..., None], *coefs[..., None]).solved(0.0, None)[0][0]

    assert (count(1.5, 0.005), count(1.6, 0.001)) == (0, 2)
    assert np.isnan([count(1.5, 0.08), count(1.6, 0.04), count(1.5, delay_error=0.1), count(np.nan)]).all()


def test_exponentials_keep_their_eight_steps(loops):
    rng = np.random.default_rng(0)
    xs = np.r_[rng.uniform(-690, 700, 1500), (np.arange(-250, 250) + 0.5) * math.log(2)]
    ys = np.r_[rng.choice([-1, 1], 1500) * 10 ** rng.uniform(-3, 8, 1500), rng.integers(1, 1.2e8, 500) * (math.pi / 4)]
    for x, y in zip(xs.tolist(), ys.tolist(), strict=True):
        size, cosine, sine = loops.sample(x, y, 0.0)[:3]
        assert abs(size / arb(x).exp() - 1) < 4 * U
        assert abs(acb(cosine, sine) - acb(0, y).exp()) < 4 * U


def test_products_are_not_contracted_and_fma_is_exact(loops):
    for x, y in np.random.default_rng(1).normal(size=(500, 2)).tolist():
        as_written, fused = loops.sample(x, y, -(x * y))[3:5]
        assert as_written == 0 and fused == Fraction(x) * Fraction(y) - Fraction(x * y)


def test_square_roots_are_correctly_rounded_and_scaling_is_exact(loops):
    for z in (10 ** np.random.default_rng(2).uniform(-320, 300, 500)).tolist():
        root, same = loops.sample(0.0, 0.0, z)[5:]
        low, high = ((Fraction(root) + Fraction(math.nextafter(root, side))) / 2 for side in (0, math.inf))
        assert low**2 < z < high**2 and same == z
