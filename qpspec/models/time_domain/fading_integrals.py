"""Distributed delays as ratios that can be simulated.

An integral is a quasi-polynomial over a polynomial, whose roots become hidden modes of a realisation. If they do not
decay, their rounding errors swamp the response. So the kernel ``exp(a t)`` is first written as ``exp(-g t)`` times the
series of ``exp((a + g) t)``, on pieces so short that the series reaches the precision of doubles in a few terms.
"""

import math
from fractions import Fraction

from qpspec._support.errors import LimitError
from qpspec.models.distributed.quotients import (
    Integral,
    Quotient,
    cleared_ratio,
    gathered,
    integral_product,
    kernel_from,
)
from qpspec.models.exact import exact, exact_complex, to_number
from qpspec.models.factors import Factor, Product, total

_MOST_GROWTH = 1000
_MOST_PIECES = 500


def as_plain_ratio(num: Product, den: Product, horizon: float) -> tuple[Product, Product]:
    """``num / den`` without distributed delays, and with no hidden mode that grows much within the ``horizon``."""
    return cleared_ratio(fading(num, horizon), fading(den, horizon))[:2]


def fading(product: Product, horizon: float, chained: int = 1) -> Product:
    """The hidden modes of ``chained`` integrals in a row add up."""
    chained += sum(power for factor, power in product.factors.items() if factor.is_distributed) - 1
    parts = (_fading_factor(factor, horizon, chained) ** power for factor, power in product.factors.items())
    return math.prod(parts, start=Product(product.gain, product.delay))


def _fading_factor(factor: Factor, horizon: float, chained: int) -> Product:
    if not isinstance(factor, Quotient):
        return Product(Fraction(1), factors={factor: 1})
    if not factor.integral:
        return total(fading(term, horizon, chained) for term in factor.terms)
    kernel, length = factor.integral.kernel, factor.integral.length
    rate, order = float(max(own.real for own, _ in kernel)), chained + max(power for _, power in kernel)
    memory = min(horizon, -1 / rate) if rate < 0 else horizon
    if order * math.log(memory / length) + max(rate, 0) * horizon < math.log(_MOST_GROWTH):
        return Product(Fraction(1), factors={factor: 1})
    decay = Fraction(2) ** math.ceil(math.log2(max(4 * rate, (0.02 if order < 3 else max(1, order / 6)) / length)))
    count = math.ceil((rate + decay) * length)
    if count > _MOST_PIECES:
        raise LimitError("the kernel of a distributed delay grows too fast for a time response")
    pieces = ((length * Fraction(i, count), length / count) for i in range(count))
    return total(_piece(Integral(kernel_from(kernel, start), step), decay).scaled(1, start) for start, step in pieces)


def _piece(integral: Integral, decay: Fraction) -> Product:
    terms = []
    for (rate, power), weight in integral.kernel.items():
        shift, share, n = max(rate.real + decay, Fraction(0)), Fraction(1), 0
        while share * integral.length**n > Fraction(1, 2**50):
            terms.append(((exact_complex(rate.real - shift, rate.imag), power + n), exact(to_number(weight * share))))
            n += 1
            share *= shift / n
    return integral_product(Integral(gathered(terms), integral.length))
