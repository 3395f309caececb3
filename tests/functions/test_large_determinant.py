"""Enclosures of large determinants, transfer matrices and root bounds, against the same matrices in balls."""

from fractions import Fraction

import numpy as np
import pytest
from containment import assert_encloses, ball, exactly, real
from flint import acb, acb_mat

import qpspec as qp
from qpspec.functions.matrices.family import SystemModes
from qpspec.functions.matrices.gain import MatrixGain, rosenbrock_sum
from qpspec.functions.matrices.large import LargeDeterminant
from qpspec.kernel.matrices.norms import accurate_product, largest_real_part, schatten_four, spectral_bound
from qpspec.kernel.matrices.singular_values import TaylorMatrix, stays_below
from qpspec.kernel.subdivision import Boxes
from qpspec.kernel.taylor import Cells, Taylor

N = 5
RANDOM = np.random.default_rng(0).normal(size=(3, N, N))
RING = 2 * np.eye(N) - np.roll(np.eye(N), 1, 0) - np.roll(np.eye(N), -1, 0)
SYSTEMS = {
    "dense": qp.DelaySystem(RANDOM[:2], [0, 0.7]),
    "neutral": qp.DelaySystem(RANDOM[:2] * [[[1]], [[1j]]], [0, 0.7], H=RANDOM[2] / 9, neutral_delays=0.3),
    "stiff": qp.DelaySystem([-1234567.1 * RING - 0.1 * np.eye(N), RANDOM[1]], [0, 0.7]),
    "ring": qp.DelaySystem([-0.1 * np.eye(N), -RING], [0, 0.7]),  # its roots are double
}
ON_CIRCLE = (1, -1, 1j, -0.6 - 0.75j, 0)


def in_balls(matrices, s, weights=None):
    """The scaled matrix that a `MatrixSum` stands for. ``weights`` gives (weight, delay) for each k."""
    total = 0
    for power, k in zip(*matrices.places, strict=True):
        weight, delay = weights(k) if weights else (1, real(matrices.delays[k].constant))
        entries = zip(matrices.exact()[power, k], matrices._scale, strict=True)
        term = acb_mat([[ball(entry) * real(unit) for entry, unit in zip(*row, strict=True)] for row in entries])
        total = term * (s ** int(power) * weight * (-delay * s).exp()) + (total if total != 0 else term * 0)
    return total


def determinant(function, cells):
    return lambda i, t, u: in_balls(function._sum, ball(cells.centers[i]) + real(cells.radii[i]) * t).det()


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("turning", [False, True])
def test_the_determinant_on_discs(name, turning):
    function = LargeDeterminant(SYSTEMS[name]._pencil)
    centers, radii = (own.ravel() for own in np.meshgrid([0.3 + 1.1j, -2 + 40j], [1e-30, 1e-4, 0.05, 0.2, 2]))
    cells = Cells(centers, radii, turning=turning)
    f = function.enclose(cells, 3)
    assert (f.error[:2] < 1e-5 * np.abs(f.coefs[0, :2])).all()
    assert_encloses(f, determinant(function, cells), ON_CIRCLE)


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("precise", [False, True])
def test_the_determinant_around_its_roots(name, precise):
    system = SYSTEMS[name]
    function, roots = LargeDeterminant(system._pencil), qp.roots(system, (-9, 3, 0.1, 12)).roots[:2]
    centers, radii = (own.ravel() for own in np.meshgrid(roots, [1e-13, 1e-9, 1e-6, 1e-3]))
    cells = Cells(centers, radii, precise=precise)
    f = function.enclose(cells, 2)
    assert (f.error < 0.1 * np.abs(f.coefs).max(axis=0))[radii == 1e-6].all()
    assert_encloses(f, determinant(function, cells), ON_CIRCLE)


def test_the_determinant_over_parameters():
    k = qp.parameter("k")
    family = qp.DelaySystem([RANDOM[0] + k * RING, RANDOM[1] / k], [0, "tau"])
    (factor,) = SystemModes(family).factors
    function = factor.function(["k", "tau"], {"k": 1, "tau": 1})
    root = qp.roots(family(k=1.5, tau=0.75), count=1).roots[0]
    centers, radii = (own.ravel() for own in np.meshgrid([root, 0.4 + 2j], [1e-8, 1e-3, 0.03]))
    cells = Cells(centers, radii, None, np.outer([1.5, 0.75], np.ones(6)), np.outer([0.3, 0.1], radii))

    def true(i, t, u):
        gain, tau = (real(cells.values[j, i]) + real(cells.spreads[j, i]) * u[j] for j in (0, 1))

        def weights(place):
            weight, delay = function._sum.weights[place], function._sum.delays[place]
            return gain ** (next(iter(weight.terms))[0][1] if weight.atoms else 0), tau * bool(delay)

        return in_balls(function._sum, ball(centers[i]) + real(radii[i]) * t, weights).det()

    assert_encloses(function.enclose(cells, 1), true, ON_CIRCLE[:3], ((1, 1), (-1, 1), (-1, -1)), lumped=True)


@pytest.mark.parametrize("radius", [1e-12, 1e-6, 1e-3, 0.05, 0.5])
def test_a_model_of_the_zeros_alone_never_hides_a_root(radius):
    for system in SYSTEMS.values():
        roots = qp.roots(system, (-9, 3, 0.1, 12)).roots
        t = 0.9 * np.exp(2.4j * np.arange(len(roots)))
        cells = Cells(roots - radius * t, np.full(len(roots), radius), zeros_only=True)
        f = LargeDeterminant(system._pencil).enclose(cells, 1)
        assert (np.abs(f.coefs[0] + f.coefs[1] * t) <= f.error + np.abs(f.coefs[1]) * 2e-15 / radius).all()


@pytest.mark.parametrize("name", ["dense", "stiff"])
def test_the_transfer_matrix(name):
    B, C = RANDOM[2, :, :2], RANDOM[2, 2:]
    system = qp.DelaySystem(SYSTEMS[name].A, [0, 0.7], B=[B, B[::-1]], input_delays=[0, 0.2], C=C, D=np.eye(3, 2))
    matrices = rosenbrock_sum(system)
    middles, radii = (own.ravel() for own in np.meshgrid([1.3, 400], [1e-9, 0.003, 0.02]))
    boxes = Boxes.between(middles - radii, middles + radii)
    (middles, radii), G = boxes.middles_and_radii(0), MatrixGain(matrices, (0, np.inf)).on(boxes)
    known = {}

    def true(place, t, u):
        i, row, column = np.unravel_index(place, G.places.shape)
        if (key := (i, float(t.real))) not in known:
            T = in_balls(matrices, acb(0, real(middles[i]) + real(radii[i]) * t.real)).tolist()
            M, B, C, D = (
                acb_mat([own[b] for own in T[a]])
                for a in (slice(N), slice(N, None))
                for b in (slice(N), slice(N, None))
            )
            known[key] = D - C * M.solve(B)
        return known[key][int(row), int(column)]

    assert_encloses(G.f, true, (0.999, -0.999, 0.25))


@pytest.mark.parametrize("seed", range(6))
def test_a_gain_is_never_proved_below_what_it_reaches(seed):
    rng, shape = np.random.default_rng(seed), [(2, 2), (3, 1), (2, 4), (9, 8)][seed % 4]
    steps = (10.0 ** -(1 + seed % 3)) ** np.arange(6)[:, None, None]
    coefs = (rng.normal(size=(6, *shape)) + 1j * rng.normal(size=(6, *shape))) * steps
    highest = np.linalg.norm(
        np.tensordot(np.linspace(-1, 1, 2001)[:, None] ** np.arange(6), coefs, 1), 2, axis=(1, 2)
    ).max()
    G = TaylorMatrix.of(Taylor(coefs.reshape(6, -1), np.zeros(coefs[0].size)), *shape)
    assert not stays_below(G, highest * (1 - 1e-12))[0] and stays_below(G, highest * (1 + 30 * steps[2, 0, 0]))[0]


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("x", [-1.7, -0.3, 0.5])
def test_no_root_lies_beyond_the_tail_radius(name, x):
    radius, roots = LargeDeterminant(SYSTEMS[name]._pencil).tail_radius(x), qp.roots(SYSTEMS[name], right_of=x).roots
    assert (np.abs(roots) < radius).all() and radius < 60


def test_norms_of_matrices():
    for matrix in (RANDOM[0], RANDOM[0] + 1j * RANDOM[1], -1e6 * RING, np.diag([3.0, -1, 0.1])):
        sigma = np.linalg.svd(matrix, compute_uv=False)
        assert sigma[0] <= spectral_bound(matrix) < 1.06 * sigma[0]
        assert schatten_four(matrix) == pytest.approx((sigma**4).sum() ** 0.25, rel=1e-8)
        excess = largest_real_part(matrix) - np.linalg.eigvalsh(matrix + matrix.conj().T)[-1] / 2
        assert 0 < excess < 1e-10 * sigma[0]


def test_a_product_that_cancels_keeps_its_digits():
    A, X = -1234567.1 * RING, np.ones((N, 1)) + 1e-9j * RANDOM[0, :, :1] + 1e-9 * RANDOM[1, :, :1]
    exact = np.vectorize(lambda entry: Fraction(repr(float(entry))))(A)
    tails = (exact - np.vectorize(Fraction)(A)).astype(float)
    true = acb_mat([[ball(entry) for entry in row] for row in exact]) * acb_mat([[ball(x)] for x in X[:, 0]])
    for given, most in ((None, 1e-8), (tails, 1e-13)):
        product, error = accurate_product(A, X, given)
        assert all(abs(true[i, 0] - ball(product[i, 0])) <= real(error[i, 0]) < most for i in range(N))
