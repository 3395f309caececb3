"""Proved bounds of the norms of stacks of matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.rounding import MANY, rounding, up
from qpspec.kernel.taylor import Floats


def frobenius(matrices: NDArray[Any]) -> Floats:
    """At least the Frobenius norms, also where squares underflow."""
    squares = sum(np.einsum("...ij,...ij->...", part, part) for part in (matrices.real, matrices.imag))
    return np.asarray(up(np.sqrt(squares), MANY) + 1e-150)


def norm_bounds(matrices: NDArray[Any]) -> tuple[Floats, Floats]:
    """Bounds of the 2-norms of a stack, from a computed SVD that is not trusted.

    ``|G v| / |v| <= |G| <= |U| |V| sigma + |G - U S V|``, and ``|U|**2 <= 1 + |U* U - I|``.
    """
    finite = np.isfinite(matrices).all(axis=(1, 2))
    G = np.where(finite[:, None, None], matrices, 0)
    left, sigma, right = np.linalg.svd(G, full_matrices=False)
    rank, gamma = sigma.shape[1], rounding(2 * max(G.shape[1:]) + 12)
    skew = frobenius(left.conj().swapaxes(1, 2) @ left - np.eye(rank))
    skew += frobenius(right @ right.conj().swapaxes(1, 2) - np.eye(rank)) + 2 * gamma * rank
    misfit = frobenius(G - left * sigma[:, None] @ right) + gamma * (1 + skew) * rank * sigma[:, 0]
    image = np.linalg.norm(G @ right[:, :1].conj().swapaxes(1, 2), axis=(1, 2))
    lower = image * (1 - skew - gamma) - gamma * (1 + skew) * frobenius(G) - 1e-150  # its squares may underflow
    return np.where(finite & (lower < np.inf), lower, 0), np.where(finite, sigma[:, 0] * (1 + skew) + misfit, np.inf)


def product_steps(length: int) -> int:
    """The steps that bound the error of a complex inner product of this length, summed in any order."""
    return 3 * length + 8


def schatten_four(matrices: NDArray[Any]) -> Floats:
    """At least ``(sum sigma**4)**(1/4)``, which lies between the spectral and the Frobenius norm."""
    from scipy.linalg.blas import zherk

    gram = np.zeros(matrices.shape[:-2])
    for place in np.ndindex(gram.shape):
        half = zherk(1, matrices[place].T)  # its upper triangle
        gram[place] = 2 * np.vdot(half.T, half.T).real - half.diagonal().real @ half.diagonal().real
    gram = up(np.sqrt(gram), MANY) + 1e-150
    return np.asarray(up(np.sqrt(gram + rounding(product_steps(matrices.shape[-2]), frobenius(matrices) ** 2))))


def spectral_bound(matrix: NDArray[Any]) -> float:
    """At least the 2-norm; without an SVD where the sums of the moduli are nearly as good."""
    moduli = np.abs(matrix)
    quick = up(float(np.sqrt(moduli.sum(axis=0).max(initial=0)) * np.sqrt(moduli.sum(axis=1).max(initial=0))), MANY)
    return (
        quick
        if quick <= 1.05 * np.linalg.norm(matrix, axis=0).max(initial=0)
        else float(norm_bounds(matrix[None])[1][0])
    )


def largest_real_part(matrix: NDArray[Any]) -> float:
    """At least ``Re v* A v`` for unit vectors: the norm of the Hermitian part, once a shift has made it positive."""
    hermitian = (matrix + matrix.conj().T) / 2
    shift = float(np.abs(hermitian).sum(axis=0).max())
    shifted = hermitian + shift * np.eye(len(matrix))
    return float(up(norm_bounds(shifted[None])[1][0]) - shift + rounding(8, frobenius(matrix) + 2 * shift))


def accurate_product(A: NDArray[Any], X: NDArray[Any], tails: NDArray[Any] | None) -> tuple[NDArray[Any], Floats]:
    """``(A + tails) @ X`` and bounds of its errors, which do not grow with the cancellation in the sums.

    Without ``tails``, A stands for any matrix that rounds to it. Rounded to 19 bits below the largest entry of each
    row of A and column of X, the two have a product that is exact in doubles. The rest is ``2**-19`` times smaller.
    """
    length = A.shape[-1]
    A_high, X_high = _high_part(A, -1), _high_part(X, -2)
    A_low, X_low = A - A_high if tails is None else A - A_high + tails, X - X_high
    product = _times(A_high, X_high) + (_times(A_high, X_low) + _times(A_low, X))
    small = np.abs(A_high) @ np.abs(X_low) + np.abs(A_low) @ np.abs(X)
    stored = rounding(2 if tails is None else rounding(4), np.abs(A) @ np.abs(X))
    error = rounding(product_steps(length) + 8, small) + rounding(3, np.abs(product)) + stored
    return product, up(error, MANY) + (1e-290 if length < 2**13 else np.inf)


def _high_part(matrices: NDArray[Any], axis: int) -> NDArray[Any]:
    unit = np.ldexp(1.0, np.maximum(np.frexp(np.abs(matrices).max(axis=axis, keepdims=True))[1] - 19, -500))
    return np.asarray(np.rint(matrices / unit) * unit)


def _times(A: NDArray[Any], X: NDArray[Any]) -> NDArray[Any]:
    """``A @ X`` for a complex X, without making a real A complex."""
    return np.asarray(A @ X if np.iscomplexobj(A) else (A @ np.ascontiguousarray(X).view(float)).view(complex))
