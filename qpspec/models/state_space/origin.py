"""The exact multiplicity of a pencil's root at the origin, without its determinant."""

import math
from fractions import Fraction

import numpy as np

from qpspec._support.errors import LimitError
from qpspec.models.state_space.descriptor import dependent_rows, has_full_row_rank
from qpspec.models.state_space.pencil import Pencil

_LONGEST_CHAIN = 4


def origin_order(pencil: Pencil) -> int:
    """At most the multiplicity, and equal to it unless the exact elimination is too costly or a Jordan chain too long.

    The block Toeplitz matrix of the first k Maclaurin coefficients has the nullity ``sum min(k, length)`` over the
    Jordan chains at 0.
    """
    if has_full_row_rank(pencil.values[0].sum(axis=0)):
        return 0
    order, coefficients = 0, []
    for k in range(_LONGEST_CHAIN):
        weights = [
            [
                (-delay) ** (k - power) * Fraction(1, math.factorial(k - power)) if k >= power else 0
                for delay in pencil.delays
            ]
            for power in (0, 1)
        ]
        coefficients.append(
            sum(w * M for ws, Ms in zip(weights, pencil.exact, strict=True) for w, M in zip(ws, Ms, strict=True) if w)
        )
        zero = np.zeros_like(pencil.exact[0, 0])
        toeplitz = np.block(
            [[zero + coefficients[i - j] if i >= j else zero for j in range(k + 1)] for i in range(k + 1)]
        )
        if k and np.linalg.matrix_rank(toeplitz.astype(complex)) >= len(toeplitz) - order:
            break
        try:
            nullity = len(dependent_rows(toeplitz.tolist()))
        except LimitError:
            break
        if nullity == order:
            break
        order = nullity
    return order
