"""Models as text for people: rounded to 15 digits, in the syntax that `parse` reads."""

from decimal import MAX_EMAX, MIN_EMIN, Context
from fractions import Fraction

from qpspec.models import expansions
from qpspec.models.exact import ComplexFraction, Exact
from qpspec.models.expansions import Rows
from qpspec.models.factors import Factor, Product, S
from qpspec.models.polynomials import Polynomial

_DIGITS = Context(prec=15, Emax=MAX_EMAX, Emin=MIN_EMIN)


def number_text(value: Exact) -> str:
    if isinstance(value, ComplexFraction):
        imaginary = f"{number_text(value.imag)}j"
        return f"({_joined([number_text(value.real), imaginary])})" if value.real else imaginary
    rounded = _DIGITS.normalize(_DIGITS.divide(value.numerator, value.denominator))
    return format(rounded, "f" if -5 <= rounded.adjusted() < 10 else "e")


def product_text(product: Product) -> str:
    """A lone sum takes the gain; in a product of sums each is monic."""
    if not product.gain:
        return "0"
    if list(product.factors.values()) == [1] and not product.delay:
        return _factor_text(next(iter(product.factors)), product.gain)
    gain, parts = product.gain, []
    for factor, power in product.factors.items():
        leading = factor.rows[0][1][-1]
        gain *= leading**power
        base = "s" if factor == S else f"({_factor_text(factor, Fraction(1, leading))})"
        parts.append(base if power == 1 else f"{base}^{power}")
    return _times(gain, [*parts, _delay_text(product.delay)])


def ratio_text(num: Product, den: Product) -> str:
    return f"({product_text(num)})/({product_text(den)})"


def _factor_text(factor: Factor, gain: Exact) -> str:
    if factor.terms:
        return _joined([product_text(term.scaled(gain)) for term in factor.terms])
    return _rows_text(expansions.scaled(factor.rows, gain))


def _rows_text(rows: Rows) -> str:
    parts = []
    for delay, coefs in rows:
        if delay and sum(map(bool, coefs)) > 1:
            parts.append(f"({_joined(_monomials(coefs, ''))})*{_delay_text(delay)}")
        else:
            parts += _monomials(coefs, _delay_text(delay))
    return _joined(parts)


def _monomials(coefs: Polynomial, suffix: str) -> list[str]:
    powers = ["", "s", *(f"s^{i}" for i in range(2, len(coefs)))]
    return [_times(c, [power, suffix]) for c, power in zip(coefs, powers, strict=False) if c][::-1]


def _delay_text(delay: Fraction) -> str:
    return f"exp({_times(-delay, ['s'])})" if delay else ""


def _times(gain: Exact, parts: list[str]) -> str:
    rest = "*".join(part for part in parts if part)
    if rest and gain in (1, -1):
        return rest if gain == 1 else f"-{rest}"
    return f"{number_text(gain)}*{rest}" if rest else number_text(gain)


def _joined(parts: list[str]) -> str:
    return parts[0] + "".join(f" - {part[1:]}" if part[0] == "-" else f" + {part}" for part in parts[1:])
