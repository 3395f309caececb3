"""What rules a large pencil far from the origin: its tail, and its difference operators."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import InputError, LimitError
from qpspec.functions.matrices.matrix_sum import MatrixSum
from qpspec.functions.matrices.root_bounds import RootBounds, delayed_ranges
from qpspec.functions.neutral.operator import DifferenceOperator
from qpspec.kernel.intervals import Bounds
from qpspec.kernel.rounding import down, rounding
from qpspec.kernel.taylor import Complexes, Floats
from qpspec.models.state_space.descriptor import Constraints, index_one_constraints, leading_terms
from qpspec.models.state_space.determinant import diagonal_blocks, multivariate_determinant
from qpspec.models.state_space.pencil import QUICK_BLOCK, QUICK_WORK, Pencil


class LeadingForm:
    """The pencil as ``s N + L`` with an invertible undelayed N."""

    def __init__(self, pencil: Pencil) -> None:
        try:
            self._constraints = index_one_constraints(pencil)
        except InputError:
            raise InputError("the zeros of a large system without an invertible, undelayed D need a region") from None
        self._pencil, form = pencil, MatrixSum.of(pencil).leading_form(self._constraints)
        self.degree = pencil.size - len(self._constraints)
        self.values, self._times = form.values, pencil.times[form.places[1]]
        self._bounds = RootBounds(form.values[form.places], form.places[0] == 1)

    def radius(self, x: float) -> float | None:
        return self._bounds.radius(x, delayed_ranges(self._times, x))

    def operators(self, is_estimate: bool) -> list[DifferenceOperator]:
        if not self.values[1, 1:].any():
            return []
        return [operator for _, operator in block_operators(self._pencil, self._constraints, is_estimate)]


def block_operators(
    pencil: Pencil, constraints: Constraints, is_estimate: bool = False
) -> list[tuple[int, DifferenceOperator]]:
    """The determinants of the diagonal blocks of N that have delays, each after one of its columns.

    A block that is too large to expand is left a matrix.
    """
    leading, found = leading_terms(pencil.exact, constraints)[0], []
    for rows, columns in diagonal_blocks(np.asarray(leading.astype(bool).any(axis=0))) or ():
        block = leading[:, rows[:, None], columns]
        if not (used := [k for k in range(1, len(block)) if block[k].any()]):
            continue
        try:
            if len(rows) > QUICK_BLOCK:
                raise LimitError("too large")
            terms = multivariate_determinant(block[[0, *used]], QUICK_WORK)
            operator = DifferenceOperator.in_variables(terms, [pencil.delays[k] for k in used])
        except LimitError:
            matrices = block[[0, *used]].astype(float if pencil.is_real else complex)
            operator = MatrixOperator(MatrixPolydisc(matrices, pencil.times[used], is_estimate))
        if operator:
            found.append((int(columns[0]), operator))
    return found


class MatrixPolydisc:
    """``N[0] + sum_k N[k] z_k`` for ``|z_k| <= exp(-delays[k] x)``, with the methods of a `Polydisc`.

    If it ``is_estimate``, nothing is tried, and the estimate of its abscissa stands.
    """

    def __init__(self, N: NDArray[Any], delays: Floats, is_estimate: bool) -> None:
        self._N, self.delays, self.degree, self.is_estimate = N, delays, N.shape[1], is_estimate
        self._bounds = RootBounds(N, np.ones(len(N), dtype=bool))
        self.abscissa: Bounds | None = None

    def floor(self, x: float) -> float:
        """A lower bound of the least singular value in some basis; 0 if none is found."""
        if self.is_estimate:
            return 0.0
        return max(down(1 - self._bounds.contraction(delayed_ranges(np.append(0.0, self.delays), x))), 0.0)

    @cached_property
    def _G(self) -> NDArray[Any]:
        return np.linalg.solve(self._N[:1], self._N[1:])

    def companions(self, z: Complexes) -> Complexes:
        return np.asarray(-np.tensordot(z, self._G, 1))

    def has_zero(self, x: float, angles: Floats) -> bool:
        """True proves that it is singular somewhere inside: at z over an eigenvalue of modulus above 1."""
        exponents = -x * self.delays
        z = down(np.exp(exponents - rounding(4, np.abs(exponents))), 64) * np.exp(1j * angles)
        return self._bounds.least_spectral_radius(np.append(0, z), np.eye(len(self._N))[0]) > 1


class MatrixOperator(DifferenceOperator):
    """An operator that is known only by its ``polydisc``."""

    is_expanded = False

    def __init__(self, polydisc: Any) -> None:
        super().__init__(None, polydisc)

    def floor(self, x: float) -> float:
        assert self.polydisc
        return self.polydisc.floor(x)
