"""Numbers with proved bounds, for code that must not mention rounding."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from qpspec.kernel.rounding import above, below, rounding
from qpspec.models.exact import exact, to_float


class Bounds(NamedTuple):
    """An estimate between proved bounds."""

    lower: float
    value: float
    upper: float

    @classmethod
    def exactly(cls, value: Fraction) -> Bounds:
        return cls(below(value), to_float(value), above(value))

    @classmethod
    def around(cls, decimal: float) -> Bounds:
        """The doubles on both sides of the decimal that a float stands for."""
        return cls.exactly(exact(decimal)) if decimal else cls(0.0, 0.0, 0.0)


def largest(bounds: Iterable[Bounds]) -> Bounds:
    """Bounds of the maximum; minus infinity for none."""
    return Bounds(*(float(max(column)) for column in zip((-math.inf,) * 3, *bounds, strict=True)))


def are_close(lower: float, upper: float, rtol: float) -> bool:
    """Whether bounds have a relative width of at most ``rtol``. No finite bound is close to an infinite one."""
    return bool(upper == lower or (upper < math.inf and upper - lower <= rtol * lower))


@dataclass(frozen=True)
class Interval:
    """Real intervals, one or an array. Every operation rounds outwards; a plain number is an exact operand."""

    lower: Any
    upper: Any
    __array_ufunc__ = None

    def __neg__(self) -> Interval:
        return Interval(-self.upper, -self.lower)

    def __add__(self, value: Any) -> Interval:
        other = point(value)
        return Interval(_around(np.add, self.lower, other.lower, -1), _around(np.add, self.upper, other.upper, 1))

    def __sub__(self, value: Any) -> Interval:
        return self + -point(value)

    def __rsub__(self, value: Any) -> Interval:
        return -self + value

    def __mul__(self, value: Any) -> Interval:
        other = point(value)
        ends = np.array(np.broadcast_arrays(self.lower, self.upper, other.lower, other.upper), dtype=float)
        products = np.array([_around(np.multiply, ends[:2, None], ends[2:], side) for side in (-1, 1)])
        products[np.isnan(products)] = 0  # zero times an infinite end is a product of zero and finite numbers
        unknown = np.where((ends[0] <= ends[1]) & (ends[2] <= ends[3]), 0.0, np.nan)
        return Interval(products[0].min((0, 1)) + unknown, products[1].max((0, 1)) + unknown)

    def __truediv__(self, value: Any) -> Interval:
        return self * (1.0 / point(value))

    def __rtruediv__(self, value: Any) -> Interval:
        has_zero = (self.lower < 0) & (self.upper >= 0)
        ends = _around(np.divide, 1.0, self.upper + 0.0, -1), _around(np.divide, 1.0, self.lower + 0.0, 1)
        inverse = Interval(np.where(has_zero, -np.inf, ends[0]), np.where(has_zero, np.inf, ends[1]))
        return inverse * value

    __radd__ = __add__
    __rmul__ = __mul__

    def arccos(self) -> Interval:
        """Of the part within [-1, 1]."""
        return _outward(np.arccos(np.clip(self.upper, -1, 1)), np.arccos(np.clip(self.lower, -1, 1)), steps=10)


def point(value: Any) -> Interval:
    return value if isinstance(value, Interval) else Interval(value, value)


def _around(operation: Any, a: Any, b: Any, side: int) -> Any:
    """The double below or above the result, which also bounds one that over- or underflowed.

    With an operand that is zero or infinite, the result is exact.
    """
    result = operation(a, b)
    return np.where((a != 0) & (b != 0) & np.isfinite(a) & np.isfinite(b), np.nextafter(result, side * np.inf), result)


def _outward(lower: Any, upper: Any, steps: int = 4) -> Interval:
    return Interval(lower * (1 - rounding(steps, np.sign(lower))), upper * (1 + rounding(steps, np.sign(upper))))


PI = Interval(math.pi, math.nextafter(math.pi, 4))
