"""`eigenvectors`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import InputError, InputTypeError
from qpspec.analysis.roots.result import Spectrum
from qpspec.io.coercion import as_model
from qpspec.models.evaluation import as_points
from qpspec.models.state_space.delay_system import DelaySystem

_MOST_RESIDUAL = 1e-4
_SAME_EIGENSPACE = 1e-9


def eigenvectors(system: Any, roots: Any, *, left: bool = False) -> NDArray[np.complex128]:
    """Unit vectors v with ``system.characteristic_matrix(root) @ v = 0``: the shapes of the modes ``v exp(root*t)``.

    Parameters
    ----------
    system
        A `DelaySystem`.
    roots
        A `Spectrum`, an array of roots, or one root.
    left
        Return vectors w with ``w.conj() @ system.characteristic_matrix(root) = 0`` instead.

    Returns
    -------
    A column for each root, as in `numpy.linalg.eig`, or one vector for one root; its largest entry is positive. A
    multiple root of a `Spectrum` has as many columns as its multiplicity, and so has a root that an array repeats.
    They are orthogonal as far as the root has eigenvectors; at a defective root the last one is repeated.

    Examples
    --------
    >>> eigenvectors(DelaySystem([[0, 1], [-2, -3]]), -1).real.round(4)
    array([ 0.7071, -0.7071])
    """
    system = as_model(system)
    if not isinstance(system, DelaySystem):
        raise InputTypeError(f"eigenvectors needs a DelaySystem, not a {type(system).__name__}, which has no state")
    points = np.repeat(roots.roots, roots.multiplicities) if isinstance(roots, Spectrum) else as_points(roots)
    if points.ndim > 1 or not np.isfinite(points).all():
        raise InputError("roots must be one finite number, or a flat array of them")
    vectors = np.empty((system.states, points.size), dtype=complex)
    for root in set(points.ravel().tolist()):
        places = np.flatnonzero(points == root)
        space = _null_space(system, root, left)
        vectors[:, places] = space[:, np.minimum(np.arange(len(places)), space.shape[1] - 1)]
    # Among entries of equal size the first counts as the largest, whatever the rounding.
    largest = vectors[np.abs(vectors).round(12).argmax(axis=0), np.arange(points.size)]
    vectors *= largest.conj() / np.abs(largest)
    return vectors if points.ndim else vectors[:, 0]


def _null_space(system: DelaySystem, root: complex, left: bool) -> NDArray[Any]:
    """Singular vectors, with rows and columns scaled by the size of their terms so that units do not matter."""
    pencil = system._pencil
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
