"""Bounds of functions of the parameters over a box."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import TypeAlias

from qpspec.kernel.rounding import UNDERFLOW, above, below, root_bounds, rounding, up
from qpspec.models.exact import reciprocal
from qpspec.models.families.coefficients import Atom, Coefficient, monomial_product

_MOST_VERTEX_ATOMS = 5
_MOST_CENTERED_POWER = 30

Range: TypeAlias = tuple[Fraction, Fraction]


class Unbounded(ArithmeticError):
    """A function may be infinite or not real somewhere in the ranges."""


class Ranges(dict[Atom, Range]):
    """Bounds of atoms over a box."""

    def __init__(self, box: Mapping[str, Range]) -> None:
        super().__init__({Atom(name): ends for name, ends in box.items()})

    @staticmethod
    def doubles(ends: Iterable[Range]) -> tuple[list[float], list[float]]:
        """The lower and the upper ends, rounded outwards."""
        ends = list(ends)
        return [below(low) for low, _ in ends], [above(high) for _, high in ends]

    def range(self, coefficient: Coefficient) -> Range:
        """Exact bounds of a real coefficient. It is linear in most atoms, so their ends give its extremes."""
        return _range(coefficient, self, _MOST_VERTEX_ATOMS)

    def modulus(self, coefficient: Coefficient) -> Range:
        """Bounds of the absolute value."""
        real = _absolute(self.range(coefficient.real))
        if not coefficient.imag:
            return real
        squares = [a * a + b * b for a, b in zip(real, _absolute(self.range(coefficient.imag)), strict=True)]
        return root_bounds(squares[0])[0], root_bounds(squares[1])[1]

    def __missing__(self, atom: Atom) -> Range:
        low, high = self.range(atom.argument)
        if atom.kind in ("inverse", "delay"):
            return self.setdefault(atom, _power((low, high), -1) if atom.kind == "inverse" else (low, high))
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
        remainder = radius * radius / 2
        spread = up(abs(slope) * radius + remainder, 90) + rounding(18, abs(value)) + abs(middle) * 1e-45
        return Fraction(max(value - spread, -1)), Fraction(min(value + spread, 1))
    steps = 18
    if atom.kind == "power":
        if low < 0:
            raise Unbounded
        a, b = max(a, 0.0) ** float(atom.exponent), b ** float(atom.exponent)
        steps = 9000  # the exponent is rounded, and its product with the logarithm is below 745
    else:
        a, b = map(getattr(math, atom.kind), (a, b))
    a, b = a - rounding(steps, abs(a)) - UNDERFLOW, b + rounding(steps, abs(b)) + UNDERFLOW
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
