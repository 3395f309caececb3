"""Bounds of norms against the closed form for two columns."""

import numpy as np
import pytest
from containment import ball, complexes, exactly, real

from qpspec.kernel.matrices.norms import frobenius, norm_bounds


@pytest.mark.parametrize("size", [1, 1e-160, 1.2e-162, 1e-320, 1e150])
@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (2, 2), (5, 2)])
def test_norms_lie_between_their_bounds(size, shape):
    matrices = complexes(np.random.default_rng(0), 12, *shape) * size
    for matrix, lower, upper, whole in zip(matrices, *norm_bounds(matrices), frobenius(matrices), strict=True):
        x, y = ([ball(entry) for entry in column] for column in (*matrix.T, 0 * matrix[:, 0])[:2])
        a, b, c = (abs(sum(p * q.conjugate() for p, q in zip(*pair, strict=True))) for pair in ((x, x), (y, y), (x, y)))
        norm = ((a + b) / 2 + (((a - b) / 2) ** 2 + c * c).sqrt()).sqrt()
        assert real(lower) <= norm <= real(upper)
        assert (a + b).sqrt() <= real(whole)
        assert size != 1 or upper - lower < 1e-13 * upper


def test_a_matrix_that_overflowed_has_no_bounds():
    lower, upper = norm_bounds(np.array([[[np.inf]], [[np.nan]], [[1e200]]]))
    assert (lower <= [0, 0, 1e200]).all() and (upper >= [np.inf, np.inf, 1e200]).all()
