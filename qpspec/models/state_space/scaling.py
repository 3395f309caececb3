"""Changes of units that make a pencil's matrices well conditioned."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec.models.state_space.determinant import diagonal_blocks


def equilibration(values: NDArray[Any], delays: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Powers of two for the rows and for the columns of a pencil, which undo the units of equations and variables.

    The columns balance ``|M^-1| |M|`` at one point, which scaling the rows leaves as it is.
    """
    moduli = np.abs(values).sum(axis=1)
    speeds = moduli[0][moduli[1] > 0] / moduli[1][moduli[1] > 0]
    s = (0.137 + 0.83j) * (1 / delays[-1] if delays[-1] else np.median(speeds[speeds > 0]) if speeds.any() else 1)
    sizes = moduli[0] + abs(s) * moduli[1]
    matrix = np.tensordot(np.outer([1, s], np.exp(-s * delays)), values, 2)
    units, is_joined = np.ones(len(matrix)), np.zeros(matrix.shape, dtype=bool)
    # Between diagonal blocks one direction is zero but for rounding, which must not be balanced against the other.
    for _, columns in diagonal_blocks(sizes > 0) or ():
        is_joined[columns[:, None], columns] = True
    for _ in range(2):  # the first inverse may be spoilt by the very units that it is to find
        rows = 1 / (sizes * units).max(axis=1, keepdims=True)
        condition = np.abs(inverses((rows * matrix * units)[None])[0]) @ (rows * sizes * units)
        if np.isfinite(condition).all():
            units *= balancing(condition * is_joined)[0]
    return np.ldexp(1.0, -np.frexp((sizes * units).max(axis=1))[1]), units


def inverses(matrices: NDArray[Any]) -> NDArray[Any]:
    """The inverses of a stack; zero for a singular matrix."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.zeros_like(matrices)
        return np.concatenate([inverses(half) for half in np.array_split(matrices, 2)])


def balancing(moduli: NDArray[Any]) -> NDArray[Any]:
    """Powers of two ``d[j] / d[i]`` that even out the rows and columns of a matrix with these ``moduli``."""
    from scipy.linalg import matrix_balance

    scale = matrix_balance(moduli - np.diag(moduli.diagonal()), permute=False, separate=True)[1][0]
    return np.asarray(scale / scale[:, None])
