"""The vectors that a pencil annuls at a root."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import InputError
from qpspec.models.state_space.pencil import Pencil

_MOST_RESIDUAL = 1e-4
_SAME_EIGENSPACE = 1e-9


def null_space(pencil: Pencil, root: complex, left: bool) -> NDArray[Any]:
    """Singular vectors, with rows and columns scaled by the size of their terms so that units do not matter."""
    with np.errstate(all="ignore"):
        s = root if root.imag or not pencil.is_real else root.real
        weights = np.exp(-s * pencil.times)
        matrix = np.tensordot(np.outer([1, s], weights), pencil.values, 2)
        sizes = np.tensordot(np.outer([1, abs(s)], np.abs(weights)), np.abs(pencil.values), 2)
    if not np.isfinite(sizes).all():
        raise InputError(f"the characteristic matrix overflows at {root:.6g}")
    if left:
        matrix, sizes = matrix.conj().T, sizes.T
    # A root near 0 has an absolute error, which must not be scaled up into a whole row.
    sizes = sizes + 1e-9 * sizes.max() * np.abs(pencil.values[1, 0].T if left else pencil.values[1, 0]).astype(bool)
    rows = 1 / np.where(sizes.any(axis=1), sizes.max(axis=1), 1)[:, None]
    columns = 1 / np.where(sizes.any(axis=0), (rows * sizes).max(axis=0), 1)
    _, singular, vectors = np.linalg.svd(rows * matrix * columns)
    if singular[-1] > _MOST_RESIDUAL:
        raise InputError(f"{root:.6g} is not a root of the system (relative residual {singular[-1]:.1e})")
    count = np.count_nonzero(singular <= max(_SAME_EIGENSPACE, 10 * singular[-1]))
    return np.asarray(np.linalg.qr(columns[:, None] * vectors[::-1][:count].conj().T)[0])
