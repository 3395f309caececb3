"""The words in which every bound accounts for rounding. Only `kernel` and `functions` may use them.

A step is one correctly rounded operation, which changes its result by at most ``u = 2**-53`` of itself. A library
function within 4 ulps counts as 8 steps, and so do a complex modulus and a complex quotient; a complex product is 3,
and a complex ``exp``, ``sin`` or ``cos`` 17. Bounds may overflow to infinity or NaN, so every test of a proof has the
form ``bound < value``, which both fail.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from qpspec.models.exact import Exact, to_float

Floats: TypeAlias = NDArray[np.float64]
Size = TypeVar("Size", float, Floats)

U = 2.0**-53
UNDERFLOW = 1e-300  # more than all the underflows of one formula lose together
MANY = 2**24  # steps: more than a sum, a product or a norm within the size limits takes
LOGARITHMIC = 2**34  # steps: what is lost by a detour through logarithms below 1e7


def rounding(steps: Any, size: Any = 1.0) -> Any:
    """The most that ``steps`` roundings change terms whose moduli total ``size``."""
    return size * (steps * U)


def up(bound: Size, steps: Any = 8) -> Size:
    """A non-negative ``bound`` raised above what it lost in the ``steps`` that computed it."""
    return bound * (1 + steps * U)


def down(bound: Size, steps: Any = 8) -> Size:
    """A non-negative ``bound`` lowered below what it gained in the ``steps`` that computed it."""
    return bound * (1 - steps * U)


def below(value: Fraction) -> float:
    """The largest double that does not exceed ``value``."""
    nearest = to_float(value)
    return nearest if nearest <= value else math.nextafter(nearest, -math.inf)


def above(value: Fraction) -> float:
    """The least double that ``value`` does not exceed."""
    return 0.0 - below(-value)


def root_bounds(square: Fraction) -> tuple[Fraction, Fraction]:
    """Bounds of a square root, to 40 digits."""
    unit = square.denominator << 140
    root = math.isqrt(square.numerator * square.denominator << 280)
    return Fraction(root, unit), Fraction(root + (Fraction(root, unit) ** 2 != square), unit)


def modulus_bounds(value: Exact) -> tuple[Fraction, Fraction]:
    return root_bounds(Fraction(value.real**2 + value.imag**2))


def log_above(value: Fraction) -> float:
    """At least ``log |value|``, also where the value is beyond the range of doubles."""
    if not value:
        return -math.inf
    top, bottom = math.log(abs(value.numerator)), math.log(value.denominator)
    return top - bottom + float(rounding(10, top + bottom + 1))


def times_two_to(exponents: Any, values: Any = 1.0) -> Any:
    """``values * 2**exponents`` for real values and whole exponents held as floats. An exponent of NaN overflows."""
    return np.ldexp(values, np.fmax(np.fmin(exponents, 5000), -5000).astype(np.int32))
