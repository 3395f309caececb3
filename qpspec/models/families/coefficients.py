"""Exact functions of the parameters alone: Laurent polynomials in atoms, with their values and ranges.

An atom is a parameter, or a real function of a real coefficient. Treating atoms as independent can miss an identity
such as ``sin(k)**2 + cos(k)**2 = 1``, which widens a range but never falsifies it.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

from qpspec.models import constants
from qpspec.models.exact import Exact, irrational, reciprocal, to_float

MOST_TERMS = 2000
_MOST_VERTEX_ATOMS = 5
_MOST_CENTERED_POWER = 30

Range: TypeAlias = tuple[Fraction, Fraction]


class Unsupported(Exception):
    """The family has no symbolic form here; the message says why."""


class Unbounded(ArithmeticError):
    """A function may be infinite or not real somewhere in the ranges."""


@dataclass(frozen=True, order=True)
class Atom:
    """``kind`` is "parameter" (``key`` is then its name), "inverse", "exp", "log", "sin", "cos" or "power"."""

    key: str
    kind: str = field(default="parameter", compare=False)
    argument: Coefficient = field(default=None, compare=False)  # type: ignore[assignment]
    exponent: Fraction = field(default=Fraction(1), compare=False)  # positive

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset([self.key]) if self.kind == "parameter" else self.argument.names


Monomial: TypeAlias = tuple[tuple[Atom, int], ...]


def monomial_product(a: Monomial, b: Monomial, power_of_b: int = 1) -> Monomial:
    if not b:
        return a
    powers = dict(a)
    for atom, power in b:
        powers[atom] = powers.get(atom, 0) + power * power_of_b
    return tuple(sorted(item for item in powers.items() if item[1]))


def content(monomials: Iterable[Monomial]) -> Monomial:
    """The least power of each atom among ``monomials``."""
    powers = [dict(monomial) for monomial in monomials]
    least = ((atom, min(own.get(atom, 0) for own in powers)) for atom in {atom for own in powers for atom in own})
    return tuple(sorted(item for item in least if item[1]))


class Coefficient:
    """``sum(number * monomial)``, immutable. It is true unless it is zero as written."""

    def __init__(self, terms: Iterable[tuple[Monomial, Exact]] = ()) -> None:
        sums: dict[Monomial, Exact] = {}
        for monomial, number in terms:
            sums[monomial] = sums[monomial] + number if monomial in sums else number
        self.terms = {monomial: sums[monomial] for monomial in sorted(sums) if sums[monomial]}
        if len(self.terms) > MOST_TERMS:
            raise Unsupported(f"a coefficient expands to more than {MOST_TERMS} terms")

    @classmethod
    def number(cls, value: Exact) -> Coefficient:
        return cls([((), value)])

    @classmethod
    def of(cls, monomial: Monomial) -> Coefficient:
        return cls([(monomial, Fraction(1))])

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Coefficient) and self.terms == other.terms

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(tuple(self.terms.items()))

    def __add__(self, other: Coefficient) -> Coefficient:
        return Coefficient([*self.terms.items(), *other.terms.items()]) if other else self

    def __sub__(self, other: Coefficient) -> Coefficient:
        return self + other.scaled(-1)

    def __mul__(self, other: Coefficient) -> Coefficient:
        if len(self.terms) * len(other.terms) > 50 * MOST_TERMS:
            raise Unsupported(f"a coefficient expands to more than {MOST_TERMS} terms")
        pairs = ((a, x, b, y) for a, x in self.terms.items() for b, y in other.terms.items())
        return Coefficient((monomial_product(a, b), x * y) for a, x, b, y in pairs)

    def scaled(self, number: Exact) -> Coefficient:
        return Coefficient((monomial, own * number) for monomial, own in self.terms.items())

    @cached_property
    def real(self) -> Coefficient:
        return Coefficient((monomial, number.real) for monomial, number in self.terms.items())

    @cached_property
    def imag(self) -> Coefficient:
        return Coefficient((monomial, number.imag) for monomial, number in self.terms.items())

    @cached_property
    def atoms(self) -> list[Atom]:
        return sorted({atom for monomial in self.terms for atom, _ in monomial})

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(name for atom in self.atoms for name in atom.names)

    def inverse(self) -> Coefficient:
        if len(self.terms) == 1:
            ((monomial, number),) = self.terms.items()
            return Coefficient([(monomial_product((), monomial, -1), reciprocal(number))])
        if self.imag:
            conjugate = Coefficient((monomial, number.conjugate()) for monomial, number in self.terms.items())
            return conjugate * (self * conjugate).inverse()
        scale = reciprocal(next(iter(self.terms.values())))
        return function("inverse", self.scaled(scale)).scaled(scale)

    def at(self, point: Point) -> Exact:
        products = (math.prod((point[a] ** k for a, k in monomial), start=c) for monomial, c in self.terms.items())
        return sum(products, Fraction(0))

    def range(self, ranges: Ranges) -> Range:
        """Exact bounds of a real coefficient. It is linear in most atoms, so their ends give its extremes."""
        return _range(self, ranges, _MOST_VERTEX_ATOMS)

    def modulus(self, ranges: Ranges) -> Range:
        """Bounds of the absolute value."""
        real = _absolute(self.real.range(ranges))
        if not self.imag:
            return real
        squares = [a * a + b * b for a, b in zip(real, _absolute(self.imag.range(ranges)), strict=True)]
        low, high = (constants.real_power(square, Fraction(1, 2)) for square in squares)
        return low * (1 - Fraction(1, 10**40)), high * (1 + Fraction(1, 10**40))


ZERO = Coefficient()
ONE = Coefficient.number(Fraction(1))


def function(kind: str, argument: Coefficient, exponent: Fraction = Fraction(1)) -> Coefficient:
    """The atom ``kind(argument)``."""
    if argument.imag:
        raise Unsupported(f"the argument of {kind} is complex")
    if not argument and kind != "log":
        return ONE if kind in ("exp", "cos") else ZERO
    numbers = [f"{c.numerator:x}/{c.denominator:x}" for c in (exponent, *argument.terms.values())]
    written = repr([numbers, [[(atom.key, power) for atom, power in monomial] for monomial in argument.terms]])
    key = f"{kind} {hashlib.sha256(written.encode()).hexdigest()}"
    return Coefficient.of(((Atom(key, kind, argument, exponent), 1),))


class Point(dict[Atom, Fraction]):
    """The values of atoms at one point: exact, or to 50 digits as in the exact algebra."""

    def __init__(self, values: Mapping[str, Fraction]) -> None:
        super().__init__({Atom(name): value for name, value in values.items()})

    def __missing__(self, atom: Atom) -> Fraction:
        x = atom.argument.at(self)
        if atom.kind == "inverse":
            value = reciprocal(x)
        elif atom.kind == "power":
            value = constants.real_power(x, atom.exponent)
        else:
            value = irrational("exp", x) if atom.kind == "exp" else constants.function_value(atom.kind, x)
        return self.setdefault(atom, value)


class Ranges(dict[Atom, Range]):
    """Bounds of atoms over a box."""

    def __init__(self, box: Mapping[str, Range]) -> None:
        super().__init__({Atom(name): ends for name, ends in box.items()})

    def __missing__(self, atom: Atom) -> Range:
        low, high = atom.argument.range(self)
        if atom.kind == "inverse":
            return self.setdefault(atom, _power((low, high), -1))
        try:
            return self.setdefault(atom, _function_range(atom, low, high))
        except (OverflowError, ValueError):
            raise Unbounded from None


def _function_range(atom: Atom, low: Fraction, high: Fraction) -> Range:
    """From doubles, widened by far more than the functions' and the arguments' rounding."""
    a, b = math.nextafter(float(low), -math.inf), math.nextafter(float(high), math.inf)
    if atom.kind in ("sin", "cos"):
        middle = (a + b) / 2
        radius = max(b - middle, middle - a)
        value, slope = (math.sin(middle), math.cos(middle))[:: 1 if atom.kind == "sin" else -1]
        spread = (abs(slope) + radius / 2) * radius * (1 + 1e-14) + abs(value) * 2e-15 + abs(middle) * 1e-45
        return Fraction(max(value - spread, -1)), Fraction(min(value + spread, 1))
    pad = 2e-15
    if atom.kind == "power":
        if low < 0:
            raise Unbounded
        a, b = max(a, 0.0) ** float(atom.exponent), b ** float(atom.exponent)
        pad = 1e-12  # the exponent is rounded, and its product with the logarithm is below 745
    else:
        a, b = map(getattr(math, atom.kind), (a, b))
    a, b = a - abs(a) * pad - 1e-300, b + abs(b) * pad + 1e-300
    return Fraction(a if atom.kind == "log" else max(a, 0)), Fraction(b)


def _absolute(ends: Range) -> Range:
    return max(ends[0], -ends[1], Fraction(0)), max(-ends[0], ends[1])


def _power(ends: Range, power: int) -> Range:
    if power < 0:
        if ends[0] <= 0 <= ends[1]:
            raise Unbounded
        ends, power = (reciprocal(ends[1]), reciprocal(ends[0])), -power
    low, high = ends if power % 2 else _absolute(ends)
    return low**power, high**power


def _range(coefficient: Coefficient, ranges: Ranges, depth: int) -> Range:
    for atom in coefficient.atoms if depth and len(coefficient.terms) > 1 else ():
        uses = [power for monomial in coefficient.terms for own, power in monomial if own == atom]
        if len(uses) < 2:
            continue
        if set(uses) == {1}:
            a, b = (_range(_substituted(coefficient, atom, end), ranges, depth - 1) for end in ranges[atom])
            return min(a[0], b[0]), max(a[1], b[1])
        if 0 < min(uses) <= max(uses) <= _MOST_CENTERED_POWER and atom.kind != "offset":
            a, b = _termwise(coefficient, ranges), _range(_centered(coefficient, atom, ranges), ranges, depth - 1)
            return max(a[0], b[0]), min(a[1], b[1])
    return _termwise(coefficient, ranges)


def _centered(coefficient: Coefficient, atom: Atom, ranges: Ranges) -> Coefficient:
    """In powers of the atom's offset from the middle of its range, which overestimates only to second order."""
    (low, high), offset = ranges[atom], Atom(f"offset {atom.key}", "offset")
    ranges[offset] = (low - high) / 2, (high - low) / 2
    return Coefficient(
        (monomial_product(m, ((atom, -n), (offset, k))), c * math.comb(n, k) * ((low + high) / 2) ** (n - k))
        for m, c in coefficient.terms.items()
        for n in [dict(m).get(atom, 0)]
        for k in range(n + 1)
    )


def _termwise(coefficient: Coefficient, ranges: Ranges) -> Range:
    low = high = Fraction(0)
    for monomial, number in coefficient.terms.items():
        values = [number]
        for atom, power in monomial:
            values = [value * end for value in {min(values), max(values)} for end in _power(ranges[atom], power)]
        low, high = low + min(values), high + max(values)
    return low, high


def _substituted(coefficient: Coefficient, atom: Atom, value: Fraction) -> Coefficient:
    """With ``value`` for an ``atom`` that occurs only to the first power."""
    return Coefficient(
        (tuple(item for item in monomial if item[0] != atom), number * value if (atom, 1) in monomial else number)
        for monomial, number in coefficient.terms.items()
    )


def double_below(value: Fraction) -> float:
    """The largest double that does not exceed ``value``."""
    nearest = to_float(value)
    return nearest if nearest <= value else math.nextafter(nearest, -math.inf)


def double_above(value: Fraction) -> float:
    return 0.0 - double_below(-value)
