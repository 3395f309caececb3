"""A system's transfer matrix on cells, as the Schur complement of Rosenbrock's matrix."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qpspec.functions.matrices.matrix_sum import MatrixSum
from qpspec.kernel import taylor
from qpspec.kernel.gain.peak import Gain
from qpspec.kernel.matrices.near_identity import Weights, batches, inverted
from qpspec.kernel.matrices.schur import complement
from qpspec.kernel.matrices.singular_values import TaylorMatrix
from qpspec.kernel.subdivision import Boxes


def transfer_matrix(matrices: MatrixSum, weights: Weights, precise: bool = False) -> TaylorMatrix:
    n, terms, count = matrices.states, matrices.terms[None], len(weights.center)
    parts, outputs, inputs = [], terms.shape[2] - n, terms.shape[3] - n
    for batch in batches(np.arange(count), terms):
        own = weights.select(batch)
        inverse, deviation = inverted(own, terms[..., :n, :n])
        f = complement(own, terms, matrices.tails[None] if precise else None, inverse.matrix, deviation)
        parts.append((slice(batch[0] * outputs * inputs, (batch[-1] + 1) * outputs * inputs), f))
    return TaylorMatrix.of(taylor.gathered(parts, count * outputs * inputs)._replace(exponent=0.0), outputs, inputs)


class SingularValueGain(Gain):
    """The largest singular value of the matrices that `on` gives, whose variable t is real."""

    on: Callable[[Boxes], TaylorMatrix]

    def _fit(self, matrices: MatrixSum) -> float:
        """Set the size of a batch, and return the boxes that a search may judge."""
        n, (count, height, width) = matrices.states, matrices.terms.shape
        self.batch = max(4, 60_000 // (count * height * (width - n)))
        return 4e9 / (n**3 / 3 + 300 * count * height * (width - n) + 2e4) + 1500

    def upper(self, boxes: Boxes) -> float:
        if boxes.size > 20 * self.batch:
            return math.inf
        parts = (boxes.select(slice(start, start + self.batch)) for start in range(0, boxes.size, self.batch))
        return max(float(self.on(part).bounds()[1].max()) for part in parts)
