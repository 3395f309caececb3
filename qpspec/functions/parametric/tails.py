"""Bounds far from the origin that hold for a whole box of parameters, so that no root can enter from infinity."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np

from qpspec._support.limits import MAX_COORDINATE
from qpspec.functions.neutral.operator import difference_operators
from qpspec.functions.parametric.ranges import Ranges, Unbounded, double_below
from qpspec.functions.quasipolynomial.dominance import dominance_radius
from qpspec.kernel.taylor import Floats
from qpspec.models.exact import ComplexFraction, exact, to_float
from qpspec.models.factors import from_rows
from qpspec.models.families.coefficients import ONE, ZERO, Atom, Coefficient, content, function, monomial_product
from qpspec.models.families.sums import Sum, Table

_NEARLY_NEUTRAL = 0.3  # the slack below which the bound on the line is worth its algebra
_MOST_SQUARED_DEGREE = 16


class _Key(NamedTuple):
    """``exp(-delay*s) s**power prod(lag_i**lags[i])``."""

    delay: Coefficient
    power: int
    lags: tuple[int, ...] = ()


_Entries: TypeAlias = dict[_Key, Coefficient]


class Dominance(NamedTuple):
    """Relative to the ruling term, on ``Re s >= x`` and for every point of the box:

    ``|den| >= slack - sum_k exp(lower[k - 1]) / |s|**k`` and ``|num| <= top + sum_k exp(upper[k - 1]) / |s|**k``.
    """

    slack: float
    lower: Floats
    top: float
    upper: Floats

    def radius(self, level: float = math.inf) -> float:
        """An ``R > 0`` beyond which ``|num| < level |den|`` and ``den`` has no root; infinite if none is known."""
        floor = (self.slack - self.top / level * (1 + 1e-15)) * (1 - 1e-9)
        if not floor > 1e-290:
            return math.inf
        radius = dominance_radius(np.logaddexp(self.lower, self.upper - math.log(level)), floor) or 1.0
        return radius if radius < MAX_COORDINATE else math.inf


class Tail:
    """The ruling term of ``den`` has the highest power of s and the least delay, and must outweigh all others.

    If its coefficient vanishes with a parameter ``T >= 0``, as a lag's does, then ``T s`` is written as ``lag - b``.
    On ``Re s >= x``, ``|lag| >= Re b + T x``, which stays positive down to ``T = 0``.
    """

    def __init__(self, den: Table, x: float, num: Table | None = None) -> None:
        self._tables = [{_Key(*key): c for key, c in table.items()} for table in (den, num or {})]
        self._x = exact(x)
        self._degree = max(power for _, power in den)
        self._top = {delay: c for (delay, power), c in den.items() if power == self._degree}
        self._delays = list(dict.fromkeys(delay for delay, _ in den))
        self._parts: list[tuple[Tail, int]] = []
        self._arranged: dict[tuple[Coefficient, tuple[Atom, ...]], _Arrangement] = {}
        self._floors: dict[tuple[tuple[Fraction, tuple[Fraction]], ...], float] = {}
        self._squares: dict[Coefficient, list[Coefficient]] = {}

    @classmethod
    def of(cls, factor: Sum, x: float) -> Tail:
        """The tail of a factor whose roots are modes: its neutral parts must be strongly stable too."""
        tail = cls(factor.table, x)
        tail._parts = [(cls(dict(table), x), fall) for table, fall in factor.neutral_parts.items()]
        return tail

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters that decide whether a bound exists."""
        lags = len(content(monomial for c in self._top.values() for monomial in c.terms))
        own = [c for table in self._tables for key, c in table.items() if lags or key.power >= self._degree]
        parts = (part.names for part, fall in self._parts if lags or fall <= 0)
        return frozenset(name for c in own for name in c.names).union(*parts)

    def _first(self, delays: Iterable[Coefficient], ranges: Ranges) -> Coefficient:
        return min(delays, key=lambda delay: sum(ranges.range(delay)))

    def dominance(self, ranges: Ranges) -> Dominance | None:
        """The bounds over ``ranges``. With them, the difference operator is strongly stable at every point."""
        try:
            first = self._first(self._top, ranges)
            vanishing = tuple(a for a, power in content(self._top[first].terms) if power > 0 and ranges[a][0] == 0)
            if (first, vanishing) not in self._arranged:
                self._arranged[first, vanishing] = _Arrangement(self._tables, _Key(first, self._degree), vanishing)
            arrangement = self._arranged[first, vanishing]
            if not all(part.dominance(ranges) for part, fall in self._parts if fall <= arrangement.lag_order):
                return None
            return arrangement.dominance(ranges, self._x)
        except Unbounded:
            return None

    def frequency(self, ranges: Ranges) -> float:
        """A frequency above which no root lies on the line, while none comes from infinity; infinite if unknown."""
        dominance = self.dominance(ranges)
        radius = dominance.radius() if dominance else math.inf
        if dominance and radius < math.inf and dominance.slack < _NEARLY_NEUTRAL:
            if (floor := self._nominal_floor(ranges)) > dominance.slack:
                radius = dominance._replace(slack=floor).radius()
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
                distance += max(high - nearby, nearby - low) * ranges.range(_decay(delay - first, self._x))[1]
        except Unbounded:
            return 0.0
        if (key := tuple(rows)) not in self._floors:
            x = double_below(self._x)
            operators = [d for factor in from_rows(rows).factors for d in difference_operators(factor)]
            self._floors[key] = math.prod(max(d.floor(x), 0.0) for d in operators)
        return double_below(Fraction(self._floors[key]) - distance)

    def _last_balance(self, ranges: Ranges) -> float:
        """For real ``p + q exp(-tau s)``: a root on the line needs ``W = |p|**2 - exp(-2 tau x) |q|**2 = 0``.

        ``W`` is a polynomial in ``omega**2``. Leading coefficients that are not negative can be dropped, so this
        bound stays finite as the difference operator nears its limit of stability.
        """
        den = self._tables[0]
        if len(self._delays) != 2 or self._degree > _MOST_SQUARED_DEGREE or any(c.imag for c in den.values()):
            return math.inf
        first = self._first(self._delays, ranges)
        if first not in self._squares:
            other = self._delays[self._delays[0] == first]
            p, q = (_squared_modulus(den, delay, self._degree, self._x) for delay in (first, other))
            decay = function("exp", (other - first).scaled(-2 * self._x))
            self._squares[first] = [a - decay * b for a, b in zip(p, q, strict=True)]
        try:
            least, best = [ranges.range(c)[0] for c in self._squares[first]], math.inf
        except Unbounded:
            return math.inf
        while least and (leading := least.pop()) >= 0:
            if leading:
                weights = np.array([_log(max(-c, Fraction(0)) / leading) for c in least[::-1]])
                best = min(best, math.sqrt(dominance_radius(weights, 1 - 1e-9)) * (1 + 1e-9) or 1.0)
        return best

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
            others = [(c, _decay(delay - first, self._x)) for delay, c in self._top.items() if delay != first]
            weight = sum(ranges.modulus(c)[0] * ranges.range(decay)[0] for c, decay in others)
            return weight > ranges.modulus(self._top.get(first, ZERO))[1]
        except Unbounded:
            return False


def frequencies(tails: Iterable[Tail], ranges: Ranges) -> list[float] | None:
    """`Tail.frequency` of each, if all have one."""
    found = [tail.frequency(ranges) for tail in tails]
    return None if math.inf in found else found


def _seldom_zero(coefficient: Coefficient, ranges: Ranges) -> bool:
    return all(atom.kind == "parameter" for atom in coefficient.atoms) or ranges.modulus(coefficient)[0] > 0


def _decay(delay: Coefficient, x: Fraction) -> Coefficient:
    return function("exp", delay.scaled(-x))


def _log(value: Fraction) -> float:
    """At least ``log(value)``."""
    if not value:
        return -math.inf
    top, bottom = math.log(value.numerator), math.log(value.denominator)
    return top - bottom + (top + bottom + 1) * 1e-15


def _squared_modulus(den: _Entries, delay: Coefficient, degree: int, x: Fraction) -> list[Coefficient]:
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


class _Arrangement:
    """Both tables relative to one ruling term, with the ``vanishing`` parameters turned into lags."""

    def __init__(self, tables: Sequence[_Entries], lead: _Key, vanishing: Sequence[Atom]) -> None:
        self._lags: list[tuple[Atom, Coefficient]] = []
        orders = [dict(content(tables[0][lead].terms))[atom] for atom in vanishing]
        self.lag_order = sum(orders)
        for atom, order in zip(vanishing, orders, strict=True):
            tables = [_with_lag(table, atom, order) for table in tables]
            lead = _Key(lead.delay, lead.power - order, (*lead.lags, order))
        for i, (atom, order) in enumerate(zip(vanishing, orders, strict=True)):
            # This b removes the next power of the lag; for (T*s + b)**order it removes all the lower ones.
            below = lead._replace(lags=(*lead.lags[:i], order - 1, *lead.lags[i + 1 :]))
            b = (tables[0].get(below, ZERO) * tables[0][lead].inverse()).scaled(Fraction(1, order))
            tables = [_shifted(table, i, b) for table in tables]
            self._lags.append((atom, b.real))
        # Dividing by the monomial that leads keeps the dependence that the terms share out of their ranges.
        scale = Coefficient.of(content(tables[0][lead].terms)).inverse()
        self._lead, self._leading = lead, tables[0][lead] * scale
        self._den, self._num = ({key: c * scale for key, c in table.items()} for table in tables)
        del self._den[lead]
        self._gaps = {key.delay: key.delay - lead.delay for key in (*self._den, *self._num)}
        self._depth = max((lead.power - key.power for key in (*self._den, *self._num)), default=0)

    def dominance(self, ranges: Ranges, x: Fraction) -> Dominance | None:
        leading = ranges.modulus(self._leading)[0]
        lags = [ranges.range(b)[0] + ranges[atom][1] * min(x, Fraction(0)) for atom, b in self._lags]
        if min([leading, *lags]) <= 0 or any(ranges.range(gap)[0] < 0 for gap in self._gaps.values()):
            return None
        decays = {delay: ranges.range(_decay(gap, x) if x else ONE)[1] for delay, gap in self._gaps.items()}
        sums = [[Fraction(0)] * (max(self._depth, 0) + 1) for _ in range(2)]
        for table, weights in zip((self._den, self._num), sums, strict=True):
            for key, coefficient in table.items():
                if key.power > self._lead.power:
                    return None
                spare = zip(lags, key.lags, self._lead.lags, strict=True)
                weight = math.prod((lag ** (own - most) for lag, own, most in spare), start=decays[key.delay])
                weights[self._lead.power - key.power] += ranges.modulus(coefficient)[1] * weight / leading
        lower, upper = (np.array([_log(weight) for weight in weights[1:]]) for weights in sums)
        slack, top = double_below(1 - sums[0][0]), to_float(sums[1][0]) * (1 + 1e-15)
        return Dominance(slack, lower, top, upper) if slack > 0 else None


def _gathered(entries: Iterable[tuple[_Key, Coefficient]]) -> _Entries:
    sums: _Entries = {}
    for key, coefficient in entries:
        sums[key] = sums.get(key, ZERO) + coefficient
    return {key: coefficient for key, coefficient in sums.items() if coefficient}


def _with_lag(table: _Entries, atom: Atom, order: int) -> _Entries:
    """With ``w / s`` for up to ``order`` factors ``atom`` in each term, where ``w`` is a new last lag."""
    return _gathered(
        (_Key(key.delay, key.power - k, (*key.lags, k)), Coefficient([(monomial_product(m, ((atom, k),), -1), c)]))
        for key, coefficient in table.items()
        for m, c in coefficient.terms.items()
        for k in [max(min(dict(m).get(atom, 0), order), 0)]
    )


def _shifted(table: _Entries, i: int, b: Coefficient) -> _Entries:
    """With ``w - b`` for lag ``i``, called ``w``."""
    entries = []
    for key, coefficient in table.items():
        order = key.lags[i]
        for k in range(order, -1, -1):
            lags = (*key.lags[:i], k, *key.lags[i + 1 :])
            entries.append((key._replace(lags=lags), coefficient.scaled(math.comb(order, k))))
            coefficient = coefficient * b.scaled(-1)
    return _gathered(entries)
