"""Bounds far from the origin that hold for a whole box of parameters, so that no root can enter from infinity."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cached_property
from itertools import combinations

import numpy as np

from qpspec.functions.parametric.lags import Arrangement, Entries, Key, decay
from qpspec.functions.parametric.ranges import Ranges, Unbounded
from qpspec.functions.quasipolynomial.factor import factor_function
from qpspec.kernel.rounding import below, down, log_above, up
from qpspec.kernel.tails import Tail, bounded_radius
from qpspec.models.exact import ComplexFraction, exact
from qpspec.models.factors import from_rows
from qpspec.models.families.coefficients import ZERO, Atom, Coefficient, content, function
from qpspec.models.families.sums import Sum, Table

_NEARLY_NEUTRAL = 0.3  # the slack below which the bound on the line is worth its algebra
_MOST_SQUARED_DEGREE = 16


class ParametricTail:
    """The ruling term of ``den`` has the highest power of s and the least delay, and must outweigh all others.

    If its coefficient vanishes with a parameter ``T >= 0``, as a lag's does, then ``T s`` is written as ``lag - b``.
    On ``Re s >= x``, ``|lag| >= Re b + T x``, which stays positive down to ``T = 0``.
    """

    def __init__(self, den: Table, x: float | Fraction, num: Table | None = None) -> None:
        self._tables = [{Key(*key): c for key, c in table.items()} for table in (den, num or {})]
        self._x = exact(x)
        self._degree = max(power for _, power in den)
        self._top = {delay: c for (delay, power), c in den.items() if power == self._degree}
        self._delays = list(dict.fromkeys(delay for delay, _ in den))
        self._parts: list[tuple[ParametricTail, int]] = []
        self._arranged: dict[tuple[Coefficient, tuple[Atom, ...], bool], Arrangement] = {}
        self._floors: dict[tuple[tuple[Fraction, tuple[Fraction]], ...], float] = {}
        self._squares: dict[Coefficient, list[Coefficient]] = {}

    def with_parts_of(self, factor: Sum) -> ParametricTail:
        self._parts = [(ParametricTail(dict(table), self._x), fall) for table, fall in factor.neutral_parts.items()]
        return self

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters that decide whether a bound exists."""
        lags = len(content(monomial for c in self._top.values() for monomial in c.terms))
        own = [c for table in self._tables for key, c in table.items() if lags or key.power >= self._degree]
        parts = (part.names for part, fall in self._parts if lags or fall <= 0)
        return frozenset(name for c in own for name in c.names).union(*parts)

    def _first(self, delays: Iterable[Coefficient], ranges: Ranges) -> Coefficient:
        return min(delays, key=lambda delay: sum(ranges.range(delay)))

    def bound(self, ranges: Ranges) -> Tail | None:
        """The bounds over ``ranges``. With them, the difference operator is strongly stable at every point."""
        try:
            for arrangement in self._arrangements(self._first(self._top, ranges), ranges):
                if not all(part.bound(ranges) for part, fall in self._parts if fall <= arrangement.lag_order):
                    return None
                if tail := arrangement.bound(ranges, self._x):
                    return tail
        except Unbounded:
            pass
        return None

    def _arrangements(self, first: Coefficient, ranges: Ranges) -> Iterator[Arrangement]:
        vanishing = tuple(a for a, power in content(self._top[first].terms) if power > 0 and ranges[a][0] == 0)
        has_pairs = any(dict(content(self._top[first].terms))[atom] > 1 for atom in vanishing)
        for in_pairs in (False, True)[: 1 + has_pairs]:
            if (key := (first, vanishing, in_pairs)) not in self._arranged:
                self._arranged[key] = Arrangement(self._tables, Key(first, self._degree), vanishing, in_pairs)
            yield self._arranged[key]

    def frequency(self, ranges: Ranges) -> float:
        """A frequency above which no root lies on the line, while none comes from infinity; infinite if unknown."""
        tail = self.bound(ranges)
        radius = bounded_radius(tail)
        if tail and radius < math.inf and tail.floor < _NEARLY_NEUTRAL:
            if (floor := self._nominal_floor(ranges)) > tail.floor:
                radius = bounded_radius(tail._replace(floor=floor))
            return min(radius, self._last_balance(ranges))
        return radius

    def _nominal_floor(self, ranges: Ranges) -> float:
        """A lower bound of ``|D / d_0|`` on ``Re s >= x``, for a difference operator ``D`` with several fixed delays.

        Their phases are tied, so ``D`` may stay far from zero as the slack vanishes. The bound is that of a nearby
        operator with fixed coefficients, less ``sum_j |d_j - nearby_j| exp(-tau_j x)``.
        """
        first = self._first(self._top, ranges)
        if len(self._top) < 3 or any((delay - first).atoms or c.imag for delay, c in self._top.items()):
            return 0.0
        if not ranges.modulus(self._top[first])[0]:  # a lag rules instead
            return 0.0
        rows, distance = [], Fraction(0)
        try:
            for delay, c in self._top.items():
                low, high = ranges.range(c * self._top[first].inverse()) if delay != first else (Fraction(1),) * 2
                nearby = Fraction(round((low + high) * 128), 256) if low < high else low
                rows.append((ranges.range(delay - first)[0], (nearby,)))
                distance += max(high - nearby, nearby - low) * ranges.range(decay(delay - first, self._x))[1]
        except Unbounded:
            return 0.0
        if (key := tuple(rows)) not in self._floors:
            x = below(self._x)
            operators = [d for factor in from_rows(rows).factors for d in factor_function(factor).operators]
            self._floors[key] = down(float(math.prod(max(d.floor(x), 0.0) for d in operators)), 2 * len(operators))
        return below(Fraction(self._floors[key]) - distance)

    def _last_balance(self, ranges: Ranges) -> float:
        """For real ``p + q exp(-tau s)``: a root on the line needs ``W = |p|**2 - exp(-2 tau x) |q|**2 = 0``.

        ``W`` is a polynomial in ``omega**2``. Leading coefficients that are not negative can be dropped, so this
        bound stays finite as the difference operator nears its limit of stability.
        """
        return up(math.sqrt(_beyond_roots(self._least_balance(ranges))))

    def lowest_frequency(self, ranges: Ranges) -> float:
        """No root lies on the line between the real axis and this frequency: `_last_balance` for ``1 / omega``."""
        return down(math.sqrt(1 / _beyond_roots(self._least_balance(ranges)[::-1])), 8)

    def _least_balance(self, ranges: Ranges) -> list[Fraction]:
        """Lower bounds of the coefficients of ``W``; none if the factor has another shape."""
        den = self._tables[0]
        if len(self._delays) != 2 or self._degree > _MOST_SQUARED_DEGREE or any(c.imag for c in den.values()):
            return []
        first = self._first(self._delays, ranges)
        if first not in self._squares:
            other = self._delays[self._delays[0] == first]
            p, q = (_squared_modulus(den, delay, self._degree, self._x) for delay in (first, other))
            square = function("exp", (other - first).scaled(-2 * self._x))
            self._squares[first] = [a - square * b for a, b in zip(p, q, strict=True)]
        try:
            return [ranges.range(c)[0] for c in self._squares[first]]
        except Unbounded:
            return []

    def is_unstable(self, ranges: Ranges) -> bool:
        """Whether, at all but isolated values of one parameter, the factor is advanced or not strongly stable.

        That is ``sum_j |d_j| exp(-tau_j x) > |d_0|`` for the coefficients of the highest power, at distinct delays.
        The sum says nothing if the difference operator may be a product of several.
        """
        try:
            first = self._first(self._delays, ranges)
            gaps = {delay: ranges.range(delay - first) for delay in self._delays}
            row = [c for key, c in self._tables[0].items() if key.delay == first]
            if (
                (first in self._top and any(fall <= 0 for _, fall in self._parts))
                or any(low < 0 for low, _ in gaps.values())
                or not any(_seldom_zero(c, ranges) for c in row)
                or not all(_seldom_zero(a - b, ranges) for a, b in combinations({first, *self._top}, 2))
            ):
                return False
            others = [(c, decay(delay - first, self._x)) for delay, c in self._top.items() if delay != first]
            weight = sum(ranges.modulus(c)[0] * ranges.range(own)[0] for c, own in others)
            return weight > ranges.modulus(self._top.get(first, ZERO))[1]
        except Unbounded:
            return False


def _beyond_roots(least: list[Fraction]) -> float:
    """A positive number above which a polynomial is positive, given lower bounds of its ascending coefficients."""
    best = math.inf
    while least and (leading := least.pop()) >= 0:
        if leading:
            weights = np.array([log_above(max(-c, Fraction(0)) / leading) for c in least[::-1]])
            best = min(best, Tail(1.0, weights).radius() or 1.0)
    return best


def _seldom_zero(coefficient: Coefficient, ranges: Ranges) -> bool:
    return all(atom.kind == "parameter" for atom in coefficient.atoms) or ranges.modulus(coefficient)[0] > 0


def _squared_modulus(den: Entries, delay: Coefficient, degree: int, x: Fraction) -> list[Coefficient]:
    """``|p(x + j omega)|**2`` for the real row at ``delay``, in ascending powers of ``omega**2``."""
    shifted = [ZERO] * (degree + 1)
    for key, c in den.items():
        for k in range(key.power + 1) if key.delay == delay else ():
            shifted[k] += c.scaled(math.comb(key.power, k) * x ** (key.power - k) * ComplexFraction(0, 1) ** k)
    squares = [ZERO] * (degree + 1)
    for i, a in enumerate(shifted):
        for k in range(i % 2, degree + 1, 2):
            squares[(i + k) // 2] += a.real * shifted[k].real + a.imag * shifted[k].imag
    return squares
