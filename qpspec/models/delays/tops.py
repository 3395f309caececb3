"""The coefficient of the highest power of s, as a polynomial with a variable for each delay."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

from qpspec.models.delays.formal import variable
from qpspec.models.distributed.quotients import Quotient
from qpspec.models.exact import Exact
from qpspec.models.factors import Factor, Product
from qpspec.models.families.coefficients import ZERO, Coefficient, Point, lifted
from qpspec.models.families.sums import Sum, top_of

# The coefficient of exp(-delay*s), by delay. A delay is a sum of multiples of symbols.
Top: TypeAlias = dict[Coefficient, Any]

_MOST_TRIALS = 2000


def whole(product: Product) -> Top:
    return {delay: c for (delay, _), c in top_of(product).items()}


def parts(factor: Factor) -> list[Top]:
    """Tops whose product is that of a formal factor, up to a gain and a delay: one for each that it was written as."""
    if isinstance(factor, Quotient):
        inner = factor.numerator
    elif not isinstance(factor, Sum):
        return []
    elif len(ruling := [summand for summand in factor.summands if summand.degree >= factor.degree]) == 1:
        inner = ruling[0]
    else:
        return [{delay: c for (delay, _), c in factor.top.items()}]
    return [part for own in inner.factors for part in parts(own)]


def at(top: Top, point: Point, merged: bool = True) -> Top:
    """With numbers for coefficients, and without the symbols that are 0 at ``point``.

    With ``merged``, terms become one if their delays are equal in value and in names, and their signs are opposite.
    """
    terms = _gathered((_without_zeros(delay, point), lifted(c).at(point)) for delay, c in top.items())
    groups: dict[tuple[Exact, Coefficient], Top] = {}
    for delay, c in terms.items():
        named = Coefficient((monomial, n) for monomial, n in delay.terms.items() if monomial[0][0].name)
        groups.setdefault((delay.at(point), named), {})[delay] = c
    result: list[tuple[Coefficient, Exact]] = []
    for (value, named), group in groups.items():
        rest = value - named.at(point)
        # A delay of 0 is no variable, so what has that value is undelayed however it came about.
        if (merged and len({(c.real > 0, c.imag > 0) for c in group.values()}) > 1) or (merged and not rest):
            own = variable(abs(rest)).scaled(1 if rest > 0 else -1) if rest else ZERO
            result.append((named + own, sum(group.values())))
        else:
            result += group.items()
    return _gathered(result)


def _without_zeros(delay: Coefficient, point: Point) -> Coefficient:
    return Coefficient((monomial, n) for monomial, n in delay.terms.items() if point[monomial[0][0]])


def _gathered(terms: Iterable[tuple[Coefficient, Exact]]) -> Top:
    top: Top = {}
    for delay, c in terms:
        top[delay] = top.get(delay, 0) + c
    return {delay: c for delay, c in top.items() if c}


def has_several_firsts(top: Top, point: Point) -> bool:
    values = [delay.at(point) for delay in top]
    return values.count(min(values, default=0)) > 1


def may_advance(factor: Any, own: Sequence[Top], point: Point) -> bool:
    """Whether, after a small change of the delays, a lower power of s or a smaller term can have the least delay."""
    if isinstance(factor, Quotient):
        return any(may_advance(inner, own, point) for inner in factor.numerator.factors if not inner.is_polynomial)
    if not all(own):
        return False
    first = min(delay.at(point) for delay, _ in factor.top)
    return first > factor.first_delay(point).at(point) or any(has_several_firsts(part, point) for part in own)


def exponents(delays: Iterable[Coefficient]) -> tuple[dict[Coefficient, tuple[int, ...]], list[Coefficient]]:
    """Each delay as whole multiples of some units, which are shares of the symbols; and those units."""
    delays = list(delays)
    symbols = sorted({monomial for delay in delays for monomial in delay.terms})
    units = {}
    for symbol in symbols:
        multiples = [Fraction(delay.terms.get(symbol, 0)) for delay in delays]
        units[symbol] = Fraction(
            math.gcd(*(n.numerator for n in multiples)), math.lcm(*(n.denominator for n in multiples))
        )
    powers = {
        delay: tuple(int(delay.terms.get(symbol, 0) / unit) for symbol, unit in units.items()) for delay in delays
    }
    return powers, [Coefficient([item]) for item in units.items()]


def in_units(top: Top, point: Point) -> tuple[dict[tuple[int, ...], Any], list[Coefficient]]:
    """The terms by their powers, with delays counted from the first; and the delay of each variable.

    At ``point`` no power is negative.
    """
    first = min(top, key=lambda delay: delay.at(point))
    delays = sorted((delay - first for delay in top), key=lambda delay: delay.at(point))
    powers, units = exponents(delays)
    if any(n < 0 for own in powers.values() for n in own) or any(unit.at(point) <= 0 for unit in units):
        powers, units = _in_own_terms(delays, point)
    return {powers[delay - first]: c for delay, c in top.items()}, units


def _in_own_terms(delays: Sequence[Coefficient], point: Point) -> tuple[dict[Coefficient, Any], list[Coefficient]]:
    """Differences such as ``tau - h`` as variables: each delay is a sum of shorter ones, or else a new variable."""
    units: list[Coefficient] = []
    known: dict[Coefficient, tuple[int, ...]] = {ZERO: (0,) * len(delays)}
    for delay in delays[1:]:
        pending = list(known)
        while pending and delay not in known and len(known) < _MOST_TRIALS:
            start = pending.pop()
            for i, unit in enumerate(units):
                if (later := start + unit) not in known and later.at(point) <= delay.at(point):
                    known[later] = tuple(n + (i == k) for k, n in enumerate(known[start]))
                    pending.append(later)
        if delay not in known:
            known[delay] = tuple(int(k == len(units)) for k in range(len(delays)))
            units.append(delay)
    return {delay: known[delay][: len(units)] for delay in delays}, units
