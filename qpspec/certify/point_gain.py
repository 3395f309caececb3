"""The gain at given frequencies, in interval arithmetic. Near a zero, doubles would give only their own noise."""

import math
from fractions import Fraction

from qpspec._support.budget import out_of_time
from qpspec.certify.check_file import Claim
from qpspec.certify.results import NOT_PROVED, PROVED, REFUTED, Finding
from qpspec.certify.verifier.bounds import Interval, exp_digits, interval, is_below, iv
from qpspec.models.exact import Exact, to_float
from qpspec.models.factors import Factor, Product

_PRECISION = 1400  # resolves the smallest tolerance that a double can state
_ZERO = Fraction(0)


def _number(value: Exact) -> Interval:
    return iv.mpc(interval(value.real), interval(value.imag))


def _turn(angle: Fraction) -> Interval:
    """``exp(j angle)``."""
    if not angle:
        return iv.mpf(1)
    z, slack, e = exp_digits(_ZERO, angle, _PRECISION)
    return iv.mpc(*(iv.ldexp(iv.mpf((part - slack, part + slack)), e) for part in z))


def _value(product: Product, omega: Fraction) -> Interval:
    """At ``j omega``, from the factored form."""
    value = _number(product.gain) * _turn(-product.delay * omega)
    return math.prod((_factor_value(factor, omega) ** power for factor, power in product.factors.items()), start=value)


def _factor_value(factor: Factor, omega: Fraction) -> Interval:
    if factor.terms:
        return sum(_value(term, omega) for term in factor.terms)
    s, total = iv.mpc(0, interval(omega)), iv.mpc(0)
    for delay, coefs in factor.rows:
        polynomial = iv.mpc(0)
        for coefficient in reversed(coefs):
            polynomial = polynomial * s + _number(coefficient)
        total += polynomial * _turn(-delay * omega)
    return total


def _sizes(num: Product, den: Product, omega: Fraction) -> tuple[Interval, Interval]:
    """Without the factors that both share, so that the gain has its limit where one of them vanishes."""
    if not omega:
        return _sizes_at_origin(num, den)
    top, bottom = num.without(den.factors), den.without(num.factors) if num.gain else Product(1)
    return abs(_value(top, omega)), abs(_value(bottom, omega))


def _sizes_at_origin(num: Product, den: Product) -> tuple[Interval, Interval]:
    """Of the lowest Maclaurin terms, so that a removable singularity has its limit."""
    orders = num.at_origin, den.at_origin
    lowest = min(orders[0][0], orders[1][0]) if num.gain else orders[1][0]
    squares = (Fraction(c.real**2 + c.imag**2 if order == lowest else 0) for order, c in orders)
    top, bottom = (iv.sqrt(interval(square)) for square in squares)
    return top, bottom


def judge_zeros(claim: Claim) -> Finding:
    """``|num| <= tolerance * |den|`` at each frequency, with ``den`` not zero."""
    iv.prec = _PRECISION
    tolerance, model = interval(claim.limit), claim.model
    gains: list[tuple[float, float]] = []
    refuting: list[tuple[float, float]] = []
    doubt = ""
    for omega in claim.frequencies:
        if out_of_time():
            doubt = "the time budget ran out"
            break
        top, bottom = _sizes(model._num, model._den, omega)
        gains.append((float((top / bottom).b) if bottom.a > 0 else math.inf, to_float(omega)))
        if is_below(tolerance * bottom, top):
            refuting.append(gains[-1])
        elif not (bottom.a > 0 and top.b <= (tolerance * bottom).a):
            cause = "cannot be told from the tolerance" if bottom.a > 0 else "is 0/0"
            doubt = f"the gain at {to_float(omega):.6g} rad/s {cause}"
    if refuting:
        gain, frequency = max(refuting)
        others = f", and too large at {len(refuting) - 1} more" * (len(refuting) > 1)
        return Finding(REFUTED, f"the gain is {gain:.6g} at {frequency:.6g} rad/s{others}", {"frequency": frequency})
    if doubt:
        return Finding(NOT_PROVED, doubt)
    return Finding(PROVED, "the largest is {:.3g}, at {:.6g} rad/s".format(*max(gains)))
