"""The normal form of a sum whose coefficients are functions of parameters.

Products, quotients, cancellation and the factors common to a sum are those of `factors`. This module only says what
the sum of coprime products becomes when their gains are `Coefficient`s.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from qpspec.models import factors
from qpspec.models.exact import Exact, reciprocal
from qpspec.models.expansions import Rows
from qpspec.models.factors import MAX_DEPTH, Factor, Product, S, total
from qpspec.models.families.coefficients import (
    MOST_TERMS,
    ONE,
    ZERO,
    Atom,
    Coefficient,
    Monomial,
    Point,
    Unsupported,
    content,
    lifted,
    monomial_product,
)

# The coefficient of s**power * exp(-delay*s), by (delay, power).
Table: TypeAlias = dict[tuple[Coefficient, int], Coefficient]

_FrozenTable: TypeAlias = frozenset[tuple[tuple[Coefficient, int], Coefficient]]

_EXPANDED_UP_TO = 100  # terms
_FEW_PARAMETERS = 3


class Term(NamedTuple):
    """``monomial * exp(-delay*s) * product``; the product is free of parameters and has no delay of its own."""

    monomial: Monomial
    delay: Coefficient
    product: Product


class Sum(Factor):
    """A factor that depends on s and on parameters. It has a `table` in place of ``rows``.

    ``summands`` are the products that it was written as the sum of, and `terms` is their expansion in the parameters.
    A short sum is expanded at once (``is_expanded``) and scaled so that equal factors have equal tables. A long one
    is expanded on demand, which may raise `Unsupported`, and equals only a sum that is written the same way.

    Its delays count from an arbitrary one of them, so they may be negative.
    """

    has_parameters = True
    is_polynomial = may_hide_polynomial = False
    leading = size = 1

    def __init__(self, summands: Sequence[Product], terms: list[Term] | None, written: Sequence[Product] = ()) -> None:
        """``written`` stands in for ``summands`` in `neutral_parts`, where these had to be rewritten."""
        self.summands, self.is_expanded = tuple(summands), terms is not None
        self._written = written or summands
        self.cache = {}
        self.depth = _depth(summands)
        if terms is None:
            self.count, self.top = sum(map(_count, summands)), _top_of_sum(summands)
            self.is_real = all(summand.is_real for summand in summands)
        else:
            self.terms, self.count = terms, len(terms)
            highest = max(power for _, power in self.table)
            self.top = {key: c for key, c in self.table.items() if key[1] == highest}
            self.is_real = not any(coefficient.imag for coefficient in self.table.values())
        self.degree = next(iter(self.top))[1]
        self.is_neutral = len(self.top) > 1
        self._hash = hash(frozenset(self.top))
        if self.is_expanded:  # now, so that a deep nest of sums needs no deep recursion later
            _ = self.neutral_parts

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sum) and self._identity == other._identity

    def __reduce__(self) -> tuple[Any, ...]:
        return Sum, (self.summands, self.terms if self.is_expanded else None, self._written)

    @cached_property
    def _identity(self) -> Any:
        if self.is_expanded:
            return self.table, self.neutral_parts
        return Counter((p.gain, p.delay, frozenset(p.factors.items())) for p in self.summands)

    @cached_property
    def terms(self) -> list[Term]:  # type: ignore[override]
        return _collected(term for summand in self.summands for term in terms_of(summand))

    @cached_property
    def atoms(self) -> frozenset[Atom]:
        """Those of its gains and delays, as it was written."""
        return frozenset().union(*map(_atoms, self.summands))

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(atom.names for atom in self.atoms))

    @cached_property
    def is_short(self) -> bool:
        """Whether its `terms` serve better than its ``summands``; asking for them then raises nothing."""
        return self.is_expanded or (len(self.names) <= _FEW_PARAMETERS and self.can_expand)

    @cached_property
    def can_expand(self) -> bool:
        try:
            return bool(self.table)
        except Unsupported:
            return False

    @cached_property
    def table(self) -> Table:
        return table_of(self.terms)

    @cached_property
    def neutral_parts(self) -> dict[_FrozenTable, int]:  # type: ignore[override]
        """What `Factor.neutral_parts` may be at some point, apart from the whole `top`.

        These are the neutral factors of each summand that has several, each with the least fall in the degree,
        through vanishing coefficients, at which that summand may rule.
        """
        parts: dict[_FrozenTable, int] = {}
        for summand in self._written:
            for part, fall in _neutral_parts(summand):
                whole = fall + self.degree - summand.degree
                parts[part] = min(whole, parts.get(part, whole))
        return parts

    def first_delay(self, point: Point) -> Coefficient:
        """The least delay at ``point``."""
        if self.is_expanded:
            return min((term.delay for term in self.terms), key=lambda delay: delay.at(point))
        return min((first_delay(summand, point) for summand in self.summands), key=lambda delay: delay.at(point))

    def at(self, point: Point) -> Product:
        """The exact function at ``point``, with delays counted from `first_delay`."""
        first = self.first_delay(point)
        if not self.is_expanded:
            return total(product_at(summand, point, first) for summand in self.summands)
        return total(p.scaled(Coefficient.of(m).at(point), (delay - first).at(point)) for m, delay, p in self.terms)


def symbolic(product: Product) -> Product:
    """The same product, with `Coefficient`s as its gain and its delay."""
    return Product(lifted(product.gain), lifted(product.delay), product.factors)


def sums_of(product: Product) -> dict[Sum, int]:
    """The factors that depend on parameters; ``product.fixed`` has the others."""
    return {factor: power for factor, power in product.factors.items() if isinstance(factor, Sum)}


def _atoms(product: Product) -> frozenset[Atom]:
    own = frozenset([*lifted(product.gain).atoms, *lifted(product.delay).atoms])
    return own.union(*(factor.atoms for factor in sums_of(product)))


def is_short(product: Product) -> bool:
    """Whether the product is worth expanding in its parameters."""
    names = {name for atom in _atoms(product) for name in atom.names}
    is_small = _count(product) <= _EXPANDED_UP_TO or len(names) <= _FEW_PARAMETERS
    return is_small and all(factor.is_short for factor in sums_of(product))


def _varying(product: Product) -> dict[Any, int]:
    return {factor: power for factor, power in product.factors.items() if factor.has_parameters}


def first_delay(product: Product, point: Point) -> Coefficient:
    """The least delay at ``point``."""
    return sum((f.first_delay(point) * power for f, power in _varying(product).items()), lifted(product.delay))


def _factors_at(product: Product, point: Point) -> Product:
    return math.prod((f.at(point) ** power for f, power in _varying(product).items()), start=product.fixed)


def product_at(product: Product, point: Point, advance: Exact = 0) -> Product:
    """The exact function at ``point``, times ``exp(advance*s)``."""
    return _factors_at(product, point).scaled(
        lifted(product.gain).at(point), (first_delay(product, point) - advance).at(point)
    )


def roots_at(product: Product, point: Point) -> Product:
    """A plain product with the roots that the factors of ``product`` have at ``point``."""
    whole = _factors_at(product, point)
    return whole.scaled(1, -whole.delay)


def terms_of(product: Product) -> list[Term]:
    """The expansion in the parameters. What is free of them stays factored."""
    if product.is_distributed:
        raise Unsupported("the model has a distributed delay")
    gain, delay, fixed = lifted(product.gain), lifted(product.delay), product.fixed
    terms = [Term(monomial, delay, fixed.scaled(number)) for monomial, number in gain.terms.items()]
    for factor in (factor for factor, power in sums_of(product).items() for _ in range(power)):
        if len(terms) * len(factor.terms) > MOST_TERMS:
            raise Unsupported(f"the model expands to more than {MOST_TERMS} terms in its parameters")
        terms = _collected(
            Term(monomial_product(a.monomial, b.monomial), a.delay + b.delay, a.product * b.product)
            for a in terms
            for b in factor.terms
        )
    return terms


def table_of(terms: Iterable[Term]) -> Table:
    """The exact expansion of a sum, without zero entries."""
    entries: dict[tuple[Coefficient, int], list[tuple[Monomial, Fraction]]] = {}
    for monomial, delay, product in terms:
        for own, coefs in product.rows:
            whole = delay + own
            for power, number in enumerate(coefs):
                entries.setdefault((whole, power), []).append((monomial, number))
    return {key: coefficient for key, parts in entries.items() if (coefficient := Coefficient(parts))}


def rows_of(product: Product) -> list[tuple[Coefficient, Sequence[Coefficient]]]:
    """For each delay, the coefficients in ascending powers of s."""
    table = table_of(terms_of(product))
    delays = dict.fromkeys(delay for delay, _ in table)
    return [(delay, [table.get((delay, k), ZERO) for k in range(product.degree + 1)]) for delay in delays]


def top_of(product: Product) -> Table:
    """The entries of the product's table at its highest power of s, found without the rest."""
    top = {(lifted(product.delay), 0): lifted(product.gain)}
    for factor, power in product.factors.items():
        own = factor.top if factor.has_parameters else _rows_table(factor.top_rows, factor.degree)  # type: ignore[attr-defined]
        for _ in range(power):
            top = _gathered(((a + b, m + n), x * y) for (a, m), x in top.items() for (b, n), y in own.items())
    return top


def leading_monomial(top: Table) -> Coefficient:
    """The monomial that all entries share."""
    return Coefficient.of(content(monomial for c in top.values() for monomial in c.terms))


def _top_of_sum(summands: Sequence[Product]) -> Table:
    """Empty if the highest powers cancel."""
    degree = max(summand.degree for summand in summands)
    return _gathered(entry for summand in summands if summand.degree == degree for entry in top_of(summand).items())


def _rows_table(rows: Rows, power: int = 0) -> Table:
    return {(lifted(delay), power): lifted(number) for delay, (number,) in rows}


def _gathered(entries: Iterable[tuple[tuple[Coefficient, int], Coefficient]]) -> Table:
    table: Table = {}
    for key, coefficient in entries:
        table[key] = table[key] + coefficient if key in table else coefficient
    if len(table) > MOST_TERMS:
        raise Unsupported(f"the model has more than {MOST_TERMS} delays")
    return {key: coefficient for key, coefficient in table.items() if coefficient}


def _collected(terms: Iterable[Term]) -> list[Term]:
    groups: dict[tuple[Monomial, Coefficient], list[Product]] = {}
    for monomial, delay, product in terms:
        groups.setdefault((monomial, delay), []).append(product)
    sums = ((key, total(products)) for key, products in groups.items())
    return [Term(monomial, delay + p.delay, p.scaled(1, -p.delay)) for (monomial, delay), p in sums if p.gain]


def _count(product: Product) -> int:
    """At least the number of `terms_of` the product."""
    choices = (math.comb(factor.count + power - 1, power) for factor, power in sums_of(product).items())
    return len(product.gain.terms) * math.prod(choices)


def _depth(summands: Iterable[Product]) -> int:
    return 1 + max((factor.depth for summand in summands for factor in sums_of(summand)), default=0)


@factors.sum_of_coprime.register
def _sum_of_coprime(_: Coefficient, products: Sequence[Product]) -> Product:
    summands = [symbolic(product) for product in products]
    is_long = sum(map(_count, summands)) > _EXPANDED_UP_TO and any(map(sums_of, summands))
    if is_long and _depth(summands) <= MAX_DEPTH and (top := _top_of_sum(summands)):
        first, scale = _anchor(top, ())
        rescaled = [summand.scaled(reciprocal(scale), -first) for summand in summands]
        return Product(lifted(scale), first, {Sum(rescaled, None): 1})
    return _expanded_sum(summands)


def _expanded_sum(summands: Sequence[Product]) -> Product:
    terms = _collected(term for summand in summands for term in terms_of(summand))
    uncovered = factors.common_factors([term.product for term in terms])
    terms = [term._replace(product=term.product.without(uncovered)) for term in terms]
    outer, table = Product(ONE, ZERO, uncovered), table_of(terms)
    if len(table) < 2:
        (delay, power), gain = next(iter(table.items()), ((ZERO, 0), ZERO))
        return outer * Product(gain, delay, {S: power} if power else {})
    common = content(monomial for coefficient in table.values() for monomial in coefficient.terms)
    first, scale = _anchor(table, common)
    terms = [
        Term(monomial_product(monomial, common, -1), delay - first, product.scaled(reciprocal(scale)))
        for monomial, delay, product in terms
    ]
    gain = Coefficient([(common, scale)])
    outer = outer.scaled(gain, first)
    if not any(term.monomial or term.delay.atoms or term.delay.constant < 0 for term in terms):
        return outer * total(product.scaled(1, delay.constant) for _, delay, product in terms)
    if uncovered or _depth(summands) > MAX_DEPTH:
        rewritten = [Product(Coefficient([(m, p.gain)]), delay, p.factors) for m, delay, p in terms]
        return outer * Product(ONE, ZERO, {Sum(rewritten, terms, [p.without(uncovered) for p in summands]): 1})
    return outer * Product(ONE, ZERO, {Sum([p.scaled(gain.inverse(), -first) for p in summands], terms): 1})


def _anchor(table: Table, common: Monomial) -> tuple[Coefficient, Exact]:
    """A delay and a number of the table, chosen alike for all its multiples by a number, a monomial and a delay."""
    # A lexicographic order does not change when all delays are shifted alike.
    basis = sorted({monomial for delay, _ in table for monomial in delay.terms}, reverse=True)
    first, power = min(table, key=lambda key: ([key[0].terms.get(m, 0) for m in basis], -key[1]))
    return first, min((monomial_product(m, common, -1), c) for m, c in table[first, power].terms.items())[1]


def _neutral_parts(summand: Product) -> Iterator[tuple[_FrozenTable, int]]:
    """The factors whose delays are perturbed apart, each with the fall in the summand's degree from which they are."""
    sums = [factor for factor, power in sums_of(summand).items() for _ in range(power)]
    own: list[Sum | Rows] = [*(factor for factor in sums if factor.is_neutral), *summand.fixed.neutral_parts]
    with_lags = own + [factor for factor in sums if not factor.is_neutral and _may_turn_neutral(factor)]
    for fall, parts in enumerate((own, with_lags)):
        for part in parts if len(parts) > 1 else ():
            yield frozenset((part.table if isinstance(part, Sum) else _rows_table(part)).items()), fall
    yield from (item for factor in sums_of(summand) for item in factor.neutral_parts.items())


def _may_turn_neutral(factor: Sum) -> bool:
    """As ``T*s + 1 + exp(-s)`` does at ``T = 0``."""
    if not any(coefficient.atoms for coefficient in factor.top.values()):
        return False
    return not factor.is_expanded or len({delay for delay, _ in factor.table}) > 1
