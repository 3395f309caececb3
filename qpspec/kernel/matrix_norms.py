"""Proved bounds of the norms of stacks of matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.rounding import MANY, rounding, up
from qpspec.kernel.taylor import Floats


def frobenius(matrices: NDArray[Any]) -> Floats:
    """At least the Frobenius norms, also where squares underflow."""
    return np.asarray(up(np.sqrt((np.abs(matrices) ** 2).sum(axis=(-2, -1))), MANY) + 1e-150)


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
