"""The parts of which an analytic function is a product, and the one walk that evaluates them in any arithmetic."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar
from weakref import WeakValueDictionary

from qpspec._support.errors import LimitError
from qpspec.models.factors import Factor, Product, S
from qpspec.models.families.coefficients import Coefficient, Point, lifted

Value = TypeVar("Value")
Powers: TypeAlias = "Mapping[Part, Fraction]"
Term: TypeAlias = "tuple[Coefficient, Powers]"

_MOST_DEPTH = 120


class Part:
    """A function of s. Equal parts are one object.

    ================================  ========================================================================
    kind                              value
    ================================  ========================================================================
    "factor"                          a `Factor` of a quasi-polynomial
    "delay"                           none: it is ``exp(-s)``, and its exponent is any delay
    "sum"                             terms, each a `Coefficient` and the exponents of other parts
    "exp", "log", "sin", "cosh", ...  the argument
    "cosh_root", "sinh_root"          u, in the entire functions ``cosh(sqrt u)`` and ``sinh(sqrt u)/sqrt u``
    ================================  ========================================================================

    An exponent that is not whole means the principal power. A negative one occurs only within an argument.
    """

    _known: ClassVar[WeakValueDictionary[Any, Part]] = WeakValueDictionary()
    kind: str
    value: Any
    depth: int

    @classmethod
    def of(cls, kind: str, value: Any = None) -> Part:
        key = kind, frozenset((c, frozenset(powers.items())) for c, powers in value) if kind == "sum" else value
        if (part := cls._known.get(key)) is None:
            part = cls()
            part.kind, part.value = kind, value
            part.depth = 1 + max((own.depth for own in part.operands), default=0)
            if part.depth > _MOST_DEPTH:
                raise LimitError(f"the function's nesting is above the limit of {_MOST_DEPTH // 3}")
            cls._known[key] = part
        return part

    def __reduce__(self) -> tuple[Any, ...]:
        return Part.of, (self.kind, self.value)

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.value if self.kind == "sum" else ()

    @property
    def operands(self) -> list[Part]:
        return [self.value] if isinstance(self.value, Part) else [own for _, powers in self.terms for own in powers]

    @property
    def is_unit(self) -> bool:
        """Whether it has no zero."""
        return self.kind in ("delay", "exp")

    @cached_property
    def within(self) -> list[Part]:
        """Every part in it, operands before what uses them, and itself last."""
        return [*dict.fromkeys(inner for own in self.operands for inner in own.within), self]

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(name for part in self.within for c, _ in part.terms for name in c.names)

    @cached_property
    def is_real(self) -> bool:
        factors = (part.value for part in self.within if part.kind == "factor")
        return all(f.is_real for f in factors) and not any(c.imag for part in self.within for c, _ in part.terms)

    @cached_property
    def bases(self) -> list[Part]:
        """Those under a logarithm or a power that is not whole, inner ones first; a cut is where one is negative."""
        found = {part.value for part in self.within if part.kind == "log"}
        found |= {own for own, exponent in self._exponents if exponent.denominator > 1}
        return [part for part in self.within if part in found]

    @cached_property
    def divisors(self) -> list[Part]:
        """Those that an argument is divided by. It is singular where one vanishes."""
        return [*dict.fromkeys(own for own, exponent in self._exponents if exponent < 0 and not own.is_unit)]

    @cached_property
    def _exponents(self) -> list[tuple[Part, Fraction]]:
        pairs = (pair for part in self.within for _, powers in part.terms for pair in powers.items())
        return [(own, exponent) for own, exponent in pairs if own.kind != "delay"]

    def at(self, point: Point) -> Part:
        """With numbers for the parameters."""
        if not self.names:
            return self
        if self.kind != "sum":
            return Part.of(self.kind, self.value.at(point))
        return summed((lifted(c.at(point)), powers_at(powers, point)) for c, powers in self.terms)


DELAY, VARIABLE = Part.of("delay"), Part.of("factor", S)


def joined(*powers: Powers, signs: Iterable[Any] | None = None) -> dict[Part, Fraction]:
    """The exponents of a product, in which each of ``powers`` is raised to one of the ``signs``."""
    found: dict[Part, Fraction] = {}
    for own, sign in zip(powers, signs or [1] * len(powers), strict=True):
        for part, exponent in own.items():
            found[part] = found.get(part, 0) + exponent * sign
    return {part: exponent for part, exponent in found.items() if exponent}


def powers_at(powers: Powers, point: Point) -> Powers:
    return joined(*({part.at(point): exponent} for part, exponent in powers.items()))


def collected(terms: Iterable[Term]) -> list[Term]:
    like: dict[Any, Term] = {}
    for coefficient, powers in terms:
        key = frozenset(powers.items())
        like[key] = (like[key][0] + coefficient if key in like else coefficient), powers
    return [term for term in like.values() if term[0]]


def summed(terms: Iterable[Term]) -> Part:
    return Part.of("sum", tuple(collected(terms)))


def plain_product(gain: Any, powers: Powers) -> tuple[Product, Powers]:
    """The factors and the delay that make a quasi-polynomial, and the other parts."""
    factors = {p.value: int(e) for p, e in powers.items() if p.kind == "factor" and e > 0 and e.denominator == 1}
    delay = max(powers.get(DELAY, Fraction(0)), Fraction(0))
    rest = {p: e for p, e in powers.items() if not (p.value in factors if p.kind == "factor" else p is DELAY and delay)}
    return Product(gain, delay, factors), rest


class Arithmetic(ABC, Generic[Value]):
    """Evaluates each part once."""

    def __init__(self) -> None:
        self._values: dict[Any, Value] = {}

    def __getitem__(self, part: Part) -> Value:
        if part not in self._values:
            if part.kind == "sum":
                self._values[part] = self.sum(part)
            else:
                self._values[part] = self.factor(part.value) if part.kind == "factor" else self.function(part)
        return self._values[part]

    def sum(self, part: Part) -> Value:
        return self.add([self.term(*term) for term in part.terms] or [self.number(lifted(0))])

    def term(self, coefficient: Coefficient, powers: Powers) -> Value:
        return reduce(self.multiply, (self.raised(*pair) for pair in powers.items()), self.number(coefficient))

    def raised(self, part: Part, exponent: Fraction) -> Value:
        if (part, exponent) not in self._values:
            value = (
                self.delay(exponent) if part is DELAY else self[part] if exponent == 1 else self.power(part, exponent)
            )
            self._values[part, exponent] = value
        return self._values[part, exponent]

    def factor(self, factor: Factor) -> Value:
        if factor.is_distributed:
            top, bottom = (Part.of("sum", (as_term(side),)) for side in (factor.numerator, factor.divisor))  # type: ignore[attr-defined]
            return self.multiply(self[top], self.raised(bottom, Fraction(-1)))
        if factor == S:
            return self.variable()
        terms = ((c, {VARIABLE: Fraction(k), DELAY: delay}) for delay, row in factor.rows for k, c in enumerate(row))
        return self.add([self.term(lifted(c), joined(powers)) for c, powers in terms if c])

    @abstractmethod
    def number(self, value: Coefficient) -> Value: ...

    @abstractmethod
    def variable(self) -> Value: ...

    @abstractmethod
    def delay(self, time: Fraction) -> Value: ...

    @abstractmethod
    def add(self, terms: list[Value]) -> Value: ...

    @abstractmethod
    def multiply(self, a: Value, b: Value) -> Value: ...

    @abstractmethod
    def power(self, base: Part, exponent: Fraction) -> Value: ...

    @abstractmethod
    def function(self, part: Part) -> Value: ...


def as_term(product: Product) -> Term:
    powers = {Part.of("factor", factor): Fraction(power) for factor, power in product.factors.items()}
    return lifted(product.gain), joined(powers, {DELAY: Fraction(product.delay)})
