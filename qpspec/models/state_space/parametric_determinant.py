"""The exact determinant of a pencil with parameters, as a scalar family."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from qpspec._support.errors import LimitError
from qpspec.models import expansions
from qpspec.models.algebra import exp, operand, quasipolynomial, s
from qpspec.models.exact import Exact, exact
from qpspec.models.factors import from_rows
from qpspec.models.families import family
from qpspec.models.families.family import Family
from qpspec.models.state_space.descriptor import has_full_row_rank
from qpspec.models.state_space.determinant import determinant, diagonal_blocks, permutation_sign
from qpspec.models.state_space.matrix_terms import MatrixTerms, require_dense_size
from qpspec.models.state_space.pencil import MOST_WORK, QUICK_WORK, is_quick_block
from qpspec.models.state_space.varying_terms import Affine, Delay, Terms

# number * s**power * weight * exp(-delay*s), as (number, power, weight or None, delay)
_Term = tuple[Exact, int, Family | None, Delay]

_QUICK_TERMS = 300  # products of weights and delays; with more, the matrices themselves are cheaper to bound


def signed_terms(terms: Mapping[str, Terms], names: str, states: int) -> Iterator[tuple[int, int, _Term]]:
    """(row, column, term) in Rosenbrock's matrix, of the matrices with these ``names``."""
    for name in names:
        sign, power, delays = -1 if name in "AB" else 1, int(name in "EH"), terms[name].delays
        for (k, i, j), entry in terms[name].entries():
            for weight, number in entry.parts() if isinstance(entry, Affine) else [(None, exact(entry))]:
                if number:
                    yield (
                        i + states * (name in "CD"),
                        j + states * (name in "BD"),
                        (sign * number, power, weight, delays[k]),
                    )


class ParametricPencil:
    """The characteristic matrix of ``terms``; with a ``channel`` (output, input), Rosenbrock's matrix of that."""

    def __init__(self, terms: Mapping[str, Terms], states: int, channel: tuple[int, int] | None = None) -> None:
        self._terms, self._states, self._channel = terms, states, channel
        self.size = states + (channel is not None)

    @cached_property
    def entries(self) -> dict[tuple[int, int], list[_Term]]:
        entries: dict[tuple[int, int], list[_Term]] = {}
        n, (output, input) = self._states, self._channel or (0, 0)
        for i, j, term in signed_terms(self._terms, "EHABCD" if self._channel else "EHA", n):
            if (i < n or i == n + output) and (j < n or j == n + input):
                entries.setdefault((min(i, n), min(j, n)), []).append(term)
        return entries

    @cached_property
    def blocks(self) -> list[tuple[Any, Any]] | None:
        require_dense_size((self.size,))
        pattern = np.zeros((self.size, self.size), dtype=bool)
        for place, terms in self.entries.items():
            pattern[place] = bool(terms)
        return diagonal_blocks(pattern) if self.size else []

    def _matrix(self, rows: Any, columns: Any) -> list[list[list[_Term]]]:
        return [[self.entries.get((i, j), []) for j in columns.tolist()] for i in rows.tolist()]

    def has_tied_phases(self) -> bool:
        """Whether the highest power of s has terms whose delays cannot change apart, such as h and 2h.

        The expanded determinant forgets such ties, and with them the system's strong stability.
        """
        mass = self._terms["E"]
        if self._terms["H"].is_zero and isinstance(mass, MatrixTerms) and has_full_row_rank(mass.values[0]):
            return False
        for rows, columns in self.blocks or ():
            matrix = self._matrix(rows, columns)
            delays = list({delay: None for row in matrix for entry in row for *_, delay in entry if delay != 0})
            named = {0: Fraction(0)} | {delay: family.parameter(f"h{k}") for k, delay in enumerate(delays)}
            renamed = [[[(*term[:3], named[term[3]]) for term in entry] for entry in row] for row in matrix]
            variables, groups = _monomials(renamed, True)
            degrees = {
                powers: max(k for _, row in rows for k, c in enumerate(row) if c) for powers, rows in groups.items()
            }
            first = len(variables) - len(delays)
            top = {powers[first:] for powers, degree in degrees.items() if degree == max(degrees.values())}
            if any(sum(powers) > 1 for powers in top) and len(top) > 2:
                return True
        return False

    def determinant(self, quick: bool = False) -> Any:
        """A factor for each diagonal block. ``quick`` gives up early, with a `LimitError`."""
        if self.blocks is None:
            return operand(0)
        order, factors = np.empty(self.size, dtype=int), []
        for rows, columns in self.blocks:
            order[rows] = columns
            border = int(self._channel is not None)
            if quick and not is_quick_block(len(rows) - border, 0):
                raise LimitError("the system is too large for its exact determinant")
            matrix = self._matrix(rows, columns)
            if quick and not is_quick_block(len(rows) - border, sum(len(entry) for row in matrix for entry in row)):
                raise LimitError("the system is too large for its exact determinant")
            factors.append(_expanded(matrix, quick))
        return family.multiply([operand(permutation_sign(order.tolist())), *factors])


def _monomials(matrix: list[list[list[_Term]]], quick: bool) -> tuple[list[Any], dict[tuple[int, ...], list[Any]]]:
    """The variables, which are the weights and the free delays, and the rows that multiply each product of them.

    A key of `determinant` holds the variables' powers as digits, below the fixed delay.
    """
    terms = [term for row in matrix for entry in row for term in entry]
    weights = list({weight: None for _, _, weight, _ in terms if weight is not None})
    free = list({delay: None for *_, delay in terms if isinstance(delay, Family)})
    unit = expansions.common_denominator(delay for *_, delay in terms if not isinstance(delay, Family))
    base, count = len(matrix) + 1, len(weights) + len(free)
    weight_keys: dict[Any, int] = {None: 0} | {weight: base**k for k, weight in enumerate(weights)}
    delay_keys = {delay: base**k for k, delay in enumerate(free, len(weights))}

    def key(weight: Family | None, delay: Delay) -> int:
        return weight_keys[weight] + (
            delay_keys[delay] if isinstance(delay, Family) else int(delay * unit) * base**count
        )

    keyed = [[[(key(w, delay), power, c) for c, power, w, delay in entry] for entry in row] for row in matrix]
    coefs, divisor = determinant(keyed, QUICK_WORK / 10 if quick else MOST_WORK)
    groups: dict[tuple[int, ...], list[Any]] = {}
    for whole, row in sorted(coefs.items()):
        if any(row):
            powers = tuple(whole // base**k % base for k in range(count))
            scaled = [c * Fraction(1, divisor) for c in row]
            groups.setdefault(powers, []).append((Fraction(whole // base**count, unit), scaled))
    if len(groups) > (_QUICK_TERMS if quick else family.MAX_OPERANDS):
        raise LimitError("the exact determinant has too many products of the parameters")
    return [*weights, *(exp(-delay * s) for delay in free)], groups


def _expanded(matrix: list[list[list[_Term]]], quick: bool) -> Any:
    variables, groups = _monomials(matrix, quick)
    summands = []
    for powers, rows in groups.items():
        factors = [v if power == 1 else v**power for v, power in zip(variables, powers, strict=True) if power]
        summands.append(family.multiply([quasipolynomial(from_rows(rows)), *factors]))
    return family.add(summands)
