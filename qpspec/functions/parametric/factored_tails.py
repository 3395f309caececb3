"""The tail bound of a product with too many parameters to expand, from bounds of its factors' coefficients."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

from qpspec.functions.parametric.lags import Arrangement, Entries, Key
from qpspec.functions.parametric.ranges import Ranges
from qpspec.functions.parametric.tails import ParametricTail
from qpspec.models.factors import Product
from qpspec.models.families.coefficients import MOST_TERMS, ONE, ZERO, Coefficient, Unsupported, lifted
from qpspec.models.families.sums import Sum, is_short, leading_monomial, sums_of, table_of, terms_of, top_of

Bounds: TypeAlias = dict[Key, Fraction]  # of the moduli of a table's entries


def tail_of(den: Product, x: float, num: Product | None = None) -> ParametricTail:
    if is_short(den) and (num is None or is_short(num)):
        return _expanded(den, x, num)
    return FactoredTail(den, x, num)


def _expanded(den: Product, x: float | Fraction, num: Product | None) -> ParametricTail:
    return ParametricTail(table_of(terms_of(den)), x, table_of(terms_of(num)) if num else None)


def tail_of_modes(factor: Sum, x: float) -> ParametricTail:
    """The tail of a factor whose roots are modes: its neutral parts must be strongly stable too."""
    tail = ParametricTail(factor.table, x) if factor.is_short else FactoredTail(Product(ONE, ZERO, {factor: 1}), x)
    return tail.with_parts_of(factor)


class FactoredTail(ParametricTail):
    """Only the highest powers of s are exact. Each lower entry is replaced by a bound of its modulus over the box.

    The bounds of a product are at most the product of those of its factors. Each factor is taken relative to the
    monomial that leads it, so that ``T s + 1`` counts as ``s + 1/T``. Lags that start at 0 need the expansion.
    """

    def __init__(self, den: Product, x: float, num: Product | None = None) -> None:
        super().__init__(top_of(den), x, top_of(num) if num else None)
        self._sides = den, num

    @cached_property
    def _expanded(self) -> ParametricTail | None:
        try:
            return _expanded(self._sides[0], self._x, self._sides[1])
        except Unsupported:
            return None

    def _arrangements(self, first: Coefficient, ranges: Ranges) -> Iterator[Arrangement]:
        scale = leading_monomial({(first, 0): self._top[first]})
        if not ranges.modulus(scale)[0]:
            yield from self._expanded._arrangements(first, ranges) if self._expanded else ()
            return
        known: dict[Sum, Bounds] = {}
        tables: list[Entries] = []
        try:
            for side, top in zip(self._sides, self._tables, strict=True):
                bounds = _bounds(side, scale, ranges, known) if side else {}
                lower = {key: scale.scaled(bound) for key, bound in bounds.items() if side and key.power < side.degree}
                tables.append(lower | top)
        except Unsupported:
            return
        yield Arrangement(tables, Key(first, self._degree))

    def _least_balance(self, ranges: Ranges) -> list[Fraction]:
        return []

    def is_unstable(self, ranges: Ranges) -> bool:
        return False


def _bounds(product: Product, divisor: Coefficient, ranges: Ranges, known: dict[Sum, Bounds]) -> Bounds:
    """Of ``product / divisor``."""
    gain = lifted(product.gain) * divisor.inverse()
    bounds = {
        Key(lifted(product.delay) + delay, power): ranges.modulus(lifted(number))[1]
        for delay, coefs in product.fixed.rows
        for power, number in enumerate(coefs)
        if number
    }
    for factor, power in sums_of(product).items():
        gain *= leading_monomial(factor.top) ** power
        for _ in range(power):
            bounds = _times(bounds, _bounds_of_sum(factor, ranges, known))
    size = ranges.modulus(gain)[1]
    return {key: bound * size for key, bound in bounds.items()}


def _bounds_of_sum(factor: Sum, ranges: Ranges, known: dict[Sum, Bounds]) -> Bounds:
    """Of the factor over its leading monomial."""
    if factor not in known:
        scale, bounds = leading_monomial(factor.top), defaultdict[Key, Fraction](Fraction)
        for key, c in factor.table.items() if factor.is_expanded else ():
            bounds[Key(*key)] = ranges.modulus(c * scale.inverse())[1]
        for summand in () if factor.is_expanded else factor.summands:
            for own, bound in _bounds(summand, scale, ranges, known).items():
                bounds[own] += bound
        known[factor] = bounds
    return known[factor]


def _times(a: Bounds, b: Bounds) -> Bounds:
    product = defaultdict[Key, Fraction](Fraction)
    for first, x in a.items():
        for second, y in b.items():
            product[Key(first.delay + second.delay, first.power + second.power)] += x * y
    if len(product) > 10 * MOST_TERMS:
        raise Unsupported("the model has too many delays")
    return product
