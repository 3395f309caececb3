"""Exact numbers: fractions, and complex numbers with fractional parts."""

from __future__ import annotations

import math
import numbers
import threading
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from qpspec._support.errors import InputError, InputTypeError, LimitError
from qpspec._support.limits import DELAY_RANGE, MAX_NUMBER_BITS

# int, Fraction or ComplexFraction. All three have .real, .imag and .conjugate().
Exact: TypeAlias = Any

IRRATIONAL_DIGITS = 50


@dataclass(frozen=True, slots=True)
class ComplexFraction:
    """A complex number with exact parts, the imaginary one never zero: build it with `exact_complex`."""

    real: int | Fraction
    imag: int | Fraction

    def conjugate(self) -> ComplexFraction:
        return ComplexFraction(self.real, -self.imag)

    def __neg__(self) -> ComplexFraction:
        return ComplexFraction(-self.real, -self.imag)

    def __add__(self, other: Exact) -> Exact:
        if hasattr(other, "atoms"):
            return NotImplemented
        return exact_complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Exact) -> Exact:
        return self + -other

    def __rsub__(self, other: Exact) -> Exact:
        return -self + other

    def __mul__(self, other: Exact) -> Exact:
        if hasattr(other, "atoms"):  # a function of parameters
            return NotImplemented
        a, b, c, d = self.real, self.imag, other.real, other.imag
        return exact_complex(a * c - b * d, a * d + b * c)

    def __truediv__(self, other: Exact) -> Exact:
        return self * reciprocal(other)

    def __rtruediv__(self, other: Exact) -> Exact:
        return reciprocal(self) * other

    def __pow__(self, power: int) -> Exact:
        if power < 0:
            return reciprocal(self) ** -power
        if power == 0:
            return Fraction(1)
        half = self ** (power // 2)
        return half * half * (self if power % 2 else 1)

    def __complex__(self) -> complex:
        return complex(float(self.real), float(self.imag))

    __radd__ = __add__
    __rmul__ = __mul__


def exact_complex(real: int | Fraction, imag: int | Fraction) -> Exact:
    return ComplexFraction(real, imag) if imag else real


def reciprocal(value: Exact) -> Exact:
    if isinstance(value, ComplexFraction):
        return value.conjugate() * (Fraction(1) / (value.real**2 + value.imag**2))
    return Fraction(value.denominator, value.numerator) if type(value) is Fraction else Fraction(1) / value


def times(a: Exact, b: Exact) -> Exact:
    """``a * b``. Most gains and powers are 1, and multiplying fractions is slow."""
    if type(a) is Fraction and (type(b) is Fraction or type(b) is int):
        (top, bottom), (other_top, other_bottom) = a.as_integer_ratio(), b.as_integer_ratio()
        if other_top == other_bottom or not top:
            return a
        if top == bottom and type(b) is Fraction:
            return b
    return a * b


def is_number(value: object) -> bool:
    if type(value) in (int, float):
        return True
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "iufc"
    return isinstance(value, numbers.Complex | Decimal | ComplexFraction) and not isinstance(value, bool)


def decimal_ratio(value: float) -> tuple[int, int]:
    """The numerator and the denominator of the shortest decimal of a finite float, or of a whole number."""
    if type(value) is int or (value.is_integer() and abs(value) < 1e15):
        return int(value), 1
    return Decimal(float.__repr__(value)).as_integer_ratio()


def is_plain_number(value: Any) -> bool:
    """Whether `decimal_ratio` takes it."""
    return type(value) is int or (type(value) in (float, np.float64) and math.isfinite(value))


def exact(value: Any, name: str = "a coefficient") -> Exact:
    """The exact number that ``value`` stands for; a float means its shortest decimal."""
    if is_plain_number(value):
        return Fraction(*decimal_ratio(value))
    if isinstance(value, Fraction | ComplexFraction):
        return value
    if not is_number(value):
        raise InputTypeError(f"{name} must be a number, not {type(value).__name__}")
    if isinstance(value, np.ndarray):
        return exact(value[()], name)
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if not isinstance(value, numbers.Real | Decimal):
        return exact_complex(exact(value.real, name), exact(value.imag, name))
    if hasattr(value, "man_exp") and math.isfinite(float(value)):
        return _from_mpmath(value, name)
    if isinstance(value, np.floating):
        value = Decimal(np.format_float_scientific(value, unique=True))  # str() would obey NumPy's print options
    decimal = value if isinstance(value, Decimal) else Decimal(repr(float(value)))
    if not decimal.is_finite():
        raise InputError(f"{name} must be finite, but it is {'NaN' if decimal.is_nan() else 'infinite'}")
    _, digits, exponent = decimal.as_tuple()
    if (len(digits) + abs(int(exponent))) * 3.33 > MAX_NUMBER_BITS:
        raise LimitError(f"{name} has more than {MAX_NUMBER_BITS} bits")
    return Fraction(decimal)


def _from_mpmath(value: Any, name: str) -> Fraction:
    """The exact binary value, since a double would drop digits."""
    mantissa, power = value.man_exp
    if abs(power) > MAX_NUMBER_BITS:
        raise LimitError(f"{name} has more than {MAX_NUMBER_BITS} bits")
    return abs(int(mantissa)) * (1 if value > 0 else -1) * Fraction(2) ** int(power)


def exact_delay(value: Any, name: str = "a delay") -> Fraction:
    if is_plain_number(value) and (value == 0 or DELAY_RANGE[0] < value < DELAY_RANGE[1]):
        return Fraction(*decimal_ratio(value))
    delay = exact(value, name)
    if isinstance(delay, ComplexFraction):
        raise InputError(f"{name} must be real, but it is complex")
    if delay.numerator < 0:
        raise InputError(f"{name} must not be negative, but it is {to_float(delay):g}")
    if delay and not DELAY_RANGE[0] <= to_float(delay) <= DELAY_RANGE[1]:
        raise LimitError(f"{name} must be 0 or lie between {DELAY_RANGE[0]:g} and {DELAY_RANGE[1]:g}")
    return delay if type(delay) is Fraction else Fraction(delay)


def bit_size(value: Exact) -> int:
    """Bits of the longest integer in ``value``."""
    if isinstance(value, ComplexFraction):
        return max(bit_size(value.real), bit_size(value.imag))
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def to_float(value: int | Fraction) -> float:
    """The nearest double, or an infinity."""
    try:
        return value.numerator / value.denominator if type(value) is Fraction else float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def to_number(value: Exact) -> float | complex:
    if isinstance(value, ComplexFraction):
        return complex(to_float(value.real), to_float(value.imag))
    return to_float(value)


def binary_exponent(value: Exact) -> int:
    """An ``e`` with ``2**(e - 1) < |value| < 2**(e + 2)``, for a non-zero value."""
    return max(p.numerator.bit_length() - p.denominator.bit_length() for p in (value.real, value.imag) if p)


def scaled_number(value: Exact, exponent: int) -> float | complex:
    """``value / 2**exponent``, each part correctly rounded. The result must not overflow."""
    if isinstance(value, ComplexFraction):
        return complex(scaled_number(value.real, exponent), scaled_number(value.imag, exponent))
    if exponent >= 0:
        return value.numerator / (value.denominator << exponent)
    return (value.numerator << -exponent) / value.denominator


def split_number(value: Exact) -> tuple[float | complex, int]:
    """``(mantissa, e)`` with ``value = mantissa * 2**e`` up to one rounding, for values of any size."""
    exponent = binary_exponent(value) if value else 0
    return scaled_number(value, exponent), exponent


_contexts = threading.local()


def precise() -> Any:
    """An mpmath context with digits to spare beyond those of irrational constants. Each thread has its own."""
    if not hasattr(_contexts, "own"):
        import mpmath

        _contexts.own = mpmath.mp.clone()
        _contexts.own.dps = IRRATIONAL_DIGITS + 25
    return _contexts.own


def irrational(function: str, argument: Exact) -> Exact:
    """``mpmath.<function>(argument)`` to 50 digits, far beyond what any result resolves.

    Rational results of fewer digits, such as ``sqrt(4)``, come out exactly.
    """
    if argument and binary_exponent(argument) > (14 if function not in ("sqrt", "log") else MAX_NUMBER_BITS):
        raise LimitError(f"the argument of {function} is too large")
    context = precise()
    real, imag = (context.mpf(part.numerator) / part.denominator for part in (argument.real, argument.imag))
    value = getattr(context, function)(context.mpc(real, imag) if imag else real)
    if not context.isfinite(value):
        raise InputError(f"{function} is infinite at {to_number(argument):g}")
    return exact_complex(*(exact(Decimal(context.nstr(part, IRRATIONAL_DIGITS))) for part in (value.real, value.imag)))
