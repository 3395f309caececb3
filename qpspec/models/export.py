"""Models without delays, as the systems of python-control and `scipy.signal`."""

from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import InputError
from qpspec.models.exact import reciprocal, to_number
from qpspec.models.factors import Product

HAS_DELAYS = (
    "the model has delays, which other libraries cannot hold; approximate them first with qp.pade(model, order)"
)


def exported(library: str, kind: str, arrays: tuple[NDArray[Any], ...]) -> Any:
    """``library.kind(*arrays)``."""
    if library == "control" and any(map(np.iscomplexobj, arrays)):
        raise InputError("python-control needs real coefficients, but the model has complex ones")
    if not all(np.isfinite(array).all() for array in arrays):
        raise InputError("a coefficient is beyond the range of doubles")
    try:
        module = import_module(library)
    except ImportError as error:
        raise ImportError("to_control needs python-control: pip install control") from error
    return getattr(module, kind)(*arrays)


def coefficients(num: Product, den: Product) -> tuple[NDArray[Any], ...]:
    """Of a rational function, in descending powers, with a monic denominator."""
    if num.is_distributed or den.is_distributed or any(delay for product in (num, den) for delay, _ in product.rows):
        raise InputError(HAS_DELAYS)
    scale = reciprocal(den.leading)
    rows = (product.rows[0][1] if product.gain else (0,) for product in (num, den))
    return tuple(np.array([to_number(c * scale) for c in reversed(row)]) for row in rows)


def explicit_matrices(E: Any, A: Any, B: Any, C: Any, D: Any, algebraic: list[int]) -> tuple[NDArray[Any], ...]:
    """``(A, B, C, D)`` of ``E x' = A x + B u`` of index one, whose ``algebraic`` rows of E are zero.

    The new states are ``z = E x`` in the other rows; without algebraic rows they are x itself.
    """
    kept = np.delete(np.arange(len(E)), algebraic)
    if not algebraic:
        return np.linalg.solve(E, A), np.linalg.solve(E, B), C, D
    inverse = np.linalg.inv(np.vstack([E[kept], A[algebraic]]))
    from_states, from_inputs = inverse[:, : len(kept)], -inverse[:, len(kept) :] @ B[algebraic]
    return A[kept] @ from_states, B[kept] + A[kept] @ from_inputs, C @ from_states, D + C @ from_inputs
