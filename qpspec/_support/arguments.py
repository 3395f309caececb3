"""Checks of plain arguments, with messages that name them."""

import math
import numbers
from decimal import Decimal

from qpspec._support.errors import InputError, InputTypeError


def real_number(value: object, name: str) -> float:
    """``value`` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputTypeError(f"{name} must be a real number, not {type(value).__name__}")
    try:
        number = float(value)
    except OverflowError:
        raise InputError(f"{name} is too large for a double") from None
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be finite, but it is {'NaN' if math.isnan(number) else 'infinite'}")
    return number


def positive_number(value: object, name: str) -> float:
    """``value`` as a finite float above zero."""
    number = real_number(value, name)
    if number <= 0:
        raise InputError(f"{name} must be positive, but it is {number:g}")
    return number


def whole_number(value: object, name: str, least: int = 1) -> int:
    """``value`` as an int of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputTypeError(f"{name} must be a whole number, not {type(value).__name__}")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}, but it is {value}")
    return int(value)
