"""The parametric form of a `Family`: its numerator and denominator as exact functions of s and the parameters.

The rules are those of the exact algebra, applied to factors that are equal for all values of the parameters. At a
point where further factors happen to coincide, the algebra drops them and the form does not. So the form has every
mode of ``family(point)``, and perhaps more: it can prove stability, but instability is confirmed on the family.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, reduce
from typing import Literal, NamedTuple, TypeAlias

from qpspec._support.limits import MAX_POWER
from qpspec.functions.neutral.operator import difference_operators
from qpspec.models import factors as fixed
from qpspec.models.algebra import TransferFunction
from qpspec.models.exact import ComplexFraction, reciprocal
from qpspec.models.factors import Product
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
    function,
    monomial_product,
)
from qpspec.models.families.family import Family, fold

# The coefficient of s**power * exp(-delay*s), by (delay, power).
Table: TypeAlias = dict[tuple[Coefficient, int], Coefficient]

_FrozenTable: TypeAlias = frozenset[tuple[tuple[Coefficient, int], Coefficient]]


class Term(NamedTuple):
    """``monomial * exp(-delay*s) * product``; the product is free of parameters and has no delay of its own."""

    monomial: Monomial
    delay: Coefficient
    product: Product


def table_of(terms: Iterable[Term]) -> Table:
    """The exact expansion of a sum, without zero entries."""
    entries: dict[tuple[Coefficient, int], list[tuple[Monomial, Fraction]]] = {}
    for monomial, delay, product in terms:
        for own, coefs in product.rows:
            whole = delay + Coefficient.number(own)
            for power, number in enumerate(coefs):
                entries.setdefault((whole, power), []).append((monomial, number))
    return {key: coefficient for key, parts in entries.items() if (coefficient := Coefficient(parts))}


class Sum:
    """A factor that depends on s and on parameters, scaled so that equal factors have equal tables.

    Its delays count from an arbitrary one of them, so they may be negative. Where a summand was written as a product of
    several neutral factors, `stability` perturbs the delays of each on its own; ``neutral_parts`` are those factors,
    each with the least fall in the degree, through vanishing coefficients, at which its summand may rule.
    """

    def __init__(self, terms: Sequence[Term], summands: Iterable[Form]) -> None:
        self.terms = terms
        self.table = table_of(terms)
        self.degree = max(power for _, power in self.table)
        self.is_neutral = sum(power == self.degree for _, power in self.table) > 1
        self.is_real = not any(coefficient.imag for coefficient in self.table.values())
        self.neutral_parts: dict[_FrozenTable, int] = {}
        for summand in summands:
            for part, fall in _neutral_parts(summand):
                whole = fall + self.degree - summand.degree
                self.neutral_parts[part] = min(whole, self.neutral_parts.get(part, whole))
        self._hash = hash(frozenset(self.table))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sum) and (self.table, self.neutral_parts) == (other.table, other.neutral_parts)

    def first_delay(self, point: Point) -> Coefficient:
        return min((term.delay for term in self.terms), key=lambda delay: delay.at(point))

    def at(self, point: Point) -> Product:
        """The exact function at ``point``, with delays counted from `first_delay`."""
        first = self.first_delay(point).at(point)
        return fixed.total(
            product.scaled(Coefficient.of(monomial).at(point), delay.at(point) - first)
            for monomial, delay, product in self.terms
        )


@dataclass(frozen=True, eq=False)
class Form:
    """``gain * exp(-delay*s) * product * prod(sum**power)``; the product has gain 1, no delay and no parameters."""

    gain: Coefficient = ONE
    delay: Coefficient = ZERO
    product: Product = fixed.ONE
    sums: Mapping[Sum, int] = field(default_factory=dict)

    @classmethod
    def of(cls, product: Product) -> Form:
        bare = Product(Fraction(1), factors=product.factors)
        return cls(Coefficient.number(product.gain), Coefficient.number(product.delay), bare)

    @property
    def is_constant(self) -> bool:
        return not (self.delay or self.product.factors or self.sums)

    @property
    def degree(self) -> int:
        return self.product.degree + sum(factor.degree * power for factor, power in self.sums.items())

    @property
    def is_real(self) -> bool:
        return not self.gain.imag and self.product.is_real and all(factor.is_real for factor in self.sums)

    def __mul__(self, other: Form) -> Form:
        if not (self.gain and other.gain):
            return Form(ZERO)
        sums = {f: self.sums.get(f, 0) + other.sums.get(f, 0) for f in (*self.sums, *other.sums)}
        return Form(self.gain * other.gain, self.delay + other.delay, self.product * other.product, sums)

    def without(self, sums: Mapping[Sum, int], product: Product) -> Form:
        """With ``sums`` taken out, and ``product`` in place of its own."""
        kept = {f: power - sums.get(f, 0) for f, power in self.sums.items() if power > sums.get(f, 0)}
        return Form(self.gain, self.delay, Product(Fraction(1), factors=product.factors), kept)

    @cached_property
    def terms(self) -> list[Term]:
        """The expansion in the parameters. What is free of them stays factored."""
        terms = [Term(monomial, self.delay, self.product.scaled(c)) for monomial, c in self.gain.terms.items()]
        for factor in (factor for factor, power in self.sums.items() for _ in range(power)):
            if len(terms) * len(factor.terms) > MOST_TERMS:
                raise Unsupported(f"the model expands to more than {MOST_TERMS} terms in its parameters")
            terms = _collected(
                Term(monomial_product(a.monomial, b.monomial), a.delay + b.delay, a.product * b.product)
                for a in terms
                for b in factor.terms
            )
        return terms

    def roots_at(self, point: Point) -> Product:
        """A product with the same roots as the form has at ``point``."""
        whole = reduce(operator.mul, (f.at(point) ** power for f, power in self.sums.items()), self.product)
        return Product(whole.gain, factors=whole.factors)


def _collected(terms: Iterable[Term]) -> list[Term]:
    groups: dict[tuple[Monomial, Coefficient], list[Product]] = {}
    for monomial, delay, product in terms:
        groups.setdefault((monomial, delay), []).append(product)
    sums = ((key, fixed.total(products)) for key, products in groups.items())
    return [
        Term(monomial, delay + Coefficient.number(p.delay), Product(p.gain, factors=p.factors))
        for (monomial, delay), p in sums
        if p.gain
    ]


def cancelled(a: Form, b: Form) -> tuple[Form, Form]:
    """``a`` and ``b`` without the factors that they share for all parameters."""
    only_a, only_b = fixed.cancelled(a.product, b.product)
    return (
        a.without(b.sums, only_a) * Form(Coefficient.number(only_a.gain)),
        b.without(a.sums, only_b) * Form(Coefficient.number(only_b.gain)),
    )


def total(parts: Sequence[Form]) -> Form:
    """The sum, in which factors common to all terms stay factors."""
    forms = [form for form in parts if form.gain]
    if len(forms) < 2:
        return forms[0] if forms else Form(ZERO)
    shared = {f: power for f in forms[0].sums if (power := min(form.sums.get(f, 0) for form in forms))}
    terms = _collected(term for form in forms for term in form.without(shared, form.product).terms)
    if not terms:
        return Form(ZERO)
    common = {f: k for f in terms[0].product.factors if (k := min(t.product.factors.get(f, 0) for t in terms))}
    terms = [term._replace(product=term.product.without(common)) for term in terms]
    outer = Form(product=Product(Fraction(1), factors=common), sums=shared)
    inner = (form.without(shared, form.product.without(common)) for form in forms)
    return outer * _normalised(terms, inner)


def _neutral_parts(form: Form) -> Iterator[tuple[_FrozenTable, int]]:
    """The factors whose delays are perturbed apart, each with the fall in the form's degree from which they are."""
    sums = [factor for factor, power in form.sums.items() for _ in range(power)]
    own = [factor.table for factor in sums if factor.is_neutral]
    for factor, power in form.product.factors.items():
        products = (Product(Fraction(1), factors={d.factor: 1}) for d in difference_operators(factor))
        own += [table_of([Term((), ZERO, product)]) for product in products] * power
    with_lags = own + [factor.table for factor in sums if not factor.is_neutral and _may_turn_neutral(factor)]
    for fall, tables in enumerate((own, with_lags)):
        yield from ((frozenset(table.items()), fall) for table in tables if len(tables) > 1)
    yield from (item for factor in form.sums for item in factor.neutral_parts.items())


def _may_turn_neutral(factor: Sum) -> bool:
    """As ``T*s + 1 + exp(-s)`` does at ``T = 0``."""
    has_lag = any(c.atoms for (_, power), c in factor.table.items() if power == factor.degree)
    return has_lag and len({delay for delay, _ in factor.table}) > 1


def _normalised(terms: Sequence[Term], summands: Iterable[Form]) -> Form:
    table = table_of(terms)
    if len(table) < 2:
        (delay, power), gain = next(iter(table.items()), ((ZERO, 0), ZERO))
        return Form(gain, delay, Product(Fraction(1), factors={fixed.S: power} if power else {}))
    # A lexicographic order does not change when all delays are shifted alike.
    basis = sorted({monomial for delay, _ in table for monomial in delay.terms}, reverse=True)
    first, power = min(table, key=lambda key: ([key[0].terms.get(m, 0) for m in basis], -key[1]))
    common = content(monomial for coefficient in table.values() for monomial in coefficient.terms)
    scale = min((monomial_product(m, common, -1), c) for m, c in table[first, power].terms.items())[1]
    terms = [
        Term(monomial_product(monomial, common, -1), delay - first, product.scaled(reciprocal(scale)))
        for monomial, delay, product in terms
    ]
    outer = Form(Coefficient([(common, scale)]), first)
    if not any(term.monomial or term.delay.atoms or term.delay.terms.get((), 0) < 0 for term in terms):
        return outer * Form.of(fixed.total(p.scaled(1, delay.terms.get((), Fraction(0))) for _, delay, p in terms))
    return outer * Form(sums={Sum(terms, summands): 1})


class Condition(NamedTuple):
    """What must hold of ``value`` for the family to be defined, and real where it has to be."""

    value: Coefficient
    kind: Literal["non-negative", "non-zero"]


class Ratio(NamedTuple):
    """``num / den``; the denominator has gain 1."""

    num: Form
    den: Form = Form()
    is_transfer_function: bool = False


class Parametric:
    """``num``, ``den`` and ``modes`` of a family, which hold where ``conditions`` do. Raises `Unsupported`.

    Unless ``may_cancel``, the modes are those of the family at every point. The form is analytic in the parameters
    where none of its ``radicands`` vanishes. ``as_ratio`` takes a quasi-polynomial for a transfer function without
    poles.
    """

    def __init__(self, family: Family, as_ratio: bool = False) -> None:
        self._family = family
        self.may_cancel = False
        self.conditions: dict[Condition, None] = {}
        self.radicands: set[Coefficient] = set()
        self.num, self.den, is_ratio = fold(family, self._visit)
        self.is_transfer_function = is_ratio or as_ratio or family._is_ratio
        self.modes = self.den if self.is_transfer_function else self.num

    def _require(self, value: Coefficient, kind: Literal["non-negative", "non-zero"]) -> None:
        if kind == "non-negative" and value.imag:
            raise Unsupported("a delay, or the argument of a root or a logarithm, is complex")
        self.conditions[Condition(value, kind)] = None

    def _visit(self, node: Family, parts: list[Ratio]) -> Ratio:
        kind, value = node._kind, node._value
        if kind == "model":
            num, den = Form.of(value._num.scaled(reciprocal(value._den.gain))), Form.of(value._den)
            return Ratio(num, Form(ONE, den.delay, den.product), isinstance(value, TransferFunction))
        if kind == "parameter":
            return Ratio(Form(Coefficient.of(((Atom(value), 1),))))
        if kind == "sum":
            plain = [part.num for part in parts if not part.is_transfer_function]
            return reduce(self._add, [part for part in parts if part.is_transfer_function], Ratio(total(plain)))
        if kind == "product":
            return reduce(_multiply, parts)
        if kind == "quotient":
            return self._divide(*parts)
        if kind == "power":
            if abs(value) > MAX_POWER:
                raise Unsupported(f"a power is above {MAX_POWER}")
            base = parts[0] if value >= 0 else self._divide(Ratio(Form()), parts[0])
            return reduce(_multiply, [base] * abs(value), Ratio(Form(), Form(), base.is_transfer_function))
        if kind == "numerator" and node is self._family:
            return Ratio(parts[0].num)
        if kind == "exp":
            return Ratio(self._exp(parts[0].num), Form(), False)
        if kind in ("function", "real_power") and all(p.num.is_constant and p.den.is_constant for p in parts):
            arguments = [part.num.gain for part in parts]
            return Ratio(Form(self._function(value, *arguments) if value else self._real_power(*arguments)))
        what = "an equation is used inside an expression" if kind == "numerator" else "a power of s is a parameter"
        raise Unsupported(what)

    def _ratio(self, num: Form, den: Form) -> Ratio:
        if not den.gain:
            raise Unsupported("a divisor is zero for all values of the parameters")
        self._require(den.gain, "non-zero")
        return Ratio(num * Form(den.gain.inverse()), Form(ONE, den.delay, den.product, den.sums), True)

    def _unshared(self, a: Form, b: Form) -> tuple[Form, Form]:
        a, b = cancelled(a, b)
        self.may_cancel |= any(x.sums and (y.sums or y.product.factors) for x, y in ((a, b), (b, a)))
        return a, b

    def _add(self, a: Ratio, b: Ratio) -> Ratio:
        only_a, only_b = self._unshared(a.den, b.den)
        return self._ratio(total([a.num * only_b, b.num * only_a]), a.den * only_b)

    def _divide(self, a: Ratio, b: Ratio) -> Ratio:
        only_a, only_b = self._unshared(a.den, b.den)
        is_ratio = a.is_transfer_function or b.is_transfer_function or not b.num.is_constant
        return self._ratio(a.num * only_b, b.num * only_a)._replace(is_transfer_function=is_ratio)

    def _exp(self, argument: Form) -> Form:
        table = table_of(argument.terms)
        constant, delay = table.get((ZERO, 0), ZERO), table.get((ZERO, 1), ZERO).scaled(-1)
        self._require(delay, "non-negative")
        phase = function("cos", constant.imag) + function("sin", constant.imag).scaled(ComplexFraction(0, 1))
        return Form(function("exp", constant.real) * phase, delay)

    def _function(self, name: str, x: Coefficient) -> Coefficient:
        if name == "sqrt":
            return self._real_power(x, Coefficient.number(Fraction(1, 2)))
        if name == "tan":
            self._require(function("cos", x), "non-zero")
            return function("sin", x) * function("cos", x).inverse()
        if name == "log":
            self._require(x, "non-negative")
            self._require(x, "non-zero")
        return function(name, x)

    def _real_power(self, base: Coefficient, exponent: Coefficient) -> Coefficient:
        if exponent.atoms or exponent.imag or not exponent:
            return function("exp", exponent * self._function("log", base))
        self._require(base, "non-negative")
        self.radicands.add(base)
        power = function("power", base, abs(exponent.terms[()]))
        if exponent.terms[()] > 0:
            return power
        self._require(base, "non-zero")
        return power.inverse()


def _multiply(a: Ratio, b: Ratio) -> Ratio:
    return Ratio(a.num * b.num, a.den * b.den, a.is_transfer_function or b.is_transfer_function)
