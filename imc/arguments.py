"""Checks of plain arguments, with messages that name them."""

import numbers
import sys
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

import qpspec as qp


def exact_number(value: Any, name: str) -> Fraction:
    """The finite real number that ``value`` stands for; a float means its shortest decimal, as in qpspec."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise qp.InputTypeError(f"{name} must be a real number, not {type(value).__name__}")
    if isinstance(value, numbers.Rational):
        number = Fraction(int(value.numerator), int(value.denominator))
        if abs(number) > sys.float_info.max:
            raise qp.InputError(f"{name} is too large for a double")
        return number
    if not np.isfinite(float(value)):
        raise qp.InputError(f"{name} must be finite, but it is {float(value)}")
    return Fraction(str(value)) if float(value) else Fraction(0)


def real_number(value: Any, name: str) -> float:
    """``value`` as a finite float."""
    return float(exact_number(value, name))


def positive_number(value: Any, name: str) -> float:
    """``value`` as a finite float above zero."""
    if (number := real_number(value, name)) > 0:
        return number
    raise qp.InputError(f"{name} must be positive, but it is {number:g}")


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """``value`` as an int of at least ``least``."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        raise qp.InputTypeError(f"{name} must be a whole number, not {type(value).__name__}")
    if (number := int(value)) >= least:
        return number
    raise qp.InputError(f"{name} must be at least {least}, but it is {number}")


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)
