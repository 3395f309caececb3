"""`FactorFunction`: one factor of a quasi-polynomial, with all that is needed to find and count its roots."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import islice

import numpy as np

from qpspec.functions.neutral.operator import DifferenceOperator
from qpspec.functions.quasipolynomial import dominance
from qpspec.functions.quasipolynomial.linear import SPLIT_ERROR, split_roots
from qpspec.functions.quasipolynomial.product import ProductFunction
from qpspec.kernel.protocol import Function
from qpspec.kernel.roots.discs import RootDiscs
from qpspec.kernel.rounding import MANY, down
from qpspec.kernel.tails import Tail
from qpspec.kernel.taylor import Complexes
from qpspec.models import expansions, polynomials
from qpspec.models.distributed.quotients import Quotient
from qpspec.models.exact import Exact, binary_exponent, scaled_number
from qpspec.models.factors import ONE, Factor, Product, from_polynomial


class FactorFunction(ProductFunction):
    """``operators`` replace those of the factor's own `neutral_parts`, where a system knows its delays better."""

    def __init__(self, factor: Factor, operators: Sequence[DifferenceOperator] | None = None) -> None:
        super().__init__(Product(Fraction(1), factors={factor: 1}))
        self.factor, self._operators = factor, operators
        self.is_polynomial = factor.is_polynomial
        self.is_advanced = len(factor.rows[0][1]) <= factor.degree

    @property
    def origin_order(self) -> int:
        return self.factor.at_origin[0]

    @property
    def operators(self) -> Sequence[DifferenceOperator]:
        if self._operators is None:
            distinct = {part: DifferenceOperator(Factor(part)) for part in set(self.factor.neutral_parts)}
            self._operators = [distinct[part] for part in self.factor.neutral_parts]
        return self._operators

    def tail_radius(self, x: float) -> float | None:
        """On ``Re s >= x``, ``|h / (c_0n s**n)| >= min |D / d_0| - sum_(k >= 1) w_k / |s|**k``.

        D is the difference operator, and ``w_k`` the sum over the rows of ``|c_(j, n - k) / c_0n| exp(-tau_j x)``.
        """
        if self.is_advanced:
            return None
        if self.compiled and (radius := self.compiled.tail_radius(x)):
            return radius
        floors = [operator.floor(x) for operator in self.operators]
        floor = down(float(math.prod(floors)), MANY)
        if not (min(floors, default=1) > 0 and floor > 1e-290):
            return None
        weights = np.logaddexp.reduce(dominance.weighted_sizes(self.factor, x), axis=0)[-2::-1]
        radius = Tail(floor, weights).radius()
        if len(floors) == 1 and self.is_real and floor < 0.1 and radius > 0:
            (operator,) = self.operators
            slack, width = operator.slack(x)[0], 0.5 / operator.delays[0]
            if slack > 0 and operator.slack(x + width)[0] > 0.2 and (beyond := self.tail_radius(x + width)) is not None:
                strip = dominance.strip_tail(self.factor, x, width * 1.001 + abs(x), down(slack, MANY))
                return min(radius, max(beyond, strip.radius()))
        return radius

    def side_bound(self, height: float, side: int) -> float:
        return dominance.side_bound(self.factor, height, side)

    def is_clear_right_of(self, x: float) -> bool:
        if self.compiled and (radius := self.compiled.tail_radius(x)):
            return radius < x
        return not self.is_advanced and dominance.is_dominated(self.factor, x)

    def closed_form_roots(self) -> RootDiscs | None:
        if not (pairs := split_roots(self.factor)):
            return None
        radii = np.array([abs(low) * 1.001 + abs(high) * SPLIT_ERROR for high, low in pairs])
        return RootDiscs(np.array([high for high, _ in pairs]) + 0.0, radii, np.ones(len(pairs), dtype=np.int64))

    def chain_arrives_from_right(self) -> bool:
        """For real ``p + q exp(-tau s)`` with leading coefficients of equal size: is ``|q| > |p|`` far up the axis?

        A root has ``exp(tau Re s) = |q/p|``, so far up the chain ``Re s`` has the sign of ``|q(jw)| - |p(jw)|``.
        """
        if len(self.factor.rows) != 2 or not self.is_real:
            return False
        (_, p), (_, q) = self.factor.rows
        if len(p) != len(q) or abs(p[-1]) != abs(q[-1]):
            return False
        p_squared, q_squared = (polynomials.multiply(r, tuple(c * (-1) ** i for i, c in enumerate(r))) for r in (p, q))
        excess = polynomials.add(q_squared, tuple(-c for c in p_squared))  # even in s, and s**2 = -w**2
        return bool(excess) and excess[-1] * (-1) ** (len(excess) // 2) > 0

    def turning_form(self) -> Function:
        from qpspec.functions.parametric.batch import MOST_BATCH_TERMS, Batch

        is_short = len(self.factor.rows) * (self.degree + 1) <= MOST_BATCH_TERMS and self.degree <= 6
        return Batch.of_expansions([self.factor.rows]) if is_short else self

    def guesses(self) -> Complexes:
        """Roots of the polynomials that rule at scales far from ``1/delay``."""
        factor, rows = self.factor, self.factor.rows
        found = [estimate_roots(rows[0][1])] if factor.degree <= 60 or factor.is_polynomial else []
        if not factor.is_polynomial and factor.degree <= 60:
            found.append(estimate_roots(rows[-1][1]))
            found.append(estimate_roots(list(islice(expansions.maclaurin(rows), min(factor.degree, 20) + 2))))
        for term in factor.terms:
            found += [np.array([high for high, _ in split_roots(inner) or ()], dtype=complex) for inner in term.factors]
        return np.concatenate([np.empty(0, dtype=complex), *found])


class QuotientFunction(ProductFunction):
    """An entire quotient ``N / L``. Its roots are among those of N, so whatever bounds these bounds them."""

    def __init__(self, factor: Quotient, operators: Sequence[DifferenceOperator] | None = None) -> None:
        super().__init__(Product(Fraction(1), factors={factor: 1}))
        self._factor, self._operators = factor, operators
        delayed = [
            own for own, power in factor.numerator.factors.items() if not own.is_polynomial for _ in range(power)
        ]
        self._parts = [function_with(own, operators if len(delayed) == 1 else None) for own in delayed]
        plain = (own for side in (factor.numerator, factor.divisor) for own in side.factors if own.is_polynomial)
        self._reach = max(factor_function(own).tail_radius(0.0) or 0.0 for own in plain)
        self.is_advanced = any(part.is_advanced for part in self._parts)

    @property
    def operators(self) -> Sequence[DifferenceOperator]:
        return [own for part in self._parts for own in part.operators] if self._operators is None else self._operators

    def tail_radius(self, x: float) -> float | None:
        radii = [part.tail_radius(x) for part in self._parts]
        return None if None in radii else max(self._reach, *filter(None, radii), 0.0)

    def side_bound(self, height: float, side: int) -> float:
        return max(self._reach, *(part.side_bound(height, side) for part in self._parts))

    def chain_arrives_from_right(self) -> bool:
        return any(part.chain_arrives_from_right() for part in self._parts)

    def guesses(self) -> Complexes:
        """The Maclaurin series of N rules near the origin, where a short hold is nearly 1."""
        return np.concatenate([factor_function(own).guesses() for own in self._factor.numerator.factors])


def function_with(factor: Factor, operators: Sequence[DifferenceOperator] | None) -> ProductFunction:
    """The function of one factor, with ``operators`` in place of those of its table."""
    if operators is None:
        return factor_function(factor)
    return QuotientFunction(factor, operators) if isinstance(factor, Quotient) else FactorFunction(factor, operators)


def factor_function(factor: Factor) -> ProductFunction:
    """The function of one factor, kept with it."""
    if "function" not in factor.cache:
        factor.cache["function"] = QuotientFunction(factor) if isinstance(factor, Quotient) else FactorFunction(factor)
    function: ProductFunction = factor.cache["function"]
    return function


def product_function(product: Product) -> ProductFunction:
    if product.gain == 1 and not product.delay and list(product.factors.values()) == [1]:
        return factor_function(next(iter(product.factors)))
    return ProductFunction(product)


def operator_function(operator: DifferenceOperator) -> ProductFunction:
    """The operator at its nominal delays, as a function whose roots can be found."""
    assert operator.nominal
    return factor_function(operator.nominal)


def solvable_factors(product: Product) -> dict[Factor, int]:
    """The factors, with real polynomials split so that their multiple roots show as powers."""
    result: dict[Factor, int] = {}
    for factor, power in product.factors.items():
        for part, own in _square_free(factor).items():
            result[part] = result.get(part, 0) + own * power
    return result


def _square_free(factor: Factor) -> dict[Factor, int]:
    if not (factor.is_polynomial and factor.is_real and factor.degree > 2):
        return {factor: 1}
    if "square_free" not in factor.cache:
        parts = polynomials.square_free_parts(factor.rows[0][1])
        split = (from_polynomial(part) ** power for part, power in parts)
        factor.cache["square_free"] = dict(math.prod(split, start=ONE).factors) if parts[-1][1] > 1 else None
    return factor.cache["square_free"] or {factor: 1}


def estimate_roots(coefs: Sequence[Exact]) -> Complexes:
    """The non-zero roots of an exact polynomial, from its scaled companion matrix."""
    sizes = [(i, binary_exponent(c)) for i, c in enumerate(coefs) if c]
    if len(sizes) < 2:
        return np.empty(0, dtype=complex)
    (low, first), (high, last) = sizes[0], sizes[-1]
    scale = round((first - last) / (high - low))
    top = max(size + i * scale for i, size in sizes)
    scaled = np.array([scaled_number(coefs[i], top - i * scale) for i in range(high, low - 1, -1)])
    scaled[np.abs(scaled) < 1e-280] = 0
    return np.roots(scaled).astype(complex) * 2.0 ** max(-1000, min(scale, 1000))
