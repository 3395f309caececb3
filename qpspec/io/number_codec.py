"""Exact numbers in JSON: ``"0.1"``, ``"1/3"``, and ``{"re": ..., "im": ...}``.

Integers pass through `Decimal`, since Python refuses to convert between int and str beyond 4300 digits.
"""

import re
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, DecimalException, Inexact
from fractions import Fraction
from typing import Any

from qpspec._support.errors import InputError, LimitError
from qpspec._support.file_values import kind_of
from qpspec._support.limits import MAX_NUMBER_BITS
from qpspec.models.exact import ComplexFraction, Exact, exact, exact_complex, is_number
from qpspec.models.work_limit import check_effort

# An expansion's coefficients may be somewhat longer than the numbers that went into it.
_MOST_DIGITS = MAX_NUMBER_BITS // 3
_NUMBER = re.compile(r"([-+]?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,7})?)(?:/([0-9]+))?")


def encode_number(value: Exact) -> Any:
    if isinstance(value, ComplexFraction):
        return {"re": encode_number(value.real), "im": encode_number(value.imag)}
    top, bottom = Decimal(value.numerator), Decimal(value.denominator)
    if bottom == 1:
        text = f"{top:f}"
    else:
        try:
            text = str(Context(prec=60, Emax=MAX_EMAX, Emin=MIN_EMIN, traps=[Inexact]).divide(top, bottom))
        except DecimalException:
            text = f"{top:f}/{bottom:f}"
    if max(top.adjusted(), bottom.adjusted()) > _MOST_DIGITS - 100:
        raise LimitError(f"the model holds a number of more than {_MOST_DIGITS - 100} digits")
    return text


def decode_number(value: Any) -> Exact:
    """The inverse of `encode_number`; a plain JSON number is taken too."""
    if isinstance(value, dict) and value.keys() == {"re", "im"}:
        return exact_complex(_real(value["re"]), _real(value["im"]))
    return _real(value)


def _real(value: Any) -> Fraction:
    check_effort()
    if is_number(value) and not value.imag:
        return exact(value, "a number")
    if not (isinstance(value, str) and (match := _NUMBER.fullmatch(value))):
        shown = repr(value[:40]) if isinstance(value, str) else kind_of(value)
        raise InputError(f'{shown} is not a number such as "0.1" or "1/3"')
    top, bottom = Decimal(match[1]), Decimal(match[2] or 1)
    if max(len(match[1]), abs(top.adjusted()), bottom.adjusted()) > _MOST_DIGITS:
        raise LimitError(f"a number has more than {_MOST_DIGITS} digits")
    if not bottom:
        raise InputError("a fraction has the denominator 0")
    return Fraction(top) / int(bottom) if match[2] else Fraction(top)
