"""A sum of delayed matrices, dense or sparse."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import LimitError
from qpspec._support.limits import MAX_COORDINATE
from qpspec.models.exact import Exact, exact, to_number

MAX_STATES = 2000  # of a dense matrix
MAX_SPARSE_STATES = 10**7

Place: TypeAlias = tuple[int, int, int]  # term, row, column


@dataclass(frozen=True, eq=False)
class MatrixTerms:
    """``sum_k stored[k] * exp(-delays[k]*s)``, in the order given.

    ``stored`` is a stack of doubles, or a tuple of SciPy's CSR arrays. An entry means the shortest decimal of its
    double, unless ``given`` holds its exact value, of which the double is the nearest.
    """

    stored: Any
    delays: tuple[Fraction, ...]
    given: Mapping[Place, Exact] = field(default_factory=dict)

    def __post_init__(self) -> None:
        parts = [a for m in self.stored for a in (m.data, m.indices, m.indptr)] if self.is_sparse else [self.stored]
        for array in parts:
            array.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return MatrixTerms, (self.stored, self.delays, self.given)

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.stored, tuple)

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.stored[0].shape if self.is_sparse else self.stored.shape[1:]
        return rows, columns

    @property
    def is_real(self) -> bool:
        return not any(map(np.iscomplexobj, self.stored))

    @property
    def is_zero(self) -> bool:
        return not (any(matrix.nnz for matrix in self.stored) if self.is_sparse else self.stored.any())

    @cached_property
    def values(self) -> NDArray[Any]:
        """The matrices as one dense stack."""
        if not self.is_sparse:
            return np.asarray(self.stored)
        require_dense_size(self.shape)
        stack = np.array([matrix.toarray() for matrix in self.stored])
        stack.flags.writeable = False
        return stack

    @property
    def sparse(self) -> tuple[Any, ...]:
        """The matrices as CSR arrays."""
        return tuple(self.stored if self.is_sparse else map(sparse_matrix, self.stored))

    @cached_property
    def exact(self) -> NDArray[Any]:
        """The entries as exact numbers. Made on demand, since large systems never need them."""
        entries, filled = np.zeros(self.values.shape, dtype=object), self.values != 0
        entries[filled] = [exact(value) for value in self.values[filled].tolist()]
        for place, value in self.given.items():
            entries[place] = value
        return entries

    @property
    def times(self) -> NDArray[np.float64]:
        times = np.array([float(delay) for delay in self.delays])
        times.flags.writeable = False
        return times

    def entries(self) -> Iterator[tuple[Place, Any]]:
        """The non-zero entries: floats, which mean their shortest decimals, or exact numbers."""
        for k, matrix in enumerate(self.stored):
            if self.is_sparse:
                listed = matrix.tocoo()
                rows, columns, data = listed.row, listed.col, listed.data
            else:
                rows, columns = np.nonzero(matrix)
                data = matrix[rows, columns]
            for i, j, value in zip(rows.tolist(), columns.tolist(), data.tolist(), strict=True):
                yield (k, i, j), self.given.get((k, i, j), value)

    def __call__(self, points: NDArray[Any]) -> NDArray[Any]:
        """A dense matrix for each of the flat array of ``points``."""
        return np.tensordot(np.exp(-np.outer(points, self.times)), self.values, 1)

    def sparse_at(self, s: complex) -> Any:
        """The sparse matrix at one point."""
        weighted = (z * matrix for z, matrix in zip(np.exp(-s * self.times), self.sparse, strict=True))
        return sum(weighted, sparse_matrix(self.shape))

    def window(self, rows: slice, columns: slice) -> MatrixTerms:
        kept_rows, kept_columns = range(self.shape[0])[rows], range(self.shape[1])[columns]
        given = {
            (k, kept_rows.index(i), kept_columns.index(j)): value
            for (k, i, j), value in self.given.items()
            if i in kept_rows and j in kept_columns
        }
        stored = tuple(m[rows, columns] for m in self.stored) if self.is_sparse else self.stored[:, rows, columns]
        return MatrixTerms(stored, self.delays, given)

    def filled(self, entries: Mapping[Place, Any], name: str) -> MatrixTerms:
        """With ``entries``, floats or exact numbers, in places that are zero so far."""
        if not entries:
            return self
        doubles, given = [], dict(self.given)
        for place, value in entries.items():
            doubles.append(double := value if isinstance(value, float | complex) else to_number(value))
            if not abs(double) <= MAX_COORDINATE:
                raise LimitError(f"{name} is above the limit of {MAX_COORDINATE:g}")
            if value and not double:
                raise LimitError(f"{name} is too small for a double")
            if double is not value and exact(double) != value:
                given[place] = value
        data, (terms, rows, columns) = np.array(doubles), np.array(list(entries)).T
        data = data if data.imag.any() else data.real
        if self.is_sparse:
            added = ((data[own], (rows[own], columns[own])) for own in (terms == k for k in range(len(self.stored))))
            stored: Any = tuple(m + sparse_matrix(a, self.shape) for m, a in zip(self.stored, added, strict=True))
        else:
            stored = self.stored.astype(np.result_type(self.stored, data))
            stored[terms, rows, columns] = data
        return replace(self, stored=stored, given=given)

    def same_as(self, other: MatrixTerms) -> bool:
        if (self.delays, self.shape, self.given) != (other.delays, other.shape, other.given):
            return False
        if self.is_sparse or other.is_sparse:
            return not any((a != b).nnz for a, b in zip(self.sparse, other.sparse, strict=True))
        return np.array_equal(self.stored, other.stored)


def sparse_matrix(source: Any, shape: tuple[int, int] | None = None) -> Any:
    """A CSR array of its own, with each entry stored once and no zeros."""
    from scipy.sparse import csr_array

    matrix = csr_array(source, shape=shape, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def fits_dense(shape: tuple[int, ...]) -> bool:
    return shape[0] * shape[-1] <= MAX_STATES**2


def require_dense_size(shape: tuple[int, ...]) -> None:
    if not fits_dense(shape):
        raise LimitError(
            f"this needs dense matrices, which are limited to {MAX_STATES} rows and columns; of a larger, sparse "
            "system one can have the rightmost roots, the abscissa, the verdict and the frequency response"
        )


def zeros(shape: tuple[int, int], delays: tuple[Fraction, ...] = (), sparse: bool = False) -> MatrixTerms:
    if sparse and delays:
        return MatrixTerms(tuple(sparse_matrix(shape) for _ in delays), delays)
    return MatrixTerms(np.zeros((len(delays), *shape)), delays)


def identity(size: int, sparse: bool = False) -> MatrixTerms:
    if not sparse:
        return MatrixTerms(np.eye(size)[None], (Fraction(0),))
    diagonal = np.arange(size)
    return MatrixTerms((sparse_matrix((np.ones(size), (diagonal, diagonal))),), (Fraction(0),))
