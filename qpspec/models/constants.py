"""Functions of exact numbers: exact where the value is a short rational, and otherwise to 50 digits."""

from fractions import Fraction
from functools import cache, lru_cache

from qpspec._support.errors import InputError
from qpspec.models.exact import Exact, bit_size, irrational

FUNCTIONS = ("sqrt", "log", "sin", "cos", "tan")
# These names are functions only where they are called, so they can still name parameters.
UNRESERVED_FUNCTIONS = ("cot", "sinh", "cosh", "tanh", "coth")
ALL_FUNCTIONS = ("exp", *FUNCTIONS, *UNRESERVED_FUNCTIONS)
QUOTIENTS = {"tan": ("sin", "cos"), "cot": ("cos", "sin"), "tanh": ("sinh", "cosh"), "coth": ("cosh", "sinh")}


@cache
def pi() -> Fraction:
    return irrational("acos", Fraction(-1))


@lru_cache(maxsize=256)
def function_value(name: str, argument: Exact) -> Exact:
    """One of `ALL_FUNCTIONS` at ``argument``."""
    if name == "sqrt":
        return real_power(argument, Fraction(1, 2))
    if (
        name in ("sin", "cos", "tan", "cot")
        and not argument.imag
        and (quarters := 2 * argument / pi()).denominator == 1
    ):
        # The rounding of pi must not leave a tiny coefficient where the user wrote cos(pi/2).
        cos, sin = ((1, 0), (0, 1), (-1, 0), (0, -1))[int(quarters) % 4]
        if name == "tan" and not cos:
            raise InputError("tan is infinite at odd multiples of pi/2")
        if name == "cot" and not sin:
            raise InputError("cot is infinite at multiples of pi")
        return Fraction({"sin": sin, "cos": cos}.get(name, 0))
    if name in ("log", "coth") and not argument:
        raise InputError(f"{name} is infinite at 0")
    return irrational(name, argument)


def real_power(base: Exact, exponent: Exact) -> Exact:
    """The principal value of ``base**exponent``, for an exponent that is not a whole number."""
    if not base:
        if exponent.real <= 0:
            raise InputError("0 has no negative or imaginary power")
        return Fraction(0)
    if exponent == Fraction(1, 2):
        value = irrational("sqrt", base)
    elif not base.imag and base < 0:
        raise InputError("a negative number has no agreed fractional power; only its square root is taken")
    else:
        value = irrational("exp", exponent * irrational("log", base))
    if not (value.imag or exponent.imag) and bit_size(exponent) < 8 and bit_size(base) < 1000:
        short = Fraction(value).limit_denominator(10**20)
        if short**exponent.denominator == base**exponent.numerator:
            return short
    return value
