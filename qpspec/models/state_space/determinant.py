"""Exact determinants of matrices of polynomials in s and in delays."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qpspec._support.budget import out_of_time
from qpspec._support.errors import LimitError
from qpspec.models import expansions
from qpspec.models.exact import ComplexFraction, Exact, exact_complex

# A term (key, power, coefficient) stands for coefficient * s**power * z**key. What z is, is up to the caller.
Entry: TypeAlias = Sequence[tuple[int, int, Exact]]
# {key: the polynomial in s at s = 2**bits}: one long integer, so that Python loops over keys only.
Packed: TypeAlias = dict[int, int]
PackedEntry: TypeAlias = list[tuple[int, int, int]]

_OVERHEAD_BITS = 1500  # one pass of the inner loop costs as much as multiplying this many bits by a word


def diagonal_blocks(pattern: NDArray[np.bool_]) -> list[tuple[NDArray[Any], NDArray[Any]]] | None:
    """(rows, columns) of the blocks of the finest block-triangular form; None if the pattern is singular."""
    size = len(pattern)
    columns = np.arange(size)
    if pattern.all():
        return [(columns, columns)]
    if not pattern.diagonal().all():
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import maximum_bipartite_matching

        columns = maximum_bipartite_matching(csr_matrix(pattern), perm_type="column")
        if (columns < 0).any():
            return None
    reach = pattern[:, columns].astype(np.float32)
    while not np.array_equal(reach, further := np.minimum(reach @ reach, 1)):
        reach = further
    leaders = np.argmax(reach * reach.T, axis=1)
    return [(rows := np.flatnonzero(leaders == leader), columns[rows]) for leader in sorted(set(leaders.tolist()))]


def permutation_sign(order: Sequence[int]) -> int:
    places, sign = list(order), 1
    for i in range(len(places)):
        while (j := places[i]) != i:
            places[i], places[j], sign = places[j], j, -sign
    return sign


def determinant(matrix: Sequence[Sequence[Entry]], most_work: float) -> tuple[dict[int, list[Exact]], int]:
    """``({key: ascending integer coefficients}, divisor)``; a `LimitError` beyond ``most_work`` inner steps.

    Rows are scaled to integers, and s is replaced by ``2**bits``. No coefficient of the determinant exceeds the
    product of the rows' sums of absolute coefficients, which is below ``2**(bits - 1)``; so the coefficients are the
    balanced digits of the result. The imaginary unit is one more variable, reduced at the end.
    """
    multiples = [expansions.common_denominator(c for entry in row for _, _, c in entry) for row in matrix]
    is_complex = any(type(c) is ComplexFraction for row in matrix for entry in row for _, _, c in entry)
    stride = len(matrix) + 1 if is_complex else 1
    whole = [[_whole_terms(entry, m, stride) for entry in row] for row, m in zip(matrix, multiples, strict=True)]
    bits = math.prod(sum(abs(c) for entry in row for _, _, c in entry) for row in whole).bit_length() + 1
    packed = [[[(key, power * bits, c) for key, power, c in entry] for entry in row] for row in whole]
    steps = _Steps(most_work / (1 + bits * len(matrix) / 2 / _OVERHEAD_BITS))
    expand = _by_minors if _few_minors(packed) else _by_products
    result: dict[int, list[Exact]] = {}
    for key, value in expand(packed, steps).items():
        unit = (1, exact_complex(0, 1), -1, exact_complex(0, -1))[key % stride % 4]
        coefs = result.setdefault(key // stride, [])
        for power, digit in enumerate(_digits(value, bits)):
            coefs += [0] * (power + 1 - len(coefs))
            coefs[power] += unit * digit
    return result, math.prod(multiples)


def sparse_entries(coefficients: NDArray[Any], keys: Sequence[int]) -> tuple[Any, ...]:
    """Exact ``coefficients[power, k, i, j]`` as the matrix of terms that `determinant` takes."""
    return tuple(
        tuple(
            tuple((key, power, c) for power, cs in enumerate(entry) for key, c in zip(keys, cs, strict=True) if c)
            for entry in row
        )
        for row in coefficients.transpose(2, 3, 0, 1).tolist()
    )


def multivariate_determinant(matrices: NDArray[Any], most_work: float) -> dict[tuple[int, ...], Exact]:
    """``det(matrices[0] + sum_k matrices[k] z_k)`` for exact matrices, as {exponents of z: non-zero coefficient}."""
    base = matrices.shape[1] + 1
    steps = [base**k for k in range(len(matrices) - 1)]
    expansion, divisor = determinant(sparse_entries(matrices[None], [0, *steps]), most_work)
    return {
        tuple(key // step % base for step in steps): coefs[0] * Fraction(1, divisor)
        for key, coefs in expansion.items()
        if any(coefs)
    }


def _whole_terms(entry: Entry, multiple: int, stride: int) -> PackedEntry:
    terms = []
    for key, power, coef in entry:
        whole = expansions.whole_multiple(coef, multiple)
        terms += [(key * stride + i, power, part) for i, part in enumerate((whole.real, whole.imag)) if part]
    return terms


def _digits(value: int, bits: int) -> list[int]:
    half, digits = 1 << (bits - 1), []
    while value:
        digits.append(((value + half) & (2 * half - 1)) - half)
        value = (value - digits[-1]) >> bits
    return digits


class _Steps:
    """Multiplies entries into sums, and counts the cost."""

    def __init__(self, allowed: float) -> None:
        self._left = allowed

    def add_product(self, total: Packed, entry: PackedEntry, factor: Packed, sign: int = 1) -> None:
        self._left -= len(entry) * len(factor)
        if self._left < 0:
            raise LimitError("the exact determinant of this system is beyond the limit on states, delays and digits")
        for step, shift, coef in entry:
            coef *= sign
            for key, value in factor.items():
                total[key + step] = total.get(key + step, 0) + (value * coef << shift if shift else value * coef)

    def check_time(self) -> None:
        if out_of_time():
            self._left = min(self._left, 1e4)


def _few_minors(matrix: list[list[PackedEntry]]) -> bool:
    """Whether `_by_minors` is the cheaper. After k rows, only columns that later rows also use are a choice."""
    size = len(matrix)
    if size < 10:
        return True
    pattern = np.array([[bool(entry) for entry in row] for row in matrix])
    begun = np.logical_or.accumulate(pattern)[:-1]
    unfinished = np.logical_or.accumulate(pattern[::-1])[::-1][1:]
    choices = zip((begun & unfinished).sum(axis=1).tolist(), (~unfinished).sum(axis=1).tolist(), strict=True)
    return sum(math.comb(free, max(k + 1 - done, 0)) for k, (free, done) in enumerate(choices)) < size**3 / 1.5


def _by_minors(matrix: list[list[PackedEntry]], steps: _Steps) -> Packed:
    """Laplace's expansion, a row at a time, with one minor for each set of columns (a bit mask)."""
    minors: dict[int, Packed] = {0: {0: 1}}
    last_row = {j: i for i, row in enumerate(matrix) for j, entry in enumerate(row) if entry}
    for i, row in enumerate(matrix):
        steps.check_time()
        needed = sum(1 << j for j, last in last_row.items() if last <= i)
        larger: dict[int, Packed] = {}
        for j, entry in enumerate(row):
            for used, minor in minors.items() if entry else ():
                if not used >> j & 1 and (grown := used | 1 << j) & needed == needed:
                    steps.add_product(larger.setdefault(grown, {}), entry, minor, (-1) ** (used >> j).bit_count())
        minors = larger
    return next(iter(minors.values()), {})


def _by_products(matrix: list[list[PackedEntry]], steps: _Steps) -> Packed:
    """Bird's division-free method: ``X <- mu(X) A``, n times from the identity's last column, leaves ``+-det``.

    ``mu(X)`` is the upper triangle of X with each diagonal entry replaced by minus the sum of those below it.
    """
    size = len(matrix)
    upper: list[dict[int, Packed]] = [{i: {0: 1}} for i in range(size)]
    for rows in range(size, 0, -1):
        below: Packed = {}
        for i in reversed(range(rows)):
            steps.check_time()
            product: dict[int, Packed] = {j: {} for j in range(i, size if rows > 1 else 1)}
            for k, factor in upper[i].items():
                for j, total in product.items():
                    steps.add_product(total, matrix[k][j], factor)
            diagonal, product[i] = product[i], dict(below)
            steps.add_product(below, [(0, 0, -1)], diagonal)
            upper[i] = product
    return {key: value * (-1) ** size for key, value in below.items()}
