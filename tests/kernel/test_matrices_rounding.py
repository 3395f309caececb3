"""The steps of the matrix proofs one by one, on inputs without errors."""

import numpy as np
import pytest
from containment import assert_encloses, ball, complexes, exact_model, exactly, member, real

from qpspec.kernel.matrices import singular_values
from qpspec.kernel.matrices.near_identity import Deviation, Inverse, Weights, with_blame
from qpspec.kernel.matrices.norms import accurate_product, largest_real_part
from qpspec.kernel.matrices.schur import complement
from qpspec.kernel.matrices.singular_values import TaylorMatrix


def dot(row, column):
    return sum(ball(a) * ball(b) for a, b in zip(row, column, strict=True))


def test_the_product_with_an_inverse():
    matrices = complexes(np.random.default_rng(0), 8, 1, 1)
    inverse = Inverse.of(matrices)
    for R, M, error in zip(inverse.matrix, matrices, inverse.errors(np.abs(matrices)), strict=True):
        assert abs(ball((R @ M)[0, 0]) - dot(R[0], M[0])) <= real(error[0])


@pytest.mark.parametrize("size", [1e-9, 0.01, 0.5])
@pytest.mark.parametrize("has_drift", [False, True])
def test_the_logarithm_of_a_determinant_near_one(size, has_drift):
    f = exact_model(np.array([[1.0], [size * (not has_drift)], [0]]), np.full((2, 1), size / 2) if has_drift else None)
    weights, one = Weights.of([f], 2), np.ones((1, 1))
    deviation = Deviation(np.zeros(1), weights.reach[0], weights.reach[0], one, one + 0j, one[None] + 0j, one)
    assert_encloses(deviation.logarithm(weights, 1), lambda *at: member(f, *at).log())


def test_a_remainder_is_kept_whole_where_no_side_is_to_blame():
    f = exact_model(np.ones((1, 1)), np.zeros((2, 1)))
    blamed = with_blame(f, np.ones(1), Weights.of([f], 0).shares(np.ones((1, 1))))
    assert 1 <= blamed.drift.spread[0] < 1.001


@pytest.mark.parametrize("size", [0, 0.3])
def test_a_schur_complement_that_cancels(size):
    """Of ``[[1 + size t, b], [c, d]]``, where d is nearly ``b c``."""
    for b, c in np.random.default_rng(1).random((8, 2)):
        terms = np.array([[[[1, b], [c, b * c]], [[size, 0], [0, 0]]]])
        weights = Weights.of([exact_model(np.ones((1, 1))), exact_model(np.array([[0.0], [1.0]]))], 1)
        deviation = Deviation(None, None, np.array([size]), None, None, None, np.ones((1, 1)))
        S = complement(weights, terms, 0 * terms, np.ones((1, 1, 1), dtype=complex), deviation)
        assert_encloses(S, lambda i, t, u, b=b, c=c: real(b * c) - real(b) * real(c) / (1 + real(size) * t))


@pytest.mark.parametrize("cancels", [False, True])
@pytest.mark.parametrize("lost", [None, 0.0])
def test_accurate_products(cancels, lost):
    rng = np.random.default_rng(2)
    A, X = rng.normal(size=(8, 1, 3)), complexes(rng, 8, 3, 1)
    if cancels:
        X[:, 2] -= (A @ X)[:, 0] / A[:, :, 2]
    product, error = accurate_product(A, X, lost if lost is None else lost * A)
    moved = 1 + real(2.0**-54) * (lost is None)
    for i in range(8):
        true = dot(A[i, 0, :2], X[i, :2, 0]) + dot(A[i, 0, 2:], X[i, 2:, 0]) * moved
        assert abs(true - ball(product[i, 0, 0])) <= real(error[i, 0, 0])


def test_the_largest_real_part_beside_a_large_shift():
    assert -1 < largest_real_part(np.array([[-1, 1e-20], [1e-20, -1]])) < -1 + 1e-13


@pytest.mark.parametrize("size", [1, 1e-170])
def test_a_matrix_of_models_times_a_constant_one(size):
    rng = np.random.default_rng(3)
    f, V = exact_model(complexes(rng, 2, 3) * size), complexes(rng, 1, 3, 2) * size
    product = TaylorMatrix.of(f, 1, 3).times(V).f
    assert_encloses(product, lambda i, t, u: dot([member(f, k, t, u) for k in range(3)], V[0, :, i]))


def test_inner_products_of_unit_vectors():
    V = np.linalg.qr(complexes(np.random.default_rng(4), 3, 3))[0]
    inner = singular_values._inner(V[None], V[None])
    assert_encloses(inner, lambda i, t, u: dot(V[:, i // 3].conj(), V[:, i % 3]))


def test_a_pivot_whose_terms_round_away_is_not_positive():
    pivot = exact_model(np.array([[1 + 2.0**-52, 0, 0, -1, -1e-16, -1e-16, -1e-16]]).T)
    assert member(pivot, 0, 1, ()).real < 0
    assert not singular_values._is_positive(TaylorMatrix.of(pivot, 1, 1))[0]


def test_the_logarithm_has_room_for_the_rounding_of_the_determinant_of_the_inverse():
    inverse, none = Inverse.of(complexes(np.random.default_rng(5), 8, 1, 1)), np.zeros((8, 1))
    deviation = Deviation(none[:, 0], none[:, 0], none[:, 0], none, none + 0j, none[:, None] + 0j, none + 1)
    log = deviation.logarithm(Weights.of([exact_model(np.ones((1, 8)))], 1), 1)
    for i, R in enumerate(inverse.matrix.ravel()):
        assert abs((ball(R) * ball(inverse.mantissa[i]) * 2.0 ** inverse.exponent[i]).log()) <= real(log.error[i])
